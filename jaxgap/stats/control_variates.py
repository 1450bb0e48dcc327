"""The sharpest sum of three estimators of the energies of basins, for their differences."""

from dataclasses import dataclass

import numpy as np

from jaxgap.stats.host import Floats


@dataclass
class Blend:
    """The energy of a whole path and the mixed estimator at its ends have one mean, and the latter is far the sharper
    where mean field is good. The mixed estimator of (H − E)² has the mean −dE/dβ, which is nil once a basin has
    relaxed. Taking it off is a Lanczos step on the trial state.
    """

    weights: Floats  # of those three
    centres: Floats  # [basin]: E

    @classmethod
    def fitted(cls, energy: Floats, local: Floats, largest: float, share: float = 1.0) -> "Blend":
        """To `energy`, [replica, basin, record], and `local`, which has two more axes for the power and the end.

        A flip at an end may be too rare to have been seen, and changes the local energy by up to `largest`. So each
        variance has one such flip added, among all the records that are to be used, of which these are a `share`.
        """
        centres = local[..., 0, :].mean(axis=(0, 2, 3))
        parts = cls(np.eye(3), centres).of(energy, local)
        parts = parts[:, 1:] - parts[:, :1] if len(centres) > 1 else parts
        parts = (parts - parts.mean(axis=(0, 2), keepdims=True)).reshape(-1, 3)
        covariance = (parts.T @ parts + share * np.diag([1e-30, largest**2, largest**4])) / len(parts)
        weights = np.linalg.solve(covariance, [1, 1, 0])
        return cls(weights / weights[:2].sum(), centres)

    def of(self, energy: Floats, local: Floats) -> Floats:
        (first, second), centres = np.moveaxis(local.mean(axis=-1), -1, 0), self.centres[:, None]
        return np.stack([energy, first, second - 2 * centres * first + centres**2], axis=-1) @ self.weights

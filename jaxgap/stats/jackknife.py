"""Errors from the estimates that leave out one independent bin each, [bin, ...]."""

import numpy as np

from jaxgap.stats.host import Floats


def jackknife_parts(left_out: Floats) -> Floats:
    """[bin, ...], scaled so that their products add up to the estimates' covariance."""
    return (left_out - left_out.mean(axis=0)) * np.sqrt(1 - 1 / len(left_out))


def jackknife(whole: Floats | float, left_out: Floats) -> tuple[Floats, Floats]:
    """The errors of the estimates from the `whole` sample, and their bias."""
    with np.errstate(invalid="ignore"):
        errors = np.sqrt((jackknife_parts(left_out) ** 2).sum(axis=0))
        return errors, (len(left_out) - 1) * (left_out.mean(axis=0) - whole)

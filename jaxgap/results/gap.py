"""The result of one run."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxgap.errors import InputError
from jaxgap.model.kinds import AnyHamiltonian, hamiltonian_from, hamiltonian_tree
from jaxgap.plots import panels
from jaxgap.results.basins import BasinTable
from jaxgap.results.report import Report, field_values, in_pi, level_rows, strict, with_error
from jaxgap.stats.fit import fit_line
from jaxgap.stats.host import Floats, on_host, serial_linear_algebra
from jaxgap.stats.levels import Spectrum
from jaxgap.stats.samples import Samples

JSON_KEYS = (
    "gap", "error", "energy", "energy_error", "beta", "reliable", "doubts", "warnings", "s", "dgap_ds",
    "dgap_ds_error", "sector", "levels", "level_errors", "weight", "bound", "bound_error", "dropped", "window",
    "chi2", "dof", "rhat", "autocorrelation_time", "effective_samples", "chains", "sweeps",
    "operators", "rtol", "reached_rtol", "seed", "sz", "momentum",
    "route", "upper_limit", "round_trips", "basins", "first_level_basin", "device", "statistical_error",
    "systematic_error", "window_overlap", "charge", "level", "matrix_element", "matrix_element_error",
)  # fmt: skip


def unmeasured() -> dict[str, Any]:
    """What a result holds in the fields that its method does not fill."""
    numbers = "energy energy_error dgap_ds dgap_ds_error weight bound bound_error chi2 rhat autocorrelation_time"
    numbers += " effective_samples"
    arrays = "levels level_errors alpha eta chi dropped_directions conserved fit_energies fit_amplitudes"
    arrays += " tau correlation correlation_error chain_correlations"
    blank: dict[str, Any] = dict.fromkeys(("sector", "sz", "momentum", "_samples", "_basins"))
    blank |= dict.fromkeys([*numbers.split(), "_gap_guess"], math.nan) | dict.fromkeys(arrays.split(), np.zeros(0))
    return blank | {"gradients": {}, "dropped": {}, "window": [], "dof": 0, "_level_index": 0}


@dataclass(frozen=True, eq=False, repr=False)
class GapResult(Report):
    """A gap with its evidence. Errors are one standard deviation; what was not measured is NaN or empty."""

    gap: float
    error: float
    energy: float
    energy_error: float
    beta: float
    s: float | None
    reliable: bool
    doubts: list[str]  # a code for each reason why it is not
    warnings: list[str]
    dgap_ds: float
    dgap_ds_error: float
    gradients: dict[str, Floats]  # if asked for: "fields", "weights", and each with "_error"
    sector: str | None  # of the excited state under a flip of all spins, if that is a symmetry
    sz: int | None  # the level's total Sᶻ less the ground state's; with no field, the largest |total Sᶻ| in it
    momentum: list[float] | None  # and on a periodic lattice, less the ground state's, in radians a cell
    levels: Floats  # up to the gap, then the next ones that were resolved
    level_errors: Floats
    weight: float  # the first level's share of C(0)

    operators: str
    operator_names: list[str]
    alpha: Floats  # [basic operator]
    eta: Floats
    chi: Floats
    bound: float  # 2η/χ, from phase one
    bound_error: float
    dropped: dict[str, int]  # directions of η: "projected", "negative" and "noisy"
    dropped_directions: Floats
    conserved: Floats  # [quantity, basic operator]: combinations that were found not to decay

    tau: Floats
    correlation: Floats
    correlation_error: Floats
    chain_correlations: Floats  # [chain, tau]
    window: list[float]  # of the fit
    fit_energies: Floats
    fit_amplitudes: Floats
    chi2: float
    dof: int

    rhat: float
    autocorrelation_time: float  # in sweeps
    effective_samples: float
    chains: int
    sweeps: int  # of each chain at the final β, with burn-in
    rtol: float
    reached_rtol: bool
    seed: int
    versions: dict[str, str]
    hamiltonian: AnyHamiltonian
    _samples: Samples | None
    _gap_guess: float
    _level_index: int

    route: str = "correlator"  # or "basins", from their energies; or "tunnelling", between them
    upper_limit: float = math.nan  # on a gap too small to resolve
    round_trips: float = 0.0  # between basins, in a result of format 2
    window_overlap: float = math.nan  # the least between neighbouring umbrella windows
    barrier: Floats = field(default_factory=lambda: np.zeros(0))  # the free energy from one basin to the other
    _basins: BasinTable | None = None
    device: str | None = None  # where it was sampled
    statistical_error: float = math.nan
    charge: float | None = None  # the ground state's total Sᶻ or particles, where a field or μ chooses it
    level: int = 1  # the gap is E[level] − E₀
    matrix_element: float = math.nan  # |⟨level|dH/ds|0⟩|
    matrix_element_error: float = math.nan
    dispersion: list[dict[str, Any]] = field(default_factory=list)  # "momentum", "gap", "error", "reliable", "doubts"

    @property
    def systematic_error(self) -> float:
        """The rest of `error`, in quadrature: from unresolved levels and the finite β."""
        return float(np.sqrt(np.maximum(self.error**2 - self.statistical_error**2, 0)))

    @property
    def basins(self) -> list[dict[str, Any]]:
        """By rising energy: "state" as {label: σᶻ}, "energy", "energy_error", "distance" in flips, and "sampled"."""
        return self._basins.listed(self.labels) if self._basins else []

    @property
    def first_level_basin(self) -> int | None:
        """Its place in `basins`: 0 for the ground state's own, or that one's mirror image."""
        return self._basins.first_level if self._basins else None

    @property
    def parameter(self) -> str:
        """The name of `s`."""
        return self.hamiltonian.origin.parameter

    @property
    def labels(self) -> tuple[Any, ...]:
        """The user's name for each spin."""
        return self.hamiltonian.labels

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        basins = [basin | {"state": {str(label): z for label, z in basin["state"].items()}} for basin in self.basins]
        added = {self.parameter: self.s} | ({"dispersion": self.dispersion} if self.dispersion else {})
        return strict({name: getattr(self, name) for name in JSON_KEYS} | {"basins": basins} | added | self._problem())

    def _hamiltonians(self) -> list[Any]:
        return [self.hamiltonian]

    @serial_linear_algebra()
    def refit(self, window: tuple[float, float] | None = None, exponentials: int = 1) -> tuple[float, float]:
        """The gap and its error from the stored samples: one correlated fit on `window`, or the usual fit."""
        spectrum = Spectrum(self._samples, self._gap_guess) if self._samples else None
        if spectrum is None or not len(spectrum.vectors):
            raise InputError("this run has no C(τ) to fit")
        level = spectrum.level(self._level_index, window, exponentials, self.level == 1)
        if level is None:
            raise InputError("no fit converges there: widen the window, or use fewer exponentials")
        return level.gap, level.error

    def fit_line(self, window: tuple[float, float]) -> tuple[float, float]:
        """The paper's gap and error, from a straight line through log C(τ). That error ignores correlations."""
        gap, error = on_host(fit_line)(self.tau, self.correlation, self.correlation_error, np.array(window, float))
        if not math.isfinite(gap):
            raise InputError(f"the window {window} holds fewer than two points with positive C(τ)")
        return float(gap), float(error)

    def _tree(self) -> dict[str, Any]:
        tree = field_values(self) | {"hamiltonian": hamiltonian_tree(self.hamiltonian)}
        tree["_samples"] = self._samples and self._samples.stored()
        tree["_basins"] = self._basins and field_values(self._basins)
        return {name.lstrip("_"): value for name, value in tree.items()}

    @classmethod
    def _from_tree(cls, tree: dict[str, Any]) -> "GapResult":
        tree = {"sz": None, "momentum": None} | tree | {"hamiltonian": hamiltonian_from(tree["hamiltonian"])}
        tree["samples"] = tree["samples"] and Samples.from_stored(tree["samples"])
        tree["basins"] = tree.get("basins") and BasinTable(**tree["basins"])
        return cls(**{name: tree[key] for name in cls.__dataclass_fields__ if (key := name.lstrip("_")) in tree})

    def _draw_correlation(self, axes: Any) -> None:
        fit = (self.window, self.fit_amplitudes, self.fit_energies, self.beta)
        panels.correlation(axes, self.tau, self.correlation, self.correlation_error, *fit)

    def _draw_main(self, axes: Any) -> None:
        if self.dispersion:
            panels.dispersion(axes, self.dispersion)
        elif len(self.tau):
            self._draw_correlation(axes)
        else:
            panels.barrier(axes, self.barrier)

    def _draw(self, figure: Any) -> str:
        table = self._basins if self._basins and len(self._basins.energies) + len(self.barrier) > 1 else None
        count = 3 * bool(len(self.tau)) + bool(table) + bool(len(self.barrier)) + bool(self.dispersion)
        figure.set_size_inches(3.7 * max(count, 1.5), 3.4)
        axes = list(figure.subplots(1, max(count, 1), squeeze=False)[0])
        if self.dispersion:
            panels.dispersion(axes.pop(), self.dispersion)
        if len(self.barrier):
            panels.barrier(axes.pop(), self.barrier)
        if table:
            levels = (table.energies - self.energy, table.errors)
            panels.basins(axes.pop(), table.distances, *levels, table.sampled, self.gap)
        if len(self.tau):
            first, second, third = axes
            self._draw_correlation(first)
            panels.effective_gap(second, self.tau, self.chain_correlations, self.beta, self.gap, self.error)
            panels.coefficients(third, self.alpha, self.operator_names)
        place = "" if self.s is None else f"{self.parameter} = {self.s:g}, "
        return f"gap {with_error(self.gap, self.error)} at {place}β = {self.beta:g}"

    def _tables(self) -> list[list[tuple[str, ...]]]:
        sector = f", {self.sector} sector" if self.sector else ""
        detail = f"  ({self.error / self.gap:.2%}{sector})" if self.gap else ""
        rows: list[tuple[str, ...]] = [("gap", with_error(self.gap, self.error) + detail * math.isfinite(self.error))]
        if self.statistical_error > 0:
            rows.append(("error", f"{self.statistical_error:.2g} statistical, {self.systematic_error:.2g} systematic"))
        basins = [self._basins.rows(self.labels)] if self._basins and self._basins.sampled[1:].any() else []
        basins += self._dispersion_table()
        rows[0] = ("gap" if self.level == 1 else f"E{self.level} − E0", rows[0][1])
        if self.route != "correlator":
            return [rows + self._projector_rows(), *basins]
        if self._samples is None:
            return [[*rows, ("β", f"{self.beta:g}"), ("sweeps", f"{self.sweeps:,}")]]
        rows += level_rows(self.sector, self.sz, self.momentum, self.charge)
        rows.append(("energy", with_error(self.energy, self.energy_error)))
        rows += self._slope_rows()
        for name, part in (("lower levels", slice(self.level - 1)), ("next levels", slice(self.level, None))):
            if len(self.levels[part]):
                rows.append((name, ", ".join(map(with_error, self.levels[part], self.level_errors[part]))))
        rows.append(("β", f"{self.beta:g}" + f"  (β·gap = {self.beta * self.gap:.1f})" * math.isfinite(self.gap)))
        dropped = ", ".join(f"{count} {name}" for name, count in self.dropped.items() if count) or "none"
        bound = with_error(self.bound, self.bound_error)
        operators = f"{len(self.alpha)} ({self.operators}); 2η/χ = {bound}; dropped: {dropped}"
        rows.append(("operators", operators + f"; {len(self.conserved)} conserved" * bool(len(self.conserved))))
        if self.window:
            fit = f"weight {self.weight:.3f}; χ²/dof = {self.chi2:.1f}/{self.dof}"
            rows.append(("fit", fit))
        mixing = f"split-R̂ {self.rhat:.3f}; τ = {self.autocorrelation_time:.3g} sweeps"
        mixing += f"; {self.effective_samples:,.0f} independent samples"
        rows += [("device", self.device)] if self.device else []
        return [[*rows, ("chains", f"{self.chains} × {self.sweeps:,} sweeps; {mixing}")], *basins]

    def _slope_rows(self) -> list[tuple[str, ...]]:
        rows = {
            f"dΔ/d{self.parameter}": (self.dgap_ds, self.dgap_ds_error),
            f"|⟨{self.level}|dH/d{self.parameter}|0⟩|": (self.matrix_element, self.matrix_element_error),
        }
        return [(name, with_error(*values)) for name, values in rows.items() if math.isfinite(values[0])]

    def _dispersion_table(self) -> list[list[tuple[str, ...]]]:
        rows: list[tuple[str, ...]] = [
            (in_pi(own["momentum"]), with_error(own["gap"], own["error"]), "" if own["reliable"] else "not reliable")
            for own in self.dispersion
        ]
        return [[("momentum", "lowest level", ""), *rows]] if rows else []

    def _projector_rows(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [("upper limit", f"{self.upper_limit:.2g}")] * math.isfinite(self.upper_limit)
        rows.append(("energy", with_error(self.energy, self.energy_error)))
        rows += self._slope_rows()
        joined = f"; {self.round_trips:,.0f} round trips" * bool(self.round_trips)
        joined += f"; windows overlap by {self.window_overlap:.2f} or more" * math.isfinite(self.window_overlap)
        rows.append(("route", "tunnelling between basins" if self.route == "tunnelling" else "the energies of basins"))
        rows.append(("β", f"{self.beta:g}, checked at {self.beta / 2:g}"))
        rows += [("device", self.device)] if self.device else []
        return [*rows, ("chains", f"{self.chains}; {self.sweeps:,} sweeps{joined}")]

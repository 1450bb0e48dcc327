"""One panel a function, drawn on Matplotlib axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxgap.stats.host import Floats
from jaxgap.stats.modes import effective_gaps
from jaxgap.stats.positive_spectrum import periodic

DATA, FIT, DOUBT = "tab:blue", "tab:orange", "tab:red"
POINTS: dict[str, Any] = {"fmt": "o", "markersize": 3.5, "elinewidth": 1, "color": DATA}
MAX_NAMED = 16


def correlation(
    axes: Any, tau: Floats, values: Floats, errors: Floats, window: Any, weights: Floats, levels: Floats, beta: float
) -> None:
    positive = values > 0
    axes.errorbar(tau[positive], values[positive], errors[positive], **POINTS, label="measured")
    if window:
        dense = np.linspace(window[0], window[1], 200)
        axes.plot(dense, weights @ periodic(levels, dense, beta), color=FIT, label="fit")
    if positive.any():
        axes.set_yscale("log")
        axes.set_ylim(bottom=max(values[positive].min(), np.median(errors), 1e-12) / 3)
    axes.set(xlabel="τ", ylabel="C(τ)")
    axes.legend(frameon=False)


def effective_gap(axes: Any, tau: Floats, by_chain: Floats, beta: float, gap: float, error: float) -> None:
    left_out = (by_chain.sum(axis=0) - by_chain[:256]) / (len(by_chain) - 1)
    gaps = effective_gaps(tau, by_chain.mean(axis=0), beta)
    errors = effective_gaps(tau, left_out, beta).std(axis=0) * np.sqrt(len(by_chain) - 1)
    shown = errors < 0.3 * gaps
    axes.errorbar(((tau[1:] + tau[:-1]) / 2)[shown], gaps[shown], errors[shown], **POINTS)
    if np.isfinite(gap):
        axes.axhspan(gap - error, gap + error, color=FIT, alpha=0.35, linewidth=0, label="gap")
        axes.legend(frameon=False)
    axes.set(xlabel="τ", ylabel="effective gap")


def coefficients(axes: Any, alpha: Floats, names: Sequence[str]) -> None:
    axes.vlines(np.arange(len(alpha)), 0, alpha, color=DATA, linewidth=3 if len(alpha) < 40 else 1)
    axes.axhline(0, color="black", linewidth=0.5)
    if len(alpha) <= MAX_NAMED:
        axes.set_xticks(range(len(alpha)), [name.replace("$", r"\$") for name in names], rotation=90)
    axes.set(xlabel="basic operator", ylabel="α")


def basins(axes: Any, distances: Floats, levels: Floats, errors: Floats, sampled: Any, gap: float) -> None:
    axes.errorbar(distances[sampled], levels[sampled], errors[sampled], **POINTS, label="basins")
    if not sampled.all():
        rough = POINTS | {"color": "grey", "fillstyle": "none"}
        axes.errorbar(distances[~sampled], levels[~sampled], errors[~sampled], **rough, label="in mean field")
    if np.isfinite(gap):
        axes.axhline(gap, color=FIT, label="gap")
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="flips from the ground state's basin", ylabel="energy above the ground state")
    axes.legend(frameon=False)


def barrier(axes: Any, free_energy: Floats) -> None:
    axes.plot(np.linspace(0, 1, len(free_energy)), free_energy, "o-", markersize=3, color=DATA)
    axes.set(xlabel="from one basin to the other", ylabel="free energy, −log P")


def gap_curve(
    axes: Any, s: Floats, gaps: Floats, errors: Floats, slopes: Floats, reliable: Any, minimum: Any, name: str
) -> None:
    """`minimum` is its s and its gap, then the error of the gap and that of s."""
    axes.errorbar(s[reliable], gaps[reliable], errors[reliable], **POINTS, label="gap, with its slope")
    step = np.array([[-1], [1]]) * max(np.ptp(s) if len(s) else 0, 0.01) / 40
    axes.plot(s[reliable] + step, gaps[reliable] + slopes[reliable] * step, color=DATA, linewidth=1, alpha=0.6)
    if not reliable.all():
        axes.plot(s[~reliable], np.nan_to_num(gaps[~reliable]), "x", color=DOUBT, label="not reliable", clip_on=False)
    axes.errorbar(*minimum, fmt="D", markersize=4, color=FIT, label="minimum")
    wide = 0 < minimum[1] < gaps[reliable].max(initial=0) / 50
    axes.set(xlabel=name, ylabel="Δ", **{"yscale": "log"} if wide else {"ylim": (0, None)})
    axes.legend(frameon=False)


def exact_curve(axes: Any, s: Any, gaps: Floats, minimum: tuple[float, float], name: str) -> None:
    axes.plot(s, gaps, color="black", linewidth=1, label="exact")
    axes.plot(*minimum, "d", markersize=4, color="black")
    axes.set(xlabel=name, ylabel="Δ")
    axes.legend(frameon=False)


def dispersion(axes: Any, levels: Sequence[dict[str, Any]]) -> None:
    """On a plane, against the first component, with a colour for each value of the others."""
    for rest in sorted({tuple(np.abs(own["momentum"][1:])) for own in levels}):
        row = [own for own in levels if tuple(np.abs(own["momentum"][1:])) == rest]
        k, gaps, errors = np.array([(own["momentum"][0], own["gap"], own["error"]) for own in row]).T
        sound, label = np.array([own["reliable"] for own in row]), ", ".join(f"{x / np.pi:.3g}π" for x in rest)
        axes.errorbar(k[sound] / np.pi, gaps[sound], errors[sound], **POINTS | {"color": None}, label=label)
        axes.plot(k[~sound] / np.pi, gaps[~sound], "x", color=DOUBT)
    if len(levels[0]["momentum"]) > 1:
        axes.legend(frameon=False)
    axes.set(xlabel="k/π", ylabel="lowest level", ylim=(0, None))


def limit(axes: Any, lengths: Floats, gaps: Floats, errors: Floats, value: float, error: float) -> None:
    axes.errorbar(1 / lengths, gaps, errors, **POINTS, label="gap")
    axes.errorbar(0, value, error, fmt="D", markersize=4, color=FIT, label="limit", clip_on=False)
    axes.set(xlabel="1/L", ylabel="Δ", xlim=(0, None))
    axes.legend(frameon=False)


def crossings(axes: Any, points: Floats, found: dict[str, float], name: str) -> None:
    """`points` are rows of L, the parameter, the gap and its error."""
    for length in np.unique(points[:, 0]):
        _, x, gaps, errors = points[points[:, 0] == length].T
        scale = length ** found.get("z", 1)
        axes.errorbar(x, scale * gaps, scale * errors, fmt="o-", markersize=3, linewidth=1, label=f"L = {length:g}")
    if found:
        axes.axvspan(found["point"] - found["point_error"], found["point"] + found["point_error"], color=FIT, alpha=0.3)
    axes.set(xlabel=name, ylabel=f"L^{found.get('z', 1):.3g} · Δ")
    axes.legend(frameon=False)


def gaps_by_size(axes: Any, spins: Floats, gaps: Floats, reliable: Any, summaries: Any, fits: Any, label: str) -> None:
    axes.plot(spins[reliable], gaps[reliable], "_", color="grey", alpha=0.6, label="instances")
    if (doubtful := ~reliable & (gaps > 0)).any():
        axes.plot(spins[doubtful], gaps[doubtful], "x", color=DOUBT, label="not reliable")
    names = ("spins", "median", "median_error", "lower_quartile", "upper_quartile")
    sizes, medians, errors, lower, upper = (np.array([summary[name] for summary in summaries]) for name in names)
    axes.vlines(sizes, lower, upper, color=DATA, alpha=0.25, linewidth=12, label="quartiles")
    axes.errorbar(sizes, medians, errors, **POINTS, label="median")
    dense = np.linspace(sizes.min(), sizes.max(), 100)
    for name, x, style in (("exponential", dense, "-"), ("power_law", np.log(dense), "--")):
        if fit := fits.get(name):
            curve = fit["prefactor"] * np.exp(-fit["rate"] * x)
            axes.plot(dense, curve, style, color=FIT, label=name.replace("_", " "))
    axes.set(xlabel="spins", ylabel=label, xticks=sizes, yscale="log" if reliable.any() else "linear")
    axes.legend(frameon=False)

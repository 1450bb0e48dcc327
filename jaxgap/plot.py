"""Figures of results. They use no pyplot state, so they work the same with and without a display."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from jaxgap.analysis.modes import effective_gaps
from jaxgap.analysis.windows import periodic
from jaxgap.errors import InputError
from jaxgap.files import write_atomically
from jaxgap.run.machine import is_first_host
from jaxgap.run.records import with_error
from jaxgap.run.result import GapResult
from jaxgap.run.scan_result import ScanResult
from jaxgap.run.study_result import StudyResult

DATA, FIT, DOUBT = "tab:blue", "tab:orange", "tab:red"
POINTS: dict[str, Any] = {"fmt": "o", "markersize": 3.5, "elinewidth": 1, "color": DATA}
MAX_NAMED = 16


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it even if pyplot was never imported."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=80)
        return image.getvalue()


def _correlation(axes: Any, result: GapResult) -> None:
    positive = result.correlation > 0
    axes.errorbar(
        result.tau[positive],
        result.correlation[positive],
        result.correlation_error[positive],
        **POINTS,
        label="measured",
    )
    if result.window:
        tau = np.linspace(*result.window, 200)  # type: ignore[call-overload]
        axes.plot(
            tau, result.fit_amplitudes @ periodic(result.fit_energies, tau, result.beta), color=FIT, label="best fit"
        )
    if positive.any():
        axes.set_yscale("log")
        axes.set_ylim(bottom=max(result.correlation[positive].min(), np.median(result.correlation_error), 1e-12) / 3)
    axes.set(xlabel="τ", ylabel="C(τ)")
    axes.legend(frameon=False)


def _effective_gap(axes: Any, result: GapResult) -> None:
    chains = result.chain_correlations
    left_out = (chains.sum(axis=0) - chains[:256]) / (len(chains) - 1)
    gaps = effective_gaps(result.tau, result.correlation, result.beta)
    errors = effective_gaps(result.tau, left_out, result.beta).std(axis=0) * np.sqrt(len(chains) - 1)
    shown = errors < 0.3 * gaps
    axes.errorbar(((result.tau[1:] + result.tau[:-1]) / 2)[shown], gaps[shown], errors[shown], **POINTS)
    if np.isfinite(result.gap):
        axes.axhspan(
            result.gap - result.error, result.gap + result.error, color=FIT, alpha=0.35, linewidth=0, label="gap"
        )
        axes.legend(frameon=False)
    axes.set(xlabel="τ", ylabel="effective gap")


def _alpha(axes: Any, result: GapResult) -> None:
    axes.vlines(np.arange(len(result.alpha)), 0, result.alpha, color=DATA, linewidth=3 if len(result.alpha) < 40 else 1)
    axes.axhline(0, color="black", linewidth=0.5)
    if len(result.alpha) <= MAX_NAMED:
        axes.set_xticks(
            range(len(result.alpha)), [name.replace("$", r"\$") for name in result.operator_names], rotation=90
        )
    axes.set(xlabel="basic operator", ylabel="α")


def _gap(figure: Figure, result: GapResult) -> str:
    figure.set_size_inches(11, 3.4)
    for axes, panel in zip(figure.subplots(1, 3), (_correlation, _effective_gap, _alpha), strict=True):
        if len(result.tau):
            panel(axes, result)
    return f"gap {with_error(result.gap, result.error)} at β = {result.beta:g}"


def _scan(figure: Figure, result: ScanResult) -> str:
    axes, reliable = figure.subplots(), np.array([point.reliable for point in result.points])
    axes.errorbar(
        result.s[reliable], result.gaps[reliable], result.errors[reliable], **POINTS, label="gap, with its slope"
    )
    step = np.array([-1, 1]) * max(np.ptp(result.s), 0.01) / 40
    for point in (point for point in result.points if point.reliable):
        axes.plot(point.s + step, point.gap + point.dgap_ds * step, color=DATA, linewidth=1, alpha=0.6)
    if not reliable.all():
        axes.plot(
            result.s[~reliable],
            np.nan_to_num(result.gaps[~reliable]),
            "x",
            color=DOUBT,
            label="not reliable",
            clip_on=False,
        )
    axes.errorbar(
        result.s_min,
        result.gap_min,
        result.gap_min_error,
        result.s_min_error,
        fmt="D",
        markersize=4,
        color=FIT,
        label="minimum",
    )
    axes.set(xlabel="s", ylabel="Δ", ylim=(0, None))
    axes.legend(frameon=False)
    gap, s = with_error(result.gap_min, result.gap_min_error), with_error(result.s_min, result.s_min_error)
    return f"minimum {gap} at s = {s}"


def _study(figure: Figure, result: StudyResult) -> str:
    axes, rows = figure.subplots(), [row for row in result.table() if row["reliable"]]
    axes.plot(
        [row["spins"] for row in rows], [row["gap"] for row in rows], "_", color="grey", alpha=0.6, label="instances"
    )
    if doubtful := [(row["spins"], row["gap"]) for row in result.table() if not row["reliable"] and row["gap"] > 0]:
        axes.plot(*zip(*doubtful, strict=True), "x", color=DOUBT, label="not reliable")
    names = ("spins", "median", "median_error", "lower_quartile", "upper_quartile")
    spins, medians, errors, lower, upper = (np.array([size[name] for size in result.sizes]) for name in names)
    axes.vlines(spins, lower, upper, color=DATA, alpha=0.25, linewidth=12, label="quartiles")
    axes.errorbar(spins, medians, errors, **POINTS, label="median")
    dense = np.linspace(spins.min(), spins.max(), 100)
    for name, x, style in (("exponential", dense, "-"), ("power_law", np.log(dense), "--")):
        if fit := result.fits.get(name):
            axes.plot(
                dense, fit["prefactor"] * np.exp(-fit["rate"] * x), style, color=FIT, label=name.replace("_", " ")
            )
    axes.set(
        xlabel="spins",
        ylabel="minimum gap" if result.min_gap else "gap",
        xticks=spins,
        yscale="log" if rows else "linear",
    )
    axes.legend(frameon=False)
    return f"{len(rows)} of {len(result.instances)} instances resolved"


def image_format(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower().lstrip(".") or "png"
    if suffix not in FigureCanvasAgg.get_supported_filetypes():
        raise InputError(f"cannot draw {path}: end its name with .png, .pdf or .svg")
    return suffix


def draw(result: Any, path: str | os.PathLike[str] | None) -> Figure:
    figure = _Figure(figsize=(6, 4), layout="constrained")
    panels: dict[type, Any] = {GapResult: _gap, ScanResult: _scan, StudyResult: _study}
    title = panels[type(result)](figure, result)
    figure.suptitle(title + " (not reliable)" * (not result.reliable), color="black" if result.reliable else DOUBT)
    if path is not None and is_first_host():
        image = io.BytesIO()
        figure.savefig(image, format=image_format(path), dpi=120)
        write_atomically(path, image.getbuffer())
    return figure

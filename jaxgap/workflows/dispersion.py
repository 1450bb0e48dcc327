"""The lowest level at each momentum of a periodic model."""

import math
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from jaxgap.errors import InputError
from jaxgap.model.periodicity import translations_of
from jaxgap.results.doubts import Code
from jaxgap.results.gap import GapResult
from jaxgap.results.report import in_pi
from jaxgap.samplers.registry import system_for
from jaxgap.samplers.system import System

Wave = tuple[int, ...]


class Dispersion:
    """It has a system for one of each pair of momenta ±k, which a real Hamiltonian cannot tell apart."""

    def __init__(self, system: System) -> None:
        options, translations = system.options, translations_of(system.hamiltonian)
        if options.level > 1 or options.operators_name not in ("auto", "pairs"):
            raise InputError(
                "a dispersion gives the first level at each momentum, with the operators 'auto' or 'pairs'"
            )
        if translations is None:
            raise InputError("a dispersion needs a periodic model with terms on one or two sites, and this is none")
        self.periods = np.array(translations.periods)
        self.waves: list[Wave] = [*product(*(range(-((n - 1) // 2), n // 2 + 1) for n in translations.periods))]
        measured = sorted({self._standing_for(wave) for wave in self.waves})
        self.systems = {wave: system_for(system.hamiltonian, replace(options, wave=wave)) for wave in measured}

    def _standing_for(self, wave: Any) -> Wave:
        both = (tuple((sign * np.asarray(wave) % self.periods).tolist()) for sign in (1, -1))
        return min(both)

    def _below_continuum(self, wave: Wave, found: dict[Wave, GapResult]) -> bool:
        """Two excitations have a level too, which these operators reach poorly."""
        pairs = (
            (found[self._standing_for(own)], found[self._standing_for(np.subtract(wave, own))]) for own in self.waves
        )
        edge = min((a.gap + b.gap + a.error + b.error for a, b in pairs if a.reliable and b.reliable), default=math.inf)
        return found[wave].gap - 2 * found[wave].error < edge

    def added_to(self, result: GapResult, results: list[GapResult]) -> GapResult:
        found, rows, warnings = dict(zip(self.systems, results, strict=True)), list[dict[str, Any]](), []
        for wave in self.waves:
            own, momentum = found[key := self._standing_for(wave)], (2 * np.pi * (wave / self.periods)).tolist()
            doubts, reason = own.doubts, own.warnings[:1]
            if own.reliable and not self._below_continuum(key, found):
                doubts, reason = [Code.HIDDEN_LEVEL.value], ["Two excitations lie lower. Take it as an upper limit."]
            row = {"momentum": momentum, "gap": own.gap, "error": own.error, "sector": own.sector}
            rows.append(row | {"reliable": not doubts, "doubts": doubts})
            if doubts and key == tuple(wave % self.periods):
                warnings.append(f"At momentum {in_pi(momentum)}: {reason[0]}")
        doubts = list(dict.fromkeys([*result.doubts, *(code for row in rows for code in row["doubts"])]))
        return replace(result, dispersion=rows, reliable=not doubts, doubts=doubts, warnings=warnings + result.warnings)

"""Refusing a run that would not fit, before it starts."""

import jax

from jaxgap.errors import InputError
from jaxgap.run.machine import MAX_PACK_SLOTS, Machine
from jaxgap.run.stretches import LAGS, stretch_count
from jaxgap.run.survey import LEADING, MAX_DENSE
from jaxgap.run.target import Target

WORD = 4
WORKING_COPIES = 20  # of one pack's strings: the cluster move's segments, bonds and forest
GIGABYTE = 2**30


def shortfall(target: Target, machine: Machine, beta: float, rungs: int) -> str | None:
    """What the run needs and lacks, or None if it fits."""
    packing, shape = machine.packing(target, beta), target.shape
    chains = packing.packs * packing.pack
    per_row = packing.slices * packing.slots * WORD * rungs
    sites = shape.colours * shape.width
    # The last sound strings are kept until a block is known not to have overflowed.
    strings = 2 * sites * chains * per_row
    working = max(sites, shape.couplings) * packing.pack * per_row
    tables = 2 * sites * shape.terms_of_site * (2 + shape.neighbours // 32) * WORD * packing.slices * packing.pack
    on_devices = strings + (WORKING_COPIES * working + tables) * min(machine.workers, packing.packs)
    scores = 2 + (shape.spins + shape.terms) * target.options.gradients
    pairs = LEADING * (LEADING + 1) // 2
    # Sums, their averages, and the analysis's working copy; then the solve.
    on_host = 8 * rungs * (3 * chains * stretch_count(chains) * scores * pairs * LAGS)
    on_host += 8 * rungs * 60 * min(len(target.basis.names), MAX_DENSE) ** 2

    host, devices = machine.free_memory()
    needs = (
        [(on_host + on_devices / jax.process_count(), host)]
        if machine.on_cpu
        else [(on_host, host), (on_devices, devices)]
    )
    for need, free in needs:
        if need > free:
            return f"needs about {need / GIGABYTE:,.1f} GB of memory, and {free / GIGABYTE:,.1f} GB are free"
    if working / (WORD * rungs) > 4 * MAX_PACK_SLOTS:
        return f"needs {working / GIGABYTE:,.1f} GB for one chain's strings, more than the sampler can address"
    return None


def refuse_if_too_large(target: Target, machine: Machine, beta: float, rungs: int) -> None:
    if reason := shortfall(target, machine, beta, rungs):
        chains = machine.packing(target, beta).chains
        raise InputError(f"a run with {chains:,} chains at β = {beta:g} {reason}: use fewer chains or a lower β")

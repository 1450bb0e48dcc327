"""How many chains a run gets and how they are packed; and whether it would fit."""

import math
from typing import Protocol

import jax

from jaxgap.analysis.host import Floats
from jaxgap.devices.machine import Machine, Packing, power_of_two
from jaxgap.protocol.basis import Basis
from jaxgap.protocol.correlator_sums import LAGS, stretch_count
from jaxgap.protocol.operator_search import LEADING, MAX_DENSE
from jaxgap.protocol.options import Options
from jaxgap.sse.layout import Shape
from jaxgap.sse.strings import slots_for

MAX_PACK_SLOTS = 2**27  # keeps every address within int32
COSTLY_SAMPLE = 0.01  # seconds; past this, burn-in of many chains outweighs their better error bar
LONG_RUN_RTOL = 0.007  # below this, wider loops repay the burn-in of more chains
FEW_LANES = 256
WORD = 4
WORKING_COPIES = 20  # of one pack's strings: the cluster move's segments, bonds and forest
GIGABYTE = 2**30


class Sized(Protocol):
    """What of a transverse-field system sets the size of its run."""

    options: Options
    shape: Shape
    fields: Floats
    basis: Basis

    def sweep_effort(self, beta: float) -> float: ...


def packing_for(system: Sized, machine: Machine, beta: float, time: float = 0.0) -> Packing:
    """`time` is the autocorrelation time to expect, in sweeps."""
    workers, shape, lanes = max(machine.workers, 2), system.shape, machine.lanes
    chains = system.options.chains or min(lanes.chains * workers, 4096)
    if not system.options.chains and system.sweep_effort(beta) * max(time, shape.spins / 2) > COSTLY_SAMPLE:
        chains //= 2
    elif not system.options.chains and system.options.rtol < LONG_RUN_RTOL:
        chains *= 2
    operators, most = system.fields.max() * beta, lanes.operators_per_slice
    # Wide slices waste the fewest steps, but only more slices give a small problem enough lanes.
    slices = power_of_two(max(operators / most, min(FEW_LANES * workers / (shape.width * chains), 8)))
    if slices >= 4 and operators <= slices * most / 4:
        most /= 4  # thin slices, cut only for their lanes
    elif shape.couplings:
        # Clusters cost by the slot and not by the operator, so their strings are sized more closely.
        most = min(max(2 ** (math.ceil(2 * math.log2(max(operators / slices, 1))) / 2), 16), most)
    slots = slots_for(most)
    room = MAX_PACK_SLOTS // (max(shape.colours * shape.width, shape.couplings) * slices * slots)
    return machine.packing(chains, max(min(power_of_two(lanes.lanes / (shape.width * slices)), room), 1), slices, slots)


def shortfall(system: Sized, machine: Machine, beta: float, rungs: int) -> str | None:
    """What the run needs and lacks, or None if it fits."""
    packing, shape = packing_for(system, machine, beta), system.shape
    chains = packing.packs * packing.pack
    per_row = packing.slices * packing.slots * WORD * rungs
    sites = shape.colours * shape.width
    # The last sound strings are kept until a block is known not to have overflowed.
    strings = 2 * sites * chains * per_row
    working = max(sites, shape.couplings) * packing.pack * per_row
    tables = 2 * sites * shape.terms_of_site * (2 + shape.neighbours // 32) * WORD * packing.slices * packing.pack
    on_devices = strings + (WORKING_COPIES * working + tables) * min(machine.workers, packing.packs)
    scores = 2 + (shape.spins + shape.terms) * system.options.gradients
    pairs = LEADING * (LEADING + 1) // 2
    # Sums, their averages, and the analysis's working copy; then the solve.
    on_host = 8 * rungs * (3 * chains * stretch_count(chains) * scores * pairs * LAGS)
    on_host += 8 * rungs * 60 * min(len(system.basis.names), MAX_DENSE) ** 2

    if reason := lack_of_memory(machine, on_host, on_devices):
        return reason
    if working / (WORD * rungs) > 4 * MAX_PACK_SLOTS:
        return f"needs {working / GIGABYTE:,.1f} GB for one chain's strings, more than the sampler can address"
    return None


def lack_of_memory(machine: Machine, on_host: float, on_devices: float) -> str | None:
    """The needs are in bytes."""
    host, devices = machine.free_memory()
    needs = (
        [(on_host + on_devices / jax.process_count(), host)]
        if machine.on_cpu
        else [(on_host, host), (on_devices, devices)]
    )
    for need, free in needs:
        if need > free:
            return f"needs about {need / GIGABYTE:,.1f} GB of memory, and {free / GIGABYTE:,.1f} GB are free"
    return None

"""How many chains a run gets and how they are packed; and whether it would fit."""

import math
from typing import Protocol

from jaxgap.options import Options
from jaxgap.runtime.machine import GIGABYTE, Machine, Packing, power_of_two
from jaxgap.samplers.basis import Basis
from jaxgap.samplers.ising.layout import Shape
from jaxgap.samplers.ising.lines import TILE_LANES
from jaxgap.samplers.ising.strings import slots_for
from jaxgap.samplers.operator_search import LEADING, MAX_DENSE
from jaxgap.stats.binning import LAGS, bin_count
from jaxgap.stats.host import Floats

MAX_CHAIN_SLOTS = 2**29  # keeps every address within int32
COSTLY_SAMPLE = 0.01  # seconds; past this, burn-in of many chains outweighs their better error bar
MANY_SPINS = 30  # so many soon reach that, and a change in the chains means compiling again
LEAST_SLICES = 4
WORD = 4
WORKING_COPIES = 20  # of the strings in hand: the cluster move's segments, bonds and forest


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
    if not system.options.chains and (shape.spins > MANY_SPINS or system.sweep_effort(beta) * time > COSTLY_SAMPLE):
        chains //= 2
    # A slice costs by the square of its operators in the segment move, and by their number in clusters.
    most = lanes.operators_per_slice * (1 if shape.neighbours or lanes.wide else 2)
    # A cheap run would lose more by compiling again at each β than by slices that are too thin.
    slices = power_of_two(max(system.fields.max() * beta / most, LEAST_SLICES))
    slots = slots_for(most)
    room = lanes.slots // (max(shape.colours * shape.width, shape.couplings) * slices * slots)
    return machine.packing(chains, max(room, 1), slices, slots)


def shortfall(system: Sized, machine: Machine, beta: float, replicas: int) -> str | None:
    """What the run needs and lacks, or None if it fits."""
    packing, shape = packing_for(system, machine, beta), system.shape
    chains = packing.packs * packing.pack
    per_row = packing.slices * packing.slots * WORD * replicas
    sites = shape.colours * shape.width
    # The last sound strings are kept until a block is known not to have overflowed.
    strings = 2 * sites * chains * per_row
    per_chain = max(sites, shape.couplings) * per_row
    if machine.lanes.wide:  # every chain of a pack at once, and other runs may fill a small pack up
        working = (
            max(per_chain * packing.pack, WORD * machine.lanes.slots * (not machine.on_cpu)) * machine.packs_at_once
        )
    else:
        working = per_chain * math.ceil(TILE_LANES / packing.slices) * min(machine.workers, packing.packs)
    on_devices = strings + WORKING_COPIES * working
    scores = 2 + (shape.spins + shape.terms) * system.options.gradients
    pairs = LEADING * (LEADING + 1) // 2
    # Sums, their averages, and the analysis's working copy; then the solve.
    on_host = 8 * replicas * (3 * chains * bin_count(chains) * scores * pairs * LAGS)
    on_host += 8 * replicas * 60 * min(len(system.basis.names), MAX_DENSE) ** 2

    if reason := machine.lack_of_memory(on_host, on_devices):
        return reason
    if per_chain / (WORD * replicas) > MAX_CHAIN_SLOTS:
        return f"needs {per_chain / GIGABYTE:,.1f} GB for one chain's strings, more than the sampler can address"
    return None

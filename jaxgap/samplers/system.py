"""All that the methods know of a Hamiltonian and its thermal sampler. Each sampler's folder fills it in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jaxgap.options import Options
from jaxgap.results.doubts import Doubt
from jaxgap.runtime.chains import Sampler, Stored
from jaxgap.runtime.machine import Machine, Packing
from jaxgap.samplers.basis import Basis
from jaxgap.samplers.operator_search import Choice, OperatorSearch
from jaxgap.stats.levels import Level, Spectrum
from jaxgap.stats.samples import Samples


class Estimators(NamedTuple):
    """Functions (key, model, state, probe, times on the grid, *sizes) → sums."""

    pilot_moments: Callable[..., Any]  # phase one, as `OperatorSearch` takes it in
    correlate: Callable[..., Any]  # phase two, by name: "correlation", "watched", "watched_squares" and any more
    pooled: tuple[str, ...]  # the sums that are over a pack's chains


class System(ABC):
    """Made from a Hamiltonian that it `takes` and the options. Its constructor refuses what cannot be measured."""

    hamiltonian: Any  # with `spins`, `labels`, `notes` and `s`
    options: Options
    sampler: Sampler
    estimators: Estimators
    pilot: Basis  # finds β and watches the burn-in
    basis: Basis  # what the user asked to measure
    symmetric: bool  # under a flip of all spins
    longest_interval: int  # in sweeps, between measurements
    degeneracy: str | None = None  # why the ground state is degenerate, if that is known without sampling
    quanta_reached = 1  # excitations that its operators can make at once, wherever they lie
    is_one_sided = False  # C(β − τ) holds other levels than C(τ), as for an operator that adds a particle

    @staticmethod
    @abstractmethod
    def takes(hamiltonian: Any) -> bool:
        """Whether this sampler is the one for it."""

    @classmethod
    def share_shapes(cls, systems: Sequence[Self]) -> list[Any]:
        """Pad them so that few shapes are compiled. Gives each a key, by which like ones sort together."""
        return [()] * len(systems)

    def alike(self, hamiltonian: Any, options: Options) -> "System":
        """The same problem at another s, in the same shape. This and the next two serve only scans."""
        raise NotImplementedError

    def score_spread(self, beta: float) -> float:
        """About the standard deviation of ∂ log weight / ∂s, which spaces the replicas of parallel tempering."""
        raise NotImplementedError

    def mixes_easily(self) -> bool:
        """Whether this s is far enough from the classical end to anchor those replicas."""
        raise NotImplementedError

    @property
    @abstractmethod
    def flip_rate(self) -> float:
        """The largest off-diagonal coupling. β times it sets the length of a world line."""

    @property
    @abstractmethod
    def spin_flip_energy(self) -> float:
        """About the least energy of one spin's excitation, and seldom much below the gap."""

    @abstractmethod
    def sweep_effort(self, beta: float) -> float:
        """About the seconds that one CPU core takes for a sweep of one chain.

        Limits on effort use this and not the clock, so that a run is the same on any machine.
        """

    @abstractmethod
    def packing(self, machine: Machine, beta: float, time: float = 0.0) -> Packing:
        """`time` is the autocorrelation time to expect, in sweeps."""

    @abstractmethod
    def shortfall(self, machine: Machine, beta: float, replicas: int) -> str | None:
        """What a run needs and lacks, or None if it fits."""

    @abstractmethod
    def model(self, beta: float) -> Any:
        """The arrays that the sampler reads."""

    @abstractmethod
    def first_chains(self, generator: np.random.Generator, packing: Packing, replicas: int, chances: Any) -> Stored:
        """Drawn with these `chances` of bit 1, [chain, spin]; or given None, with even and odd chains unlike."""

    def carried_chains(self, earlier: Stored, growth: float, fresh: Stored, packing: Packing) -> tuple[Stored, Packing]:
        """The `fresh` chains, with the even ones made from `earlier` ones at a β that was `growth` times smaller."""
        return fresh, packing

    def spin_states(self, stored: Stored) -> tuple[Any, Any] | None:
        """Each chain's mean bits, [replica, chain, spin], and its bits at some times, [replica, sample, spin]."""
        return None

    @abstractmethod
    def search(self, basis: Basis) -> OperatorSearch:
        """A new search among `pilot` or `basis`."""

    def estimator_sizes(self, basis: Basis, beta: float, packing: Packing) -> tuple[Any, ...]:
        """The estimators' last arguments. Parallel tempering takes the largest of its replicas'."""
        return ()

    @abstractmethod
    def energy_centre(self, choice: Choice, beta: float) -> float:
        """The energy from which phase two measured."""

    @abstractmethod
    def level_fields(self, spectrum: Spectrum, level: Level, choice: Choice) -> dict[str, Any]:
        """The fields of a result that name a level or differentiate it."""

    @abstractmethod
    def reach_doubts(self, samples: Samples | None, gap: float) -> Iterator[Doubt]:
        """Reasons to think that a lower level lies where no operator reaches."""

    def multiplicity(self, alpha: Any) -> int:
        """How many states a level stands for that this operator reaches, since symmetry spares measuring the rest."""
        return 1

    def remarks(self, samples: Samples | None, gap: float) -> list[str]:
        """What the user should know of the model, though the gap is right."""
        return []

    @property
    def coldness(self) -> float:
        """How much more β·gap it needs than a correlator that is even about β/2."""
        return 1.5 if self.is_one_sided else 1.0

    @abstractmethod
    def operators_identity(self) -> dict[str, Any]:
        """What, beside the Hamiltonian and the options, must agree for a checkpoint to be resumed."""

"""What a model is in words, and where it came from. Every result repeats it."""

from typing import Any, NamedTuple

# The costs that files and constructors share.
ONE_IN_THREE = "1-in-3SAT, the weight of clauses without exactly one true literal"
SAT = "SAT, the weight of violated clauses"
MAXCUT = "MaxCut, minus the weight of the cut"
ISING = "Ising model, +Σ J σᶻσᶻ + Σ h σᶻ on ±1"
QUBO = "QUBO, Σ Q xᵢxⱼ on 0 and 1"
SPIN_POLYNOMIAL = "Ising model of any order, a sum of products of σᶻ"
BIT_POLYNOMIAL = "polynomial on 0 and 1"
MAXIMISED = "negated, to maximise it"


class Origin(NamedTuple):
    model: str = ""  # empty in a result that an earlier version saved
    format: str | None = None
    file: str | None = None
    schedule: str | None = None  # in words, where it is not the usual one
    units: str | None = None  # of energies, where the schedule gives them
    parameter: str = "s"  # the name of what a scan varies

    @property
    def is_maximised(self) -> bool:
        return self.model.count(MAXIMISED) % 2 == 1

    def amended(self, change: str) -> "Origin":
        return self._replace(model=f"{self.model}; {change}")


def summary(model: Any) -> dict[str, Any]:
    """The origin and size of a problem or a Hamiltonian of any kind, as plain data."""
    return model.origin._asdict() | {"spins": model.spins, "terms": model.term_count}


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def summary_rows(facts: dict[str, Any]) -> list[tuple[str, ...]]:
    """A `summary` for people."""
    rows = {
        "read": facts["format"] and f"{facts['file']} as {facts['format']}",
        "model": facts["model"],
        "size": f"{counted(facts['spins'], 'spin')}, {counted(facts['terms'], 'term')}",
        "schedule": facts["schedule"],
        "units": facts["units"],
    }
    return [(name, text) for name, text in rows.items() if text]

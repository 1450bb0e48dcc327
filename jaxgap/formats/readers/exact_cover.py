"""Qibo's exact cover: `N M ones`, a line with the solution (blank if unknown), then triples from 1."""

from jaxgap.errors import InputError
from jaxgap.formats.text.source import Line, Source, blame, count, declared_spins, position
from jaxgap.model.builder import Builder
from jaxgap.model.problem import Problem


def is_solution(line: Line) -> bool:
    """Whether the line holds only bits, which three different variables cannot be."""
    return set(line.words) <= {"0", "1"} and (len(line.words) != 3 or "0" in line.words)


def read_exact_cover(source: Source) -> Problem:
    header, *lines = source.take_body()
    with blame(header):
        if len(header.words) not in (2, 3):
            raise InputError("an exact-cover file starts with 'VARIABLES CLAUSES' or 'VARIABLES CLAUSES ONES'")
        spins, promised = declared_spins(header.words[0]), count(header.words[1], "clauses")
        if len(header.words) == 3:
            count(header.words[2], "ones")
    solution = lines.pop(0) if lines and is_solution(lines[0]) else None
    if not lines:
        raise InputError("the file has no clauses")
    builder = Builder("exact cover, the number of clauses without exactly one true variable")
    for line in lines:
        with blame(line):
            if len(line.words) != 3:
                raise InputError(f"a clause is three variables with no closing 0, not {len(line.words)} numbers")
            builder.add_exactly(1, [(position(word, 1, spins, "variable"), False) for word in line.words])
    source.note_count(promised, len(lines), "clauses")
    problem = builder.build(range(1, spins + 1))
    if solution and (len(solution.words) != spins or problem.energy([int(bit) for bit in solution.words])):
        source.note_lines([solution], "the stated solution does not solve the clauses")
    return problem

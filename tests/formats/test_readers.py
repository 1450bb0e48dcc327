"""Readers against costs worked out by hand, on clean, untidy and broken files."""

import gzip
import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from jaxgap import exact, model
from jaxgap.errors import InputError
from jaxgap.formats import read

SHARED = Path(__file__).resolve().parents[3] / "shared" / "formats"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public problem files are absent")


def states(spins):
    return np.array(list(product((0, 1), repeat=spins)))


def energies(problem):
    return problem.energy(states(problem.spins)).tolist()


def z(bit):
    return 1 - 2 * bit


def cut(a, b, c):
    return -1.5 * (a != b) + 2 * (b != c)


def dimod_json(**changes):
    bqm = {"version": {"bqm_schema": "3.0.0"}, "variable_labels": ["a", ["b", 1]], "variable_type": "SPIN"}
    bqm |= {"offset": 4, "linear_biases": [1, 0], "quadratic_biases": [3]}
    return json.dumps(bqm | {"quadratic_head": [1], "quadratic_tail": [0]} | changes, indent=1)


# Each file has its labels, and its cost as a function of the bits.
SAMPLES = {
    "1in3": (
        "p 1in3 3 2\n1 2 3 0\n1 -2 3 0\n",
        (1, 2, 3),
        lambda a, b, c: 2 - (a + b + c == 1) - (a + c == b),
    ),
    "exact cover": (
        " 4 2 1\n0 1 0 0\n 1 2 3\n 2 3 4\n",
        (1, 2, 3, 4),
        lambda a, b, c, d: (a + b + c != 1) + (b + c + d != 1),
    ),
    "unsolved exact cover": (
        "4 2\n\n1 2 3\n2 3 4\n",
        (1, 2, 3, 4),
        lambda a, b, c, d: (a + b + c != 1) + (b + c + d != 1),
    ),
    "cnf": (
        "p  cnf 3 4 \n1\n-2 0 x1 2 3 0\nx-1 0\nx 2 -3 0\n%\n0\n",
        (1, 2, 3),
        lambda a, b, c: (b > a) + (1 - (a ^ b ^ c)) + a + (b != c),
    ),
    "old wcnf": (
        "p wcnf 2 3 9\n9 1 2 0\n3 -1 0\n2 -2 0\n",
        (1, 2),
        lambda a, b: 9 * (a + b == 0) + 3 * a + 2 * b,
    ),
    "new wcnf": ("h 1 2 0\n3 -1 0\n2 -2 0\n", (1, 2), lambda a, b: 6 * (a + b == 0) + 3 * a + 2 * b),
    "gset": ("3 2\n2 1 1.5\n2 3 -2e0\n", (1, 2, 3), cut),
    "p edge": ("p edge 3 2\ne 1 2 1.5\ne 2 3 -2\n", (1, 2, 3), cut),
    "csv": ("source,target,weight\n0,5,1.5\n5,7,-2\n", (0, 5, 7), cut),
    "pairs": ("0 1\n1 2\n", (0, 1, 2), lambda a, b, c: -(a != b) - (b != c)),
    "qbsolv": ("p qubo 0 2 1 1\n0 0 3\n0 1 -5\n", (0, 1), lambda a, b: 3 * a - 5 * a * b),
    "spin coo": ("# vartype=SPIN\n0 0 1e-3\n4 0 -2\n", (0, 4), lambda a, b: 1e-3 * z(a) - 2 * z(a) * z(b)),
    "binary coo": ("# vartype: BINARY\n0 0 1\n0 1 -2\n", (0, 1), lambda a, b: a - 2 * a * b),
    "pauli": ("-1 1 Z 2 Z\n0.5 2 Z\n2 1 X\n7\n", (1, 2), lambda a, b: -z(a) * z(b) + 0.5 * z(b) + 7),
    "numeric pauli": ("-1 1 3 2 3\n2 1 1\n", (1, 2), lambda a, b: -z(a) * z(b)),
    "json": (dimod_json(), ("a", ("b", 1)), lambda a, b: 4 + z(a) + 3 * z(a) * z(b)),
}
GRAPHS = ("gset", "p edge", "csv", "pairs")
SAVED_AS = {
    "clean": str.encode,
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}
TYPED_AS = {
    "code page": lambda text: f"c Müller…\n# Ærø\n{text}".encode("cp1252"),
    "case": str.swapcase,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n"),
    "title": lambda text: "Results of run 7\n" + text,
    "minus sign": lambda text: text.replace("-", "−"),
}


def check(problem, labels, cost):
    assert problem.labels == labels
    assert energies(problem) == pytest.approx([cost(*bits) for bits in states(len(labels)).tolist()])


@pytest.mark.parametrize("sample", SAMPLES)
def test_every_way_to_save_a_file_gives_the_same_model(load, sample):
    text, labels, cost = SAMPLES[sample]
    for change in (SAVED_AS if sample == "json" else SAVED_AS | TYPED_AS).values():
        check(load(change(text)), labels, cost)
    check(load(text, maximise=True), labels, lambda *bits: -cost(*bits))
    notes = [note for note in load(text).notes if "names of the columns" not in note]
    assert [note[:27] for note in notes] == ["the graph is read as MaxCut"] * (sample in GRAPHS)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("1,2,1.5\n2,3,-2\n", (1, 2, 3)),
        ("3,2\n1,2,1.5\n2,3,-2\n", (1, 2, 3)),
        ("i j w\n3 2\n1 2 1.5\n2 3 -2\n", (1, 2, 3)),
        ("My graph;;\nFrom;To;Weight\n1;2;1,5\n;;\n2;3;-2\n", (1, 2, 3)),
        (",source,target,weight\n0,1,2,1.5\n1,2,3,-2\n", (1, 2, 3)),
        ("Weight,Target,Source,Type\n1.5,b,a,x\n-2,c,b,x\n", ("a", "b", "c")),
        ('"c","cy, jr",1.5\n"cy, jr","x1",-2\n', ("c", "cy, jr", "x1")),
        ("source\ttarget\tweight\nann lee\tbo\t1.5\nbo\tcy\t-2\n", ("ann lee", "bo", "cy")),
        ("1 2 {'weight': 1.5}\n2 3 {'weight': -2}\n", (1, 2, 3)),
        ("3 2\n1.0e+00 2.0e+00 1.5D0\n2 3 -2 # a comment\n", (1, 2, 3)),
    ],
)
def test_edge_lists_from_spreadsheets_and_libraries(load, text, labels):
    check(load(text), labels, cut)


def test_pauli_file_is_whole_and_its_fields_have_the_files_sign(load):
    problem = load("1 1 Z 2 Z\n-0.5 1 X\n-0.25 1 x\n2 3 X\n0 1 Y\n")
    assert problem.whole and problem.fields.tolist() == [0.75, 0, -2]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("p cnf 2 5\n1 2 0\n", "promises 5 clauses, but the file has 1"),
        ("p cnf 3 1\n1 2 0\n", "spin 3 is in no term"),
        ("p cnf 2 1\n1 2", "line 2: the last clause has no closing 0"),
        ("p cnf 2 1\n1 2 0\n0\n", "line 3: the lone 0"),
        ("p cnf 2 2\n0\n1 2 0\n", "line 2: an empty clause"),
        ("3-SAT, run 2\np cnf 2 1\n1 2 0\n", "line 1: skipped as a title"),
        ("p edge 2 2\ne 1 2\ne 2 2\n", "line 3: a self-loop"),
        ("2 2\n1 2 1\n2 1 1\n", "line 3: the edge occurs earlier"),
        ("4 2 1\n1 0 0 0\n1 2 3\n2 3 4\n", "line 2: the stated solution"),
        ("ann,bob,1\nAnn,bob,1\n", "look alike"),
    ],
)
def test_oddities_get_a_note(load, text, note):
    assert any(note in remark for remark in load(text).at(0.5).notes)


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        (
            "0 0 2\n0 1 -1\n",
            {"ising": [1, 3, -1, -3], "qubo": [0, 0, 2, 1], "maxcut": [0, 1, 1, 0]},
        ),
        (
            "2 2\n1 1 2\n1 2 -1\n",
            {"qubo": [0, 0, 2, 1], "mqlib": [0, 0, 2, 0], "maxcut": [0, 1, 1, 0]},
        ),
        ("3 1\n1 2 3\n", {"exact-cover": [1, 0, 0, 1, 0, 1, 1, 1], "maxcut": [0, 0, -3, -3, -3, -3, 0, 0]}),
        ("2 1 0\n", {"cnf": [1, 0, 0, 0], "wcnf": [2, 0]}),
        ("2 2\n1 2\n", {"gset": [0, -1, -1, 0], "edges": [0, -1, -1, 0]}),
    ],
)
def test_two_readings_ask_for_a_format_that_settles_it(load, text, readings):
    for name, expected in readings.items():
        with pytest.raises(InputError, match=f"--format {name}"):
            load(text)
        assert energies(load(text, name)) == expected


def test_suffix_only_settles_headerless_wcnf(load):
    assert energies(load("2 1 0\n", name="soft.WCNF")) == [2, 0]
    assert energies(load("# vartype=SPIN\n0 0 2\n", name="misnamed.qubo")) == [2, -2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "problem: the file is empty"),
        ("c only\n# comments\n", "problem: the file is empty"),
        ("c only, with a comma\n", "problem: the file is empty"),
        ("hello there\ngeneral reader\n", "line 1: no known format"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(b"p cnf 1 1\n1 0\n", mtime=0)[:-9], "gzip file is damaged"),
        pytest.param(gzip.compress(b" " * 10**6) * 40, "limit of 32 MB", id="gzip bomb"),
        ("p cnf 4000000000 1\n1 0\n", "line 1: 4,000,000,000 spins are more than the limit"),
        ("h 4000000000 0\n", "line 1: variable 4000000000 is past the limit"),
        ("p cnf 3 1\n\n1 4 0\n", "line 3: variable 4 is out of range"),
        ("p cnf 3 2\n1 2 0\n1 b 0\n", "line 3: a literal must be a whole number"),
        ("p cnf 3 2\n1 2\n1 3\n", "line 2: the clause that starts here has no closing 0"),
        ("p cnf 3 1\n1 2 0\np cnf 3 1\n", "line 3: a file has one header"),
        ("p cnf 3 2\n", "no clauses"),
        ("p cnf 3\n1 0\n", "line 1: the header must read"),
        ("p tsp 3 2\n1 2 0\n", "line 1: the header 'p tsp'"),
        (f"p cnf 32 1\n{' '.join(map(str, range(1, 33)))} 0\n", "line 2: a term on 32 spins"),
        ("p 1in3 4 1\n1 2 3 4 0\n", "line 2: a 1-in-3 clause has three"),
        ("p wcnf 2 1\n-1 2 0\n", "line 2: a clause starts with its weight"),
        ("p wcnf 2 1\ninf 2 0\n", "line 2: a clause's weight must be finite"),
        ("4 1 1\n1 0 0 0\n1 2 5\n", "line 3: variable 5 is out of range"),
        ("3 2\n1 3 1\n0 2 1\n", "line 3: vertex 0 is out of range"),
        ("3 2\n1 2 nan\n2 3 1\n", "line 2: the value must be finite"),
        ("3 2\n1 2 1\n2 3\n", "line 3: the row has 2 values"),
        ("3 2\n1 2 1\n2 3 1\nthe end is near\n", "line 4: a row is two indices"),
        ("1;2;1,500\n", "line 1: the comma in 1,500"),
        ("source,target,weight\n1,2,\n2,3,1\n", "line 2: the row has 2 values for 3 columns"),
        ("target,weight\nbob,1\ncy,2\n", "line 1: name the columns"),
        ("p qubo 0 2 1 0\n2 2 1\n", "line 2: variable 2 is out of range"),
        ("# vartype=INTEGER\n0 0 1\n", "line 1: the vartype must be"),
        ("# vartype=SPIN\n0 1 1e999\n", "line 2: the value must be finite"),
        ("# vartype=SPIN\n-1 1 1\n", "line 2: variable -1 is out of range"),
        ("1 1 Z 2 Z 3 Z\n1 1 X 2 X 3 X\n", "line 2: the term X(1) X(2) X(3) is outside the model"),
        ("1 1 Z\n1 -1 Z\n", "line 2: spin -1 is out of range"),
        ("J 1 Z 2 Z\n1 1 X\n", "line 1: the coefficient must be a real number"),
        ("w 1 2 0\nh 1 0\n", "line 1: a clause's weight must be a real number"),
        ("1j 1 Z\n", "line 1: the coefficient must be a real number"),
        ('{\n"a": }', "line 2: invalid JSON"),
        ("[" * 100_000, "nested too deeply"),
        ("[1, 2]", "not a dimod model"),
        (dimod_json(quadratic_head=[2]), "out of range for 2 variables"),
        (dimod_json(offset=float("nan")), "must be finite"),
        (dimod_json(linear_biases=[1]), "linear_biases has 1 entries"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_bad_files_name_file_line_and_cause(load, tmp_path, content, message):
    with pytest.raises(InputError) as raised:
        load(content)
    assert str(raised.value).startswith(str(tmp_path / "problem")) and message in str(raised.value)


def test_bad_paths_and_formats(load, tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read(tmp_path / "absent")
    with pytest.raises(InputError, match="cannot read"):
        read(tmp_path)
    with pytest.raises(InputError, match="choose from 1in3"):
        load("1 2\n", "tsp")
    with pytest.raises(InputError, match="vartype is SPIN"):
        load("# vartype=SPIN\n0 1 1\n", "qubo")


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_files_that_dimod_writes(load, vartype):
    dimod = pytest.importorskip("dimod")
    coo = pytest.importorskip("dimod.serialization.coo")
    bqm = dimod.BQM({0: 0.5, 2: -1, 7: 0.25}, {(0, 2): 1.5, (2, 7): -2}, 0, vartype)
    spectrum = np.sort(dimod.ExactSolver().sample(bqm).record.energy)
    assert sorted(energies(load(coo.dumps(bqm, vartype_header=True)))) == pytest.approx(spectrum)
    bqm.offset = 3
    assert sorted(energies(load(json.dumps(bqm.to_serializable())))) == pytest.approx(spectrum + 3)


@needs_shared
@pytest.mark.parametrize(
    ("name", "spins", "terms"),
    [
        ("cnf/uf20-01.cnf", 20, 90),
        ("wcnf/new-format.wcnf", 7, 4),
        ("wcnf/weighted-partial-maxsat.wcnf", 4, 5),
        ("maxcut/sampleMaxCut.txt", 3, 2),
        ("qubo/smallestTest.qubo", 4, 10),
        ("qubo/bqpqka_9.qubo", 20, 207),
    ],
)
def test_public_files_are_read_without_remark(name, spins, terms):
    problem = read(SHARED / name)
    assert (problem.spins, len(problem.terms.weights), problem.notes) == (spins, terms, ())


@needs_shared
@pytest.mark.parametrize("name", ["n10i1", "n16i2", "n20i1"])
def test_public_exact_covers_have_their_stated_solution(name):
    path = SHARED / "exact_cover" / f"{name}.txt"
    _, solution, *clauses = [list(map(int, line.split())) for line in path.read_text().splitlines()]
    problem = read(path)
    assert problem.energy(solution) == 0
    assert np.array_equal(problem.terms.spins, model.one_in_three(clauses).terms.spins)


@needs_shared
def test_public_pauli_files():
    problem = read(SHARED / "pauli" / "H_tfim4.txt")
    matrix = np.diag(energies(problem))
    for spin, field in enumerate(problem.fields):
        matrix[np.arange(16), np.arange(16) ^ (8 >> spin)] -= field
    assert np.linalg.eigvalsh(matrix)[:2] == pytest.approx([-6.74456265, -6.60555128])
    triangle = exact(read(SHARED / "pauli" / "H_ZZ-XX_triangle.txt"))
    # Three spins ½ that keep time reversal have Kramers pairs. In the spin 3/2, H = 2(Sᶻ² − Sˣ²) has levels ±2√3.
    assert (triangle.energy, triangle.gap) == pytest.approx((-2 * 3**0.5, 0), abs=1e-9)

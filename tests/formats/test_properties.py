"""Seeded properties of the readers: any layout gives the right cost, and any damage a clear message."""

import bz2
import io
import json
import lzma
import zipfile
from itertools import product

import numpy as np
import openpyxl
import pytest
import scipy

from jaxgap.errors import InputError
from jaxgap.formats import FORMATS, read

hypothesis = pytest.importorskip("hypothesis")
st = hypothesis.strategies
seeded = hypothesis.settings(derandomize=True, deadline=None, database=None, max_examples=100)

STATES = np.array(list(product((0, 1), repeat=4)))
literals = st.sampled_from([-4, -3, -2, -1, 1, 2, 3, 4])
rows = st.lists(st.tuples(st.integers(1, 4), st.integers(1, 4), st.floats(-9, 9)), min_size=1, max_size=8)
spaces = st.sampled_from([" ", "\t", "  ", "\n", " \r\n", "\n\nc remark\n"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "problem"


@seeded
@hypothesis.given(st.lists(st.tuples(st.booleans(), st.lists(literals, min_size=1, max_size=5))), spaces)
def test_any_cnf_costs_its_violated_clauses(path, clauses, space):
    lines = ["x" * is_xor + space.join(map(str, [*clause, 0])) for is_xor, clause in clauses]
    path.write_text("\n".join([f"p cnf 4 {len(clauses)}", *lines]))
    expected = np.zeros(16)
    for is_xor, clause in clauses:
        true = sum(STATES[:, abs(literal) - 1] == (literal > 0) for literal in clause)
        expected += true % 2 == 0 if is_xor else true == 0
    np.testing.assert_array_equal(read(path).energy(STATES), expected)


@seeded
@hypothesis.given(rows, st.sampled_from(["maxcut", "qubo", "ising"]), st.sampled_from(" \t,;"))
def test_any_rows_cost_their_sum(path, entries, name, separator):
    path.write_text("\n".join(separator.join(map(str, row)) for row in [(4, len(entries)), *entries]))
    expected = np.zeros(16)
    for i, j, value in entries:
        a, b = STATES[:, i - 1], STATES[:, j - 1]
        costs = {"maxcut": -1.0 * (a != b), "qubo": a * b, "ising": 1 - 2 * (a if i == j else a ^ b)}
        expected += value * costs[name]
    np.testing.assert_allclose(read(path, name).energy(STATES), expected, atol=1e-12)


FILES = [
    "p 1in3 3 1 \n 1 2 -3 0",
    "p cnf 3 2 \n 1 -2 0 \n x 1 3 0 \n % \n 0",
    "p wcnf 2 1 5 \n 5 1 2 0",
    "h 1 2 0 \n 2 -1 0",
    "4 2 1 \n 0 1 0 0 \n 1 2 3 \n 2 3 4",
    "3 2 \n 1 2 1 \n 2 3 -1",
    "p edge 3 2 \n e 1 2 \n e 2 3",
    "source , target , weight \n a , b , 1 \n b , c , 2",
    "p qubo 0 2 1 1 \n 0 0 1 \n 0 1 2",
    "# vartype=SPIN \n 0 0 1 \n 0 1 2",
    "1 1 Z 2 Z \n 1 1 X",
    '{ "variable_type": "SPIN" , "variable_labels": [ 0 , 1 ] , "linear_biases": [ 1 , 2 ] , '
    '"quadratic_biases": [ 1 ] , "quadratic_head": [ 0 ] , "quadratic_tail": [ 1 ] , "offset": 0 }',
]
JUNK = ["", "\n", "0", "-1", "1.5", "4000000000", "9" * 5000, "1e999", "nan", "NaN", "null", "[]", "{}", "²"]
JUNK += ["p", "c", "e", "h", "x", "X", "%", "#", ",", ";", '"', "'", "-", "weight", "\x00"]
damage = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 3), st.sampled_from(JUNK)), max_size=4)


@hypothesis.settings(seeded, max_examples=500)
@hypothesis.given(st.sampled_from(FILES), damage, st.none() | st.sampled_from(FORMATS))
def test_damage_gives_a_finite_model_or_a_short_message(path, text, edits, name):
    words = text.split(" ")
    for place, length, junk in edits:
        start = place % len(words)
        words[start : start + length] = [junk]
    path.write_bytes(" ".join(words).encode())
    try:
        problem = read(path, name)
    except InputError as error:
        assert str(error).startswith(str(path)) and len(str(error)) < len(str(path)) + 500
    else:
        assert np.isfinite(problem.offset) and len(problem.labels) == problem.spins
        assert name == "xxz" or np.isfinite(problem.energy(np.zeros(problem.spins)))


def saved(write, *arguments):
    write(file := io.BytesIO(), *arguments)
    return file.getvalue()


def as_workbook(lines):
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    return saved(book.save)


def as_bqpjson(matrix):
    pairs = [(i, j) for i in range(4) for j in range(4) if i != j]
    model = {"variable_ids": [0, 1, 2, 3], "variable_domain": "boolean", "scale": 2, "offset": 0}
    model["linear_terms"] = [{"id": i, "coeff": matrix[i, i] / 2} for i in range(4)]
    model["quadratic_terms"] = [{"id_tail": i, "id_head": j, "coeff": matrix[i, j] / 2} for i, j in pairs]
    return json.dumps(model).encode()


def as_lp(matrix):
    products = "\n".join(f"{2 * value:+} x{i} * x{j}" for (i, j), value in np.ndenumerate(matrix))
    return f"Minimize\n obj: [ {products} ] / 2\nBinary\n x0 x1 x2 x3\nEnd\n".encode()


def as_columns(matrix):
    return [("value", "id", "col", "row"), *((v, n, j, i) for n, ((i, j), v) in enumerate(np.ndenumerate(matrix)))]


def as_rows(matrix, header):
    return "\n".join([header, *(f"{i} {j} {value}" for (i, j), value in np.ndenumerate(matrix))]).encode()


QUBO_WRITERS = {
    "text": lambda matrix: saved(np.savetxt, matrix),
    "npy": lambda matrix: saved(np.save, matrix),
    "mtx": lambda matrix: saved(scipy.io.mmwrite, matrix),
    "sparse mtx": lambda matrix: saved(scipy.io.mmwrite, scipy.sparse.coo_array(matrix)),
    "xlsx": lambda matrix: as_workbook(as_columns(matrix)),
    "columns": lambda matrix: "\n".join(",".join(map(str, row)) for row in as_columns(matrix)).encode(),
    "count under xz": lambda matrix: lzma.compress(as_rows(matrix, "16"), preset=0),
    "from 0 under bzip2": lambda matrix: bz2.compress(as_rows(matrix, "4 16")),
    "npz": lambda matrix: saved(np.savez_compressed, matrix),
    "bqpjson": as_bqpjson,
    "lp": as_lp,
}
values = st.integers(-72, 72).map(lambda eighths: eighths / 8) | st.floats(-9, 9, allow_subnormal=False)
few = hypothesis.settings(seeded, max_examples=25)


@pytest.mark.parametrize("writer", QUBO_WRITERS)
@few
@hypothesis.given(st.lists(values, min_size=16, max_size=16))
def test_any_qubo_comes_back_from_any_format(path, writer, entries):
    matrix = np.reshape(entries, (4, 4))
    path.write_bytes(QUBO_WRITERS[writer](matrix))
    expected = np.einsum("si,ij,sj->s", STATES, matrix, STATES)
    problem = read(path, "matrix" if writer in ("text", "npy", "npz") else None, model="qubo")
    np.testing.assert_allclose(problem.energy(STATES), expected, atol=1e-12)


products = st.lists(st.tuples(st.lists(st.integers(0, 3), min_size=1, unique=True), values), max_size=6)


@seeded
@hypothesis.given(products, st.booleans())
def test_any_polynomial_comes_back_from_its_rows(path, terms, binary):
    terms = [([0, 1, 2, 3], 0.5), *terms]
    lines = [" ".join(map(str, [*spins * (2 if len(spins) == 1 else 1), value])) for spins, value in terms]
    path.write_text("\n".join([f"# vartype={'BINARY' if binary else 'SPIN'}", *lines]))
    expected = sum(value * (STATES if binary else 1 - 2 * STATES)[:, spins].prod(axis=1) for spins, value in terms)
    np.testing.assert_allclose(read(path).energy(STATES), expected, atol=1e-12)


def label(matrix, spins):
    return "".join(matrix if spin in spins else "I" for spin in (3, 2, 1, 0))


PAULI_WRITERS = {
    "typed": lambda terms: "\n".join(f"{c} " + " ".join(f"{m}{i}" for i in spins) for m, spins, c in terms),
    "last": lambda terms: "\n".join(" ".join(f"{m}{i}" for i in spins) + f" {c}" for m, spins, c in terms),
    "openfermion": lambda terms: " +\n".join(
        f"{complex(c)} [{' '.join(f'{m}{i}' for i in spins)}]" for m, spins, c in terms
    ),
    "pennylane": lambda terms: " + ".join(f"{c} * ({' @ '.join(f'{m}({i})' for i in spins)})" for m, spins, c in terms),
    "qiskit": lambda terms: (
        f"SparsePauliOp({[label(m, spins) for m, spins, _ in terms]},\n coeffs={[complex(c) for *_, c in terms]})"
    ),
}


@pytest.mark.parametrize("writer", PAULI_WRITERS)
@few
@hypothesis.given(products, st.lists(values, min_size=4, max_size=4))
def test_any_pauli_sum_comes_back_from_any_spelling(path, writer, terms, fields):
    transverse = [("X", [spin], -field) for spin, field in enumerate(fields)]
    path.write_text(PAULI_WRITERS[writer]([*(("Z", *term) for term in [([0], 0.0), *terms]), *transverse]))
    expected = sum((value * (1 - 2 * STATES)[:, spins].prod(axis=1) for spins, value in terms), np.zeros(16))
    np.testing.assert_allclose(read(path).energy(STATES), expected, atol=1e-12)
    assert read(path).fields.tolist() == fields


@few
@hypothesis.given(st.lists(st.tuples(st.floats(0, 9), st.floats(0, 9)), min_size=2, max_size=6), st.permutations("sAB"))
def test_any_schedule_comes_back(path, curves, order):
    table = [{"s": s, "A": a, "B": b} for s, (a, b) in zip(np.linspace(0, 1, len(curves)), curves, strict=True)]
    path.write_text("\n".join([",".join(order), *(",".join(str(row[name]) for name in order) for row in table)]))
    problem = read("chain:2", schedule=path)
    assert [(problem.at(row["s"]).driver_scale, problem.at(row["s"]).problem_scale) for row in table] == curves


SAMPLE = np.arange(16).reshape(4, 4) / 4 - 1
TERMS = [("Z", [0, 1], 0.5), ("Z", [1, 2, 3], -1.0), ("X", [0], 2.0)]
WHOLE_FILES = {name: write(SAMPLE) for name, write in QUBO_WRITERS.items()}
WHOLE_FILES |= {name: write(TERMS).encode() for name, write in PAULI_WRITERS.items()}
WHOLE_FILES |= {"polynomial": b"3\n0 0.5\n0 1 2\n0 1 2 -1\n", "schedule": b"s,A(s) (GHz),B(s) (GHz)\n0,2,0\n1,0,2\n"}
PIECES = [piece.encode() for piece in [*JUNK, *"()[]{}*+/:=<^@\\\t j", "Z0", "XX", "End", "1e-400", "..."]] + [b"\xff"]


def damaged(content, generator):
    content = bytearray(content)
    for _ in range(generator.integers(1, 4)):
        start = generator.integers(len(content) + 1)
        piece = PIECES[generator.integers(len(PIECES))] if generator.random() < 0.8 else generator.bytes(1)
        content[start : start + generator.choice([0, 1, len(piece), 6])] = piece
    return bytes(content)


def damaged_inside(content, generator):
    """An archive's checksums would catch every change before its parts are parsed."""
    with zipfile.ZipFile(io.BytesIO(content)) as whole, zipfile.ZipFile(file := io.BytesIO(), "w") as changed:
        victim = generator.choice([name for name in whole.namelist() if "theme" not in name])
        for name in whole.namelist():
            changed.writestr(name, damaged(whole.read(name), generator) if name == victim else whole.read(name))
    return file.getvalue()


@pytest.mark.parametrize("name", WHOLE_FILES)
def test_damaged_bytes_raise_nothing_but_input_errors(path, name, trials=120):
    generator, refused = np.random.default_rng(len(name)), 0
    for trial in range(trials):
        is_archive = WHOLE_FILES[name].startswith(b"PK") and trial % 2
        path.write_bytes((damaged_inside if is_archive else damaged)(WHOLE_FILES[name], generator))
        format = [None, "qubo", FORMATS[generator.integers(len(FORMATS))]][trial % 3]
        try:
            problem = read("chain:2", schedule=path) if name == "schedule" else read(path, format)
        except InputError as error:
            refused += 1
            assert str(error).startswith(str(path)) and len(str(error)) < len(str(path)) + 500
        else:
            assert np.isfinite(problem.offset) and len(problem.labels) == problem.spins
    assert refused

"""Lists and matrices as pandas, NumPy, SciPy and spreadsheets write them, against the constructors."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
from itertools import product

import numpy as np
import openpyxl
import pytest
import scipy

from jaxgap import model
from jaxgap.errors import InputError
from jaxgap.formats import read

pd = pytest.importorskip("pandas")

EDGES = [(0, 1, 0.75), (0, 2, 1.0), (0, 4, -1.25), (1, 2, 2.5), (2, 3, -2.0), (3, 4, 0.5)]
PAIRS = [edge[:2] for edge in EDGES]
FRAME = pd.DataFrame(EDGES, columns=["source", "target", "weight"])
MATRIX = np.triu(np.arange(1, 26).reshape(5, 5) % 7 - 2.5)


def energies(problem):
    return problem.energy(np.array(list(product((0, 1), repeat=problem.spins))))


def assert_same(problem, expected):
    assert problem.spins == expected.spins
    np.testing.assert_allclose(energies(problem), energies(expected), atol=1e-12)


def written(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def rows(layout, first=0):
    return "".join(layout.format(n=n, i=i + first, j=j + first, w=w) + "\n" for n, (i, j, w) in enumerate(EDGES))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    return written(book.save)


def zipped(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


WEIGHTED = {
    "index": FRAME.to_csv(),
    "index and tabs": FRAME.to_csv(sep="\t"),
    "index and spaces": FRAME.to_csv(sep=" "),
    "filtered index and tabs": FRAME.set_axis([9, 4, 7, 1, 3, 12]).to_csv(sep="\t"),
    "index twice": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "reset index": FRAME.reset_index().to_csv(index=False),
    "index and no header": FRAME.to_csv(header=False),
    "printed": FRAME.to_string(),
    "decimal commas": FRAME.to_csv(sep=";", decimal=","),
    "other names": FRAME.set_axis(["a", "b", "c"], axis=1).to_csv(),
    "numbered columns": pd.DataFrame(EDGES).to_csv(index=False),
    "numbered columns and index": pd.DataFrame(EDGES).to_csv(),
    "numbered columns, index and tabs": pd.DataFrame(EDGES).to_csv(sep="\t"),
    "numbered columns of floats": pd.DataFrame(np.array(EDGES)[::-1]).to_csv(index=False),
    "R": '"source" "target" "weight"\n' + rows('"{n}" {i} {j} {w}'),
    "Gephi": "Source,Target,Type,Id,Label,Weight\n" + rows("{i},{j},Undirected,{n},,{w}"),
    "unknown name of the row numbers": "Lfd,from,to,length\n" + rows("{n},{i},{j},{w}"),
    "value first": "Weight (kg),Node 1,Node 2\n" + rows("{w},{i},{j}"),
    "header in a comment": "# w u v\n" + rows("{w} {i} {j}"),
    "row numbers last": "w,u,v,\n" + rows("{w},{i},{j},{n}"),
    "pasted": f"```csv\n{FRAME.to_csv()}```\n",
    "from 0": "5 6\n" + rows("{i} {j} {w}"),
    "count of rows": "6\n" + rows("{i} {j} {w}"),
    "count of vertices": "5\n" + rows("{i} {j} {w}", 1),
    "one problem": "1\n5 6\n" + rows("{i} {j} {w}", 1),
    "sizes of a matrix": "5 5 6\n" + rows("{i} {j} {w}", 1),
    "flag": "p edge 5 6 1\n" + rows("e {i} {j} {w}", 1),
    "no name": "p 5 6\n" + rows("e {i} {j} {w}"),
    "savetxt": written(np.savetxt, EDGES),
    "npy": written(np.save, EDGES),
    "npz": written(np.savez_compressed, EDGES),
    "xlsx": written(FRAME.to_excel),
    "xlsx with a margin": written(FRAME.to_excel, index=False, startrow=2, startcol=3),
    "xlsx with notes": workbook(About=[["Made on Monday"]], Graph=EDGES),
    "zip": zipped(edges=FRAME.to_csv()),
}


@pytest.mark.parametrize("name", WEIGHTED)
def test_every_layout_of_a_list_gives_the_same_graph(load, name):
    assert_same(load(WEIGHTED[name], "maxcut"), model.maxcut(EDGES))
    assert_same(load(WEIGHTED[name], "ising"), model.ising(EDGES))


@pytest.mark.parametrize(
    "text",
    [
        "id,source,target\n" + rows("{n},{i},{j}"),
        "source,target,edge_id\n" + rows("{i},{j},{n}"),
        "source,target,key\n" + rows("{i},{j},0"),
        "source,target,n\n" + rows("{i},{j},{n}"),
        "No.,a,b\n" + rows("{n},{i},{j}"),
        "#,from,to\n" + rows("{n},{i},{j}"),
        "Source,Target,Type\n" + rows("{i},{j},Undirected"),
        FRAME[["source", "target"]].to_csv(sep="\t"),
        pd.DataFrame(PAIRS).to_csv(),
        pd.DataFrame(PAIRS).to_csv(index=False),
        "5 6\n" + rows("{i} {j}"),
        "5\n" + rows("{i} {j}"),
    ],
)
def test_row_numbers_are_neither_vertices_nor_weights(load, text):
    assert_same(load(text), model.maxcut(PAIRS))


def test_a_chain_with_whole_weights_keeps_its_first_column(load):
    chain = [(i, (i + 1) % 5, w) for i, w in enumerate([3, 4, 1, 2, 2])]
    assert_same(load("".join(f"{i},{j},{w}\n" for i, j, w in chain)), model.maxcut(chain))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (rows("{n},{i},{j}"), "only number the rows"),
        ("k,a,b\n" + rows("{n},{i},{j}"), "only number the rows"),
        (pd.DataFrame(EDGES[1:]).to_csv(index=False), "pandas"),
        (written(pd.DataFrame(EDGES[1:]).to_excel, index=False), "pandas"),
        ("w,u,v\n1,0,1\n#DIV/0!,1,2\n", "#DIV/0!"),
        ("id,u,v\n1,0,1\n2,1,2\nTotal,1,3\n", "totals"),
        ("0,1,1,0\n1,0,,0\n1,1,0,1\n0,0,1,0\n", "line 2: an entry of the matrix is empty"),
        ("a,b,c,w\n0,1,2,1\n1\n", "line 3"),
        ("u,v,bias\n" + rows("{i},{j},{w}"), "--format ising"),
        ("i,j,J,h\n" + rows("{i},{j},{w},1"), "the column h"),
        ("2\n2 1\n1 2 1\n2 1\n1 2 3\n", "2 problems"),
        ("1 2 3\n0 4 5\n0 0 6\n", "--format matrix"),
        (written(np.savetxt, MATRIX), "--format qubo"),
        ("0 1 2 0.5\n1 2 4 0.5\n0 1 1\n", "--format ising"),
        (workbook(A=EDGES, B=EDGES), "name the sheet"),
        (workbook(A=[(0, 1, "=1+1"), (1, 2, "=2")]), "line 1"),
        (written(np.save, np.array([{}], object)), "pickled"),
        (written(np.save, np.ones(3)), "shape (3,)"),
        (zipped(a="0 1", b="1 2"), "2 files"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n", "promises 2 entries"),
        ("%%MatrixMarket matrix coordinate real general\n2 3 1\n1 2 1\n", "square"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_has_two_readings_or_none_is_refused(load, text, cause):
    with pytest.raises(InputError) as raised:
        load(text)
    assert cause in str(raised.value)


def test_the_options_that_a_refusal_names_settle_it(load):
    assert_same(load("0,1,2\n1,2,3\n", "edges"), model.maxcut([(0, 1, 2), (1, 2, 3)]))
    text = "1 2 3\n0 4 5\n0 0 6\n"
    assert_same(load(text, "matrix", model="qubo"), model.qubo(np.loadtxt(io.StringIO(text))))
    assert_same(load(text, "edges", model="qubo"), model.qubo([(1, 2, 3), (0, 4, 5), (0, 0, 6)]))


@pytest.mark.parametrize(
    "text",
    [
        "i,j,J\n" + rows("{i},{j},{w}"),
        "J\ti\tj\n" + rows("{w}\t{i}\t{j}"),
        "j i J_ij\n" + rows("{j} {i} {w}"),
        "coupling spin1 spin2\n" + rows("{w} {i} {j}"),
        "I;J;J\n" + rows("{i};{j};{w}"),
        rows("{i} {j} {{'J': {w}}}"),
    ],
)
def test_couplings_are_no_cut_weights(load, text):
    assert_same(load(text), model.ising(EDGES))
    assert load(text).origin.model.startswith("Ising")


def test_a_guess_of_maxcut_is_said_and_other_models_can_be_asked_for(load):
    text = "p edge 5 6\n" + rows("e {i} {j}", 1) + "n 2 3\n"
    assert any("--format ising" in note and "--format mis" in note for note in load(text).notes)
    assert not any("read as" in note for note in (*load(text, "maxcut").notes, *load("c Max-Cut\n" + text).notes))
    assert_same(load(text, "mis"), model.independent_set(PAIRS, weights={1: 3}))
    assert_same(load(text, model="ising"), model.ising(PAIRS))
    magnet = load("0 1 2\n1 2 -1\n", model="xxz", spin=1, anisotropy=0.5)
    assert (magnet.spin, magnet.xy.tolist(), magnet.zz.tolist()) == (1, [2, -1], [1, -0.5])


NAMED = pd.DataFrame(MATRIX, index=list("abcde"), columns=list("abcde"))
MATRICES = {
    "savetxt": written(np.savetxt, MATRIX),
    "size": "5\n" + NAMED.to_csv(index=False, header=False, sep=" "),
    "sizes": "5 5\n" + NAMED.to_csv(index=False, header=False, sep=" "),
    "printed": str(MATRIX),
    "json": str(MATRIX.tolist()),
    "numbers": pd.DataFrame(MATRIX).to_csv(),
    "numbers and tabs": pd.DataFrame(MATRIX).to_csv(sep="\t"),
    "numbered columns": pd.DataFrame(MATRIX).to_csv(index=False),
    "numbered rows": pd.DataFrame(MATRIX).to_csv(header=False),
    "names": NAMED.to_csv(),
    "names and tabs": NAMED.to_csv(sep="\t"),
    "names in another order": NAMED[list("edabc")].to_csv(),
    "named columns": NAMED.to_csv(index=False),
    "one triangle": "\n".join(" ".join(map(str, row[i:])) for i, row in enumerate(MATRIX)),
    "blank triangle": NAMED.where(NAMED != 0).to_csv(index=False, header=False),
    "xlsx": written(NAMED.to_excel),
    "npy": written(np.save, np.asfortranarray(MATRIX, ">f4")),
    "mtx": written(scipy.io.mmwrite, MATRIX),
    "sparse mtx": written(scipy.io.mmwrite, scipy.sparse.coo_array(MATRIX)),
}


@pytest.mark.parametrize("name", MATRICES)
def test_every_layout_of_a_matrix_gives_the_same_qubo(load, name):
    assert_same(load(MATRICES[name], "qubo"), model.qubo(MATRIX))


@pytest.mark.parametrize("write", [np.savetxt, np.save, scipy.io.mmwrite])
def test_a_symmetric_matrix_counts_as_it_does_in_python(load, write):
    couplings = np.triu(MATRIX, 1) + np.triu(MATRIX, 1).T
    assert_same(load(written(write, couplings), "maxcut"), model.maxcut(couplings))
    glass = load(written(write, couplings + np.diag(MATRIX[0])), "ising")
    assert_same(glass, model.ising(couplings, z_fields=MATRIX[0]))
    assert any("counts twice" in note for note in glass.notes)
    adjacency = (couplings > 0).astype(int)
    assert_same(load(written(write, adjacency)), model.maxcut(adjacency))


@pytest.mark.parametrize(
    "text", ["0 0.5\n0 1 -1\n0 1 2 2\n", "0 0 0.5\n0 1 -1\n0 1 2 2\n", "J,i,j,k\n0.5,0,,\n-1,0,1,\n2,0,1,2\n"]
)
def test_rows_of_any_order(load, text):
    assert_same(load(text, "ising"), model.pauli_z({(0,): 0.5, (0, 1): -1, (0, 1, 2): 2}))
    expected = [0.5 * a - a * b + 2 * a * b * c for a, b, c in product((0, 1), repeat=3)]
    assert energies(load(text, "qubo")).tolist() == expected


def test_qbsolv_has_only_the_variables_that_occur(load):
    assert load("p qubo 0 2048 2 1\n7 7 1\n90 90 1\n7 90 -3\n").labels == (7, 90)


def test_standard_input_and_a_named_sheet(load, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(lzma.compress(FRAME.to_csv().encode()))))
    assert_same(read("-"), model.maxcut(EDGES))
    (tmp_path / "book.xlsx").write_bytes(workbook(A=EDGES[:3], B=EDGES))
    assert_same(read(f"{tmp_path}/book.xlsx#B"), model.maxcut(EDGES))


def far_cells(*places):
    book = openpyxl.Workbook()
    for row, column in places:
        book.active.cell(row, column, 1)
    return written(book.save)


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: lzma.compress(b" " * 10**6) * 40, "32 MB"),
        (lambda: bz2.compress(b" " * 10**6) * 40, "32 MB"),
        (lambda: gzip.compress(bz2.compress(b" " * 10**6) * 40), "32 MB"),
        (lambda: zipped(**{"xl/workbook.xml": b" " * 33 * 10**6}), "32 MB"),
        (lambda: workbook(A=[("a" * 32_000, "b", 1)] * 1100), "32 MB"),
        (lambda: lzma.compress(b"\n" * 600_000), "500,000 lines"),
        (lambda: far_cells((1_000_000, 1)), "500,000 lines"),
        (lambda: far_cells(*((row, 16_000) for row in range(1, 600))), "8,000,000 cells"),
        (lambda: workbook(A=[(200_000, 1), (1, 2, 1)]), "100,000"),
        (lambda: gzip.compress(written(np.save, np.zeros((2100, 2100), bool))), "4,000,000 entries"),
        (lambda: written(np.save, np.eye(2)).replace(b"(2, 2), }      ", b"(99999,99999),}"), "shorter than"),
    ],
)
def test_the_limits_hold_inside_any_container(load, make, limit):
    with pytest.raises(InputError, match=limit):
        load(make())


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("square:3x4,periodic", model.square(3, 4, periodic=True)),
        ("Chain:6, J=-2, h=0.5", model.chain(6, couplings=-2, fields=0.5)),
        ("triangular:3", model.triangular(3)),
        ("ladder:4", model.square(4, 2)),
    ],
)
def test_named_lattices(name, expected):
    assert_same(read(name), expected)
    assert read(name).whole and np.array_equal(read(name).fields, expected.fields)


DWAVE = [("s", "A(s) (GHz)", "B(s) (GHz)", "C (normalized)"), (0, 8, 0.5, 0), (0.5, 2, 3, 0.4), (1, 0, 9, 1)]


@pytest.mark.parametrize(
    ("table", "cost", "units"),
    [
        (workbook(About=[["Advantage"]], Fast=[DWAVE[0], (0, 1, 1, 0), (1, 0, 1, 1)], Standard=DWAVE), 1.5, "GHz"),
        (pd.DataFrame(DWAVE[1:], columns=DWAVE[0]).to_csv(sep="\t").encode(), 1.5, "GHz"),
        (b"s A(s) (GHz) B(s) (GHz)\n0 8 0.5\n0.5 2 3\n1 0 9\n", 1.5, "GHz"),
        (b"B;s;A\n9;1;0\n3;0,5;2\n0,5;0;8,000\n", 3, None),
        (written(np.savetxt, np.array(DWAVE[1:])[:, [0, 2, 1]], header="s B A"), 3, None),
        (b"0,8,0.5\n0.5,2,3\n1,0,9\n", 3, None),
    ],
    ids=range(6),
)
def test_schedules(load, tmp_path, table, cost, units):
    (tmp_path / "table").write_bytes(table)
    for problem in (
        load("0 1\n", schedule=tmp_path / "table"),
        read("chain:2,h=0.5" if not units else "chain:2", schedule=tmp_path / "table"),
    ):
        middle = problem.at(0.5)
        assert (middle.driver_scale * middle.fields[0], middle.problem_scale, middle.origin.units) == (1, cost, units)

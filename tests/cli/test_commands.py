import json
import os
import re
import shutil
import signal
import sys
import time
from pathlib import Path

import pytest
from support import CHAINS, SMALL, TESTS, assert_close, small

import jaxgap as jg
from jaxgap.cli import commands, main, set_up
from jaxgap.methods.chooser import Run
from jaxgap.runtime.progress import Progress

FILES = TESTS / "fixtures" / "files"
FAST = ("--chains", CHAINS, "--rtol", 0.05)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return main(list(map(str, arguments))), *capsys.readouterr()

    return run


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_gap_prints_saves_and_draws_and_show_repeats_it(command, tmp_path):
    status, output, errors = command("gap", SMALL, "--s", 0.4, *FAST, "--json", "--out", "r.h5", "--plot", "r.png")
    printed = strict_json(output)
    assert status == 0 and "burn-in" in errors
    assert {"energy", "energy_error", "beta", "reliable", "warnings", "dgap_ds", "dgap_ds_error"} <= set(printed)
    assert_close(printed["gap"], printed["error"], jg.exact(small().at(0.4)).gap)
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    assert command("show", "r.h5", "--json")[:2] == (0, output)
    assert command("show", "r.h5")[1] == command("gap", SMALL, "--s", 0.4, *FAST)[1]


@pytest.mark.parametrize("option", [("--beta", 1), ("--max-time", 0.01)])
def test_an_unreliable_result_is_printed_with_status_3(command, option):
    status, output, _ = command("gap", SMALL, "--s", 0.4, *FAST, *option, "--json", "--plot", "r.svg", "--out", "r.h5")
    assert status == 3 and strict_json(output)["warnings"] and not strict_json(output)["reliable"]
    assert command("show", "r.h5", "--json")[:2] == (3, output)


CASES = json.loads((FILES / "files.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", CASES)
def test_files_as_people_save_them_give_their_exact_gaps(command, monkeypatch, name):
    monkeypatch.chdir(FILES)
    case = CASES[name]
    status, output, errors = command("exact", name, *case["options"], "--json")
    if case["gap"] is None:
        assert (status, output) == (2, "") and name in errors
    else:
        found = strict_json(output)
        assert (status, found["problem"]["file"], found["problem"]["spins"]) == (0, name, 6)
        assert (found["gap"], found["energy"]) == pytest.approx((case["gap"], case["energy"]), abs=1e-7)


def test_exact(command):
    status, output, _ = command("exact", "example:locked16", "--s", 0.5, "--json")
    assert status == 0 and strict_json(output)["gap"] == pytest.approx(0.07461565, abs=1e-8)


def test_scan(command):
    status, output, _ = command("scan", SMALL, "--s", "0.2:0.4:2", *FAST, "--json", "--plot", "scan.png")
    assert status == 0 and [point["s"] for point in strict_json(output)["points"]] == [0.2, 0.4]
    assert {"s_min", "s_min_error", "gap_min", "gap_min_error", "reliable"} <= set(strict_json(output))


def test_a_study_with_a_missing_file_has_status_3(command, tmp_path):
    status, output, _ = command(
        "study", "missing", SMALL, "--s", 0.3, *FAST, "--json", "--csv", "t.csv", "--plot", "t.png"
    )
    missing, found = strict_json(output)["instances"]
    assert (status, missing["file"], missing["gap"], found["file"]) == (3, "missing", None, str(SMALL))
    assert strict_json(output)["median"] == found["gap"] and len((tmp_path / "t.csv").read_text().splitlines()) == 3


def test_a_scan_to_the_end_skips_it_and_writes_a_table(command, tmp_path):
    status, output, _ = command("scan", SMALL, "--s", "0.4:1:2", *FAST, "--csv", "t.csv", "--max-time", "1h")
    header, row = (tmp_path / "t.csv").read_text(encoding="utf-8-sig").splitlines()
    assert status == 0 and "s = 1 is skipped" in output and f"{SMALL} as 1in3" in output
    assert header.startswith("s,gap,error") and row.startswith("0.4,")


def test_a_study_takes_a_folder_and_every_option_of_reading(command, tmp_path):
    (tmp_path / "set").mkdir()
    for name in ("n10.1in3", "n9.1in3", "README.md", ".hidden"):
        shutil.copy(SMALL, tmp_path / "set" / name)
    shutil.copy(TESTS / "fixtures" / "gap-v1.h5", tmp_path / "set")
    status, output, _ = command("study", "set", "--s", 0.4, "--field", 0.6, *FAST, "--json")
    instances = strict_json(output)["instances"]
    assert status == 0 and [instance["file"] for instance in instances] == ["set/n9.1in3", "set/n10.1in3"]
    assert_close(instances[0]["gap"], instances[0]["error"], jg.exact(small().with_fields(0.6).at(0.4)).gap)


def test_exact_along_the_schedule(command, tmp_path):
    (tmp_path / "spin.coo").write_text("# vartype=SPIN\n0 0 1\n")  # gap² = (1 − s)² + 4s²
    found = strict_json(command("exact", "spin.coo", "--s", "0:1:3", "--json")[1])
    assert [point["gap"] for point in found["points"]] == pytest.approx([1, 1.25**0.5, 2])
    found = strict_json(command("exact", "spin.coo", "--min-gap", "--field", 0.6, "--json")[1])
    assert (found["s_min"], found["gap_min"]) == pytest.approx((1.44 / 5.44, (5.76 / 5.44) ** 0.5))


def test_info_says_what_was_read(command, tmp_path):
    (tmp_path / "graph.txt").write_text("4 2\n1 2 0.5\n2 3 40\n")
    found = strict_json(command("info", "graph.txt", "--json")[1])
    expected = {"format": "maxcut", "spins": 4, "terms": 2, "idle_spins": 1, "term_range": [0.5, 40]}
    assert found.items() >= expected.items() and found["symmetries"] == ["a flip of all spins"]
    output = command("info", "graph.txt", "--model", "mis")[1]
    assert "independent set" in output and "4 spins" in output and "not a flip" in output
    assert "3 spins" in command("info", "graph.txt", "--drop-idle")[1]
    assert "GHz" in command("exact", "graph.txt", "--s", 0.5, "--schedule", FILES / "schedule.csv")[1]


def test_a_named_lattice_as_a_magnet(command):
    found = strict_json(command("exact", "chain:6,periodic", "--model", "xxz", "--spin", 1, "--json")[1])
    assert found["gap"] == pytest.approx(0.7206, abs=1e-4)


@pytest.mark.parametrize("option", ["--out", "--plot", "--csv"])
@pytest.mark.parametrize("name", ["edges.xlsx", "matrix.csv", "glass.coo.xz", "typed.txt"])
def test_no_output_replaces_a_problem_file(command, tmp_path, option, name):
    victim = shutil.copy(FILES / name, tmp_path / "victim")
    status, _, errors = command("study", option, victim, SMALL, "--s", 0.4)
    assert status == 2 and "problem file" in errors and victim.read_bytes() == (FILES / name).read_bytes()


def test_ctrl_c_prints_the_estimate_so_far_and_show_finds_it_in_the_checkpoint(command, monkeypatch):
    absorb = Run.absorb

    def absorb_and_interrupt(run, block):
        absorb(run, block)
        stage = run.method.stage
        if stage.title == title and stage.made > stage.first_planned and not sent:
            sent.append(signal.SIGINT)
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Run, "absorb", absorb_and_interrupt)
    for title, rtol, saving in (("phase one", 1e-9, ()), ("phase two", 0.002, ("--checkpoint", "run.ckpt"))):  # noqa: B007
        sent = []
        status, output, errors = command(
            "gap", SMALL, "--s", 0.4, "--chains", CHAINS, "--rtol", rtol, "--json", *saving
        )
        found = strict_json(output)
        assert status == 130 and ("years" in errors) == (rtol == 1e-9) and not found["reached_rtol"]
        assert_close(found["gap"], found["error"], jg.exact(small().at(0.4)).gap)
        shares = list(map(int, re.findall(r"\] +(\d+)%", errors)))
        assert len(shares) > 2 and shares == sorted(shares)
    shown = strict_json(command("show", "run.ckpt", "--json")[1])
    assert (shown["gap"], shown["finished"]) == (found["gap"], False) and "1in3" in command("show", "run.ckpt")[1]
    assert "without estimates" in command("show", TESTS / "fixtures" / "checkpoint-v1.h5")[1]


def test_a_long_set_up_is_reported_and_keeps_to_the_time(capsys, monkeypatch):
    monkeypatch.setattr(commands, "gap", lambda *_, **__: time.sleep(60))
    monkeypatch.setattr(set_up, "GRACE", 0.5)
    monkeypatch.setattr(set_up, "FIRST_WORD", 0.01)
    monkeypatch.setattr(sys, "argv", ["jaxgap", "gap", str(SMALL), "--s", "0.4", "--max-time", "0.01", "--json"])
    status, (output, errors) = main(), capsys.readouterr()
    found = strict_json(output)
    assert (status, found["doubts"], found["problem"]["spins"]) == (3, ["out_of_time"], 6) and "setting up" in errors


def test_generate_takes_the_clauses_per_spin(command):
    output = command("generate", "3sat", "--spins", 10, "--clauses-per-spin", 3, "--no-unique", "--out", "made")[1]
    assert "p cnf 10 30" in Path(output.strip()).read_text()


def test_generate(command):
    status, output, _ = command("generate", "locked-1in3", "--spins", 16, "--count", 2, "--seed", 1, "--out", "made")
    assert status == 0 and [len(jg.read(path).terms.weights) for path in output.split()] == [13, 13]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("gap", "missing.cnf", "--s", 0.5), "missing.cnf"),
        (("gap", SMALL), "--s"),
        (("gap", SMALL, "--s", "half"), "half"),
        (("gap", SMALL, "--s", 1.5), "between 0 and 1"),
        (("gap", SMALL, "--s", 0.5, "--max-time", -1), "max-time"),
        (("gap", SMALL, "--s", 0.5, "--seed", -1), "seed"),
        (("gap", SMALL, "--s", 0.5, "--out", "nowhere/r.h5"), "cannot write"),
        (("gap", SMALL, "--s", 0.5, "--out", SMALL), "overwrite an input"),
        (("gap", SMALL, "--s", 0.5, "--out", "a", "--checkpoint", "a"), "overwrite"),
        (("gap", SMALL, "--s", 0.5, "--plot", "r.doc"), ".png"),
        (("scan", SMALL, "--s", "0.4:0.6"), "START:STOP:COUNT"),
        (("study", SMALL), "--s"),
        (("gap", SMALL, "--s", 0.5, "--max-time", "soon"), "1h30m"),
        (("gap", FILES / "huge_top.wcnf", "--s", 0.5), "range of scales"),
        (("exact", SMALL), "--min-gap"),
        (("exact", SMALL, "--s", 0.5, "--model", "xxz"), "says what it holds"),
        (("exact", "square:3", "--spin", 1), "--model xxz"),
        (("exact", "square:2", "--model", "xxz", "--field", 1), "no --field"),
        (("info", "square:4,twisted"), "periodic"),
        (("info", SMALL, "--schedule", SMALL), "columns named s, A and B"),
        (("exact", "example:nothing", "--s", 0.5), "locked16"),
        (("generate", "nothing", "--spins", 8, "--out", "made"), "locked-1in3"),
        (("show", SMALL), "not a jaxgap result"),
        (("show", TESTS / "fixtures" / "gap-v1.h5", "--csv", "t.csv"), "study"),
        ((), "COMMAND"),
    ],
)
def test_bad_input_gets_status_2_and_one_line(command, arguments, cause):
    status, output, errors = command(*arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1) and cause in errors


def test_a_terminal_that_reports_no_size_still_gets_a_bar(monkeypatch):
    screen, terminal = os.openpty()
    with open(terminal, "w", encoding="utf-8") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        with Progress(enabled=True):
            print("end", file=stream, flush=True)
            assert b"0%|" in os.read(screen, 1000)
    os.close(screen)

import json
import os
import sys

import pytest
from support import CHAINS, SMALL, TESTS, assert_close, small

import jaxgap as jg
from jaxgap.cli import main
from jaxgap.workflows.progress import Progress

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

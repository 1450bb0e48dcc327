import json

import pytest

from jaxgap.cli import doctor, main
from jaxgap.results.report import versions

CARD, PLUGIN = [{"name": "A100", "driver": "580.65.06"}], {"jax-cuda13-plugin": versions()["jaxlib"]}


@pytest.mark.parametrize(
    ("environment", "cards", "plugins", "words"),
    [
        ({"JAX_PLATFORMS": "cpu"}, CARD, PLUGIN, "JAX_PLATFORMS"),
        ({"CUDA_VISIBLE_DEVICES": ""}, CARD, PLUGIN, "hides every GPU"),
        ({}, "no driver", PLUGIN, "no driver"),
        ({}, CARD, {}, '".[cuda]"'),
        ({}, [{"name": "V100", "driver": "535.1"}], {}, '".[cuda12]"'),
        ({}, [{"name": "V100", "driver": "535.1"}], PLUGIN, "needs driver 580"),
        ({}, CARD, {"jax-cuda13-plugin": "0.1.0"}, "is 0.1.0"),
    ],
)
def test_each_obstacle_to_a_gpu_is_named_alone(environment, cards, plugins, words):
    (reason,) = doctor.why_no_gpu(environment, cards, plugins)
    assert words in reason


def test_the_command_checks_an_exact_gap_and_times_the_sweep(capsys, monkeypatch):
    monkeypatch.setattr(doctor, "TIMED_SECONDS", 0)
    assert main(["doctor", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["check"]["passed"] and found["throughput"]["sweeps_per_second"] > 0
    assert found["gpu"] != bool(found["why_no_gpu"]) and found["in_use"] in doctor.described(found)


def test_a_platform_that_cannot_start_is_reported_without_a_traceback(capsys, monkeypatch):
    def fail():
        raise RuntimeError("Unable to initialize backend 'cuda'")

    monkeypatch.setattr(doctor.Machine, "detect", fail)
    assert main(["doctor"]) == 3
    assert "Unable to initialize" in capsys.readouterr().out

from types import SimpleNamespace

import pytest

from jaxgap.runtime import progress
from jaxgap.runtime.job import Status


@pytest.mark.parametrize(
    ("sizes", "forecast"),
    [((16, 16, 16, 16), "about 10 min left"), ((16, 16, 128, 256), "over 2 h left"), ((64, 64, 16, 16), "about 2 min")],
)
def test_the_time_left_in_a_study_goes_by_the_sizes_still_to_come(sizes, forecast, monkeypatch, capsys):
    times = iter([0.0])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(times, 600.0)))
    status = Status(*[1] * len(Status._fields))._replace(stage="burn-in")
    progress.Progress(True, sizes).show([SimpleNamespace(name="third", status=lambda: status)], tasks_done=2)
    assert forecast in capsys.readouterr().err

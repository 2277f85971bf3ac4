"""``paper --pin`` computes only the points whose first layouts have moved."""

import dataclasses
import shutil

import pytest

from pinchcast import bundled
from pinchcast.errors import PinchcastError
from pinchcast.studies import pins
from pinchcast.tracking.runner import Runner
from tests.helpers import ROOT, records


@pytest.fixture
def renew(cli, store, here, monkeypatch, without_plots):
    """Renews the pins of a small study in a copy of the bundled folders, and returns what that printed."""
    shutil.copytree(ROOT / "conf", here / "clone" / "conf")
    (here / "clone" / "experiments").mkdir()
    study = "x: N\nconfig: {scenario: single, algo: ao, baseline: analog, L: 50, N: [2, 3], realizations: 5}"
    (here / "clone" / "experiments" / "small.yaml").write_text(study)
    monkeypatch.setattr(bundled, "folder", lambda name: here / "clone" / name)
    return lambda *more, code=0: cli("paper", "small", "--pin", *more, code=code).out


@pytest.mark.slow
def test_only_a_point_that_has_moved_is_computed_again(renew, store, empty_store):
    assert "2 of 2 points" in renew()
    first, second = before = pins.read()
    assert {pin.metrics["rate_mean"] for pin in before} == {run.metrics["rate_mean"] for run in records()}
    assert "0 of 2 points" in renew()
    assert pins.read() == before

    shutil.rmtree(store)
    shutil.copytree(empty_store, store)
    kept = dataclasses.replace(first, code="older")
    pins.write("small", [kept, dataclasses.replace(second, first_layouts="other", metrics={})])
    assert "1 of 2 points" in renew()
    assert [run.hash for run in records()] == [second.hash]
    assert pins.read() == [kept, second]
    assert "2 of 2 points" in renew("force=true")
    assert pins.read() == before


@pytest.mark.slow
def test_no_pin_is_written_if_a_point_fails(renew, monkeypatch):
    real_run = Runner.run

    def fail_with_three_antennas(runner, request, *arguments, **options):
        if request.job.system.N == 3:
            raise PinchcastError("This point fails.")
        return real_run(runner, request, *arguments, **options)

    monkeypatch.setattr(Runner, "run", fail_with_three_antennas)
    assert "2 of 2 points" in renew(code=1)
    assert len(records()) == 1
    assert not pins.read()

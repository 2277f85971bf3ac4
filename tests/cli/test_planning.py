"""What a user learns before and during a long run."""

import re

import pytest

import pinchcast
from pinchcast.cli import estimate
from pinchcast.numerals import duration
from pinchcast.simulation import forecast, progress
from pinchcast.simulation.parts import Part
from tests.helpers import SMALL, records

pytestmark = pytest.mark.usefixtures("without_plots")

OWN = ("scenario=single", "algo=own", "baseline=conventional", "n_jobs=1")


def part(name, method="ao", guess=1.0, count=100, plugged_in=()):
    return Part(name, method, count, guess, 256, print, True, plugged_in)


@pytest.mark.parametrize(
    ("seconds", "text"), [(0.1, "1 s"), (100, "100 s"), (150, "2.5 min"), (4000, "67 min"), (140400, "39 h")]
)
def test_a_time_has_a_fitting_unit(seconds, text):
    assert duration(seconds) == text


def test_timed_parts_correct_the_guesses_of_their_method():
    found, timed, alike, other = forecast.Forecast(), part("a"), part("b", guess=2), part("c", "mm")
    for each in (timed, alike, other, part("a", count=10)):
        found.expect(each, each.count, workers=2)
    assert found.seconds_left() == (100 + 200 + 100) / 2
    found.record(timed, 4, 12.0)
    assert found.seconds_left() == (300 + 600 + 100) / 2


def test_a_quick_plug_in_gets_ever_larger_chunks_and_a_slow_one_single_layouts():
    for pace, expected in ((1e-5, [2, 8, 32, 128, 256, 256]), (2.0, [2, 1, 1, 1])):
        found, own, sizes = forecast.Forecast(), part("a", guess=0.01, plugged_in=("own",)), []
        for _ in expected:
            sizes.append(found.chunk_size(own))
            found.record(own, sizes[-1], pace * sizes[-1])
        assert sizes == expected


@pytest.mark.slow
def test_an_estimate_counts_what_is_stored_and_stores_nothing(cli, here):
    sweep = ("-m", *SMALL, "N=2,3")
    assert "Stored already: 0 of 2 jobs" in cli(*sweep, "--estimate").out
    assert not (here / "mlruns").exists()
    cli(*SMALL, "N=2", "realizations=7")
    cli(*SMALL, "N=3", "realizations=4")
    out = cli(*sweep, "realizations=7", "--estimate").out
    assert re.search(r"N=2 +\w+ +7 +7 +stored\n.*N=3 +\w+ +7 +4 +1 s\n", out)
    assert "Stored already: 1 of 2 jobs" in out
    assert "0 of 2" in cli(*sweep, "realizations=7", "force=true", "--estimate").out
    assert len(records()) == 2


@pytest.mark.slow
def test_a_study_can_be_estimated(cli, monkeypatch):
    monkeypatch.setattr(estimate, "_TIMING_SECONDS", 0.2)
    assert "The rest needs about" in cli("paper", "linear", "--estimate").out


def test_an_estimate_does_not_wait_for_a_very_slow_layout(cli, plugin, here, monkeypatch):
    monkeypatch.setattr(estimate, "_LONGEST_SECONDS", 0.2)
    (gate := here / "gate").touch()
    plugin("own", f"while os.path.exists({str(gate)!r}): time.sleep(0.02)\nreturn Design(x, w)")
    try:
        out = cli(*OWN, "realizations=100000", "--estimate").out
    finally:
        gate.unlink()
    assert re.search(r"needs more than [\d.]+ h with 1 worker,", out)
    assert "One layout of algo=own was not finished" in out


def test_an_estimate_names_a_plug_in_that_fails(cli, plugin):
    plugin("own", "return 1 / 0")
    assert "algo=own failed: ZeroDivisionError" in cli(*OWN, "--estimate", code=1).err


@pytest.mark.parametrize("flags", [("runs",), ("--cfg",), ("paper", "--pin")])
def test_an_estimate_is_not_ignored(cli, flags):
    assert "--estimate" in cli(*flags, "--estimate", code=2).err


def test_a_long_command_says_so_on_a_pipe_while_its_first_layout_runs(cli, plugin, store, monkeypatch):
    for name, value in (("SETTLING_SECONDS", 0), ("_TICK_SECONDS", 0.01), ("_LINES_APART", (0, 0))):
        monkeypatch.setattr(progress, name, value)
    monkeypatch.setattr(forecast, "PATIENCE_SECONDS", 0)
    plugin("own", "time.sleep(0.3)\nraise ValueError", "x: 0")
    said = cli("-m", *OWN, "algo.x=1,2", "realizations=100000", code=1).err
    assert re.search(r"the command needs about [\d.]+ h more", said)
    assert "[1/2] algo=own algo.x=1: 0 of 100,000 layouts, about" in said
    assert "\r" not in said


@pytest.mark.slow
def test_show_gives_the_means_so_far(cli, plugin, store):
    plugin("own", "assert problem.source.first < 30\nreturn Design(x, w)")
    cli(*OWN, "realizations=50", code=1)
    name = records()[0].hash
    header, _, _, *partial = cli("show", name[:6], "target_rate=3").out.splitlines()
    assert header == "PARTIAL: the first 10 of 50 layouts. The job has stopped (FAILED)."
    whole = cli(*OWN, "realizations=10", "target_rate=3", "store=other").out.splitlines()[1:]
    assert partial[:-1] == whole[:-1]  # the last line has the time
    with pytest.raises(pinchcast.UsageError, match=f"{name} has not finished"):
        pinchcast.load(name)


def test_show_says_when_no_layout_is_finished(cli, plugin, store):
    plugin("own", "raise ValueError")
    cli(*OWN, code=1)
    assert "none of its layouts yet" in cli("show", records()[0].hash, code=2).err

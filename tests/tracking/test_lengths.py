"""A job takes over the layouts of the same job with another ``realizations``."""

import numpy as np
import pytest

import pinchcast
from pinchcast.config.fingerprint import inputs, provenance
from pinchcast.simulation import montecarlo
from pinchcast.simulation.chunks import Chunks, rows_of
from pinchcast.tracking import reuse
from tests.helpers import exported, records
from tests.tracking.test_reuse import reader

pytestmark = pytest.mark.usefixtures("without_plots", "store")

JOB = ("scenario=multi", "M=2", "N=2", "K=3", "L=50", "algo=ao")
JOB += ("baseline=[massive,tdma]", "baseline.tdma.effort=0.01")


@pytest.fixture
def solved(monkeypatch):
    """The layouts that any scheme has solved since the list was cleared."""
    layouts, solve = [], montecarlo._solve

    def counting(part, given):
        layouts.extend(range(given.first, given.first + len(given)))
        return solve(part, given)

    monkeypatch.setattr(montecarlo, "_solve", counting)
    return layouts


def assert_equals_a_fresh_run(cli, *job):
    cli(*job, "export=taken.json")
    cli(*job, "force=true", "export=fresh.json")
    fresh, taken = records()[:2]
    assert exported("taken.json") == exported("fresh.json")
    assert (taken.hash, taken.digest) == (fresh.hash, fresh.digest)
    assert {k: v for k, v in taken.metrics.items() if "time" not in k} == {
        k: v for k, v in fresh.metrics.items() if "time" not in k
    }


@pytest.mark.parametrize("users", [False, True])
@pytest.mark.slow
def test_more_layouts_solve_only_the_new_ones_and_fewer_solve_none(cli, here, solved, users):
    job = (*JOB, "position_error_mm=1", "position_error_draws=5")
    if users:
        rows = np.random.default_rng(0).uniform(0, 2, (36, 2))
        lines = [f"{i // 3},{x},{y},{-90 + i % 3}\n" for i, (x, y) in enumerate(rows)]
        (here / "u.csv").write_text("realization,x,y,noise_dbm\n" + "".join(lines))
        job += ("users=u.csv",)
    cli(*job, "realizations=4")
    for count, new in ((9, [4, 5, 6, 7, 8]), (6, []), (1, [])):
        solved.clear()
        assert "are taken from the stored run" in cli(*job, f"realizations={count}").err
        assert sorted(solved) == sorted(3 * new)
        assert_equals_a_fresh_run(cli, *job, f"realizations={count}")
    if users:  # the same name, and other layouts
        (here / "u.csv").write_text("realization,x,y,noise_dbm\n" + "".join(lines[3:]))
        assert "are taken" not in cli(*job, "realizations=5").err


@pytest.mark.slow
def test_a_sweep_over_the_length_solves_each_layout_once(cli, solved, store):
    cli("-m", *JOB, "realizations=3,8,5")
    assert sorted(solved) == sorted(3 * list(range(8)))
    assert not list(store.glob("work/*/*/*"))


@pytest.mark.slow
def test_other_settings_and_other_processors_give_nothing(cli, monkeypatch):
    cli(*JOB, "realizations=3")
    assert "are taken" not in cli(*JOB, "realizations=4", "seed=1").err
    elsewhere = provenance.environment() | {"cpu": "another"}
    monkeypatch.setattr(provenance, "environment", lambda: elsewhere)
    assert "are taken" not in cli(*JOB, "realizations=4").err


@pytest.mark.slow
def test_layouts_of_a_plug_in_whose_data_has_changed_are_not_taken(cli, here):
    job = reader(here, "algo")
    cli(*job, "realizations=5")
    assert "are taken" in cli(*job, "realizations=7").err
    (here / "k").write_text("0.5")
    assert "out of date: with algo=own" in cli(*job, "realizations=9").err
    powers = [np.linalg.norm(w) ** 2 for w in pinchcast.load(records()[0].hash).beamformer]
    assert powers == pytest.approx([0.25e-3] * 9)


@pytest.mark.slow
def test_an_older_run_that_a_forced_one_contradicts_is_not_taken(cli, here, plugin):
    plugin("own", "return Design(x, w * (float(open('k').read()) if problem.source.first == 1 else 1))")
    job = ("scenario=single", "algo=own", "baseline=none")
    for k, more in (("1", ["realizations=20"]), ("0.5", ["realizations=4", "force=true"])):
        (here / "k").write_text(k)
        cli(*job, *more)
    cli(*job, "realizations=10")
    assert abs(pinchcast.load(records()[0].hash).beamformer[1]) ** 2 == pytest.approx(0.25e-3)


def test_a_short_job_leaves_the_chunks_of_an_unfinished_long_one(cli, plugin, solved):
    plugin("own", "assert problem.source.first < 30 or os.path.exists('mended')\nreturn Design(x, w)")
    job = ("scenario=single", "algo=own", "baseline=none")
    cli(*job, "realizations=40", code=1)
    assert "Resuming: 3 of 3" in cli(*job, "realizations=3").err
    open("mended", "w").close()
    assert "Resuming: 10 of 40" in cli(*job, "realizations=40").err


def test_chunks_are_read_in_order_despite_gaps_and_overlaps(here):
    whole = pinchcast.simulate(pinchcast.System(M=1, N=2, L=50), "ao", baseline="none", realizations=20)
    chunks, asked = Chunks(here / "part"), []
    for start, stop in ((2, 9), (3, 5), (7, 12), (14, 15), (15, 20)):
        chunks.save(start, rows_of(whole, slice(start, stop)))
    (here / "part" / "14-15.npz").write_text("damaged")
    assert chunks.missing(range(18)) == [range(2), range(12, 14)]

    def solve(layouts):
        asked.extend(layouts)
        return rows_of(whole, slice(layouts.start, layouts.stop))

    batches = list(chunks.batches(18, 4, solve))
    assert [len(each.rate) for each in batches] == [4, 4, 4, 4, 2]
    assert np.array_equal(np.concatenate([each.rate for each in batches]), whole.rate[:18])
    assert asked == [0, 1, 12, 13, 14]


@pytest.mark.parametrize("read_at", ["call", "import", "environment"])
@pytest.mark.slow
def test_a_slow_plug_in_is_run_again_only_if_its_inputs_have_changed(cli, here, monkeypatch, read_at):
    monkeypatch.setattr(reuse, "_CHECK_SECONDS", 0)  # so every plug-in counts as slow
    monkeypatch.setattr(inputs, "files_read", {})  # as in a new process
    monkeypatch.setenv("GAIN", "1")
    head, gain = {
        "call": ("", "float(open('k').read())"),
        "import": ("import numpy\nK = numpy.loadtxt('k', ndmin=1)\n", "K[0]"),
        "environment": ("import os\n", "float(os.environ['GAIN'])"),
    }[read_at]
    job = reader(here, "algo", f"{head}def value():\n    print(file=open('calls', 'a'))\n    return {gain}\n")
    cli(*job)
    (here / "calls").write_text("")
    said = cli(*job).err
    assert "already stored" in said
    assert "are not run again" in said
    assert (here / "calls").read_text() == ""
    if read_at == "environment":
        monkeypatch.setenv("GAIN", "0.5")
    else:
        (here / "k").write_text("0.5")
    cli(*job)
    assert (here / "calls").read_text() != ""

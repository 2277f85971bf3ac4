"""Scoring under errors, and designs that allow for them."""

import csv
import dataclasses
import itertools
import sys
import time
import types

import numba
import numpy as np
import pytest

import pinchcast
from pinchcast import System
from pinchcast.model.uncertainty import Draws
from pinchcast.model.users import Errors, sample_layouts
from pinchcast.simulation import clock, outage, rescoring
from pinchcast.simulation.workers import interruptibly, on_this_thread
from pinchcast.tracking.store import Location, Store
from pinchcast.tracking.stored import find
from tests.helpers import FLOORS, ROOT, case, exported, records

SMALL = System(M=2, N=4, K=3, L=300)


def run(algo="anneal", system=SMALL, **keys):
    options = {"effort": 0.1} if algo == "anneal" else {}
    return pinchcast.simulate(system, algo, **{"baseline": "none", "realizations": 4} | options | keys)


@pytest.mark.slow
def test_the_mean_under_user_error_is_that_of_independent_draws():
    def moved(problem):
        near = problem.users + 0.002 * np.random.default_rng(1).normal(size=(1500, 3, 2))
        rates.extend(pinchcast.Problem(SMALL, u, problem.noise, x, w, problem.rng).rate(x, w) for u in near)
        return pinchcast.Design(x, w)

    found, rates = run("ao", realizations=1, user_error_mm=2, position_error_draws=4000), []
    x, w = found.positions[0], found.beamformer[0]
    pinchcast.solve(SMALL, found.users[0], moved)
    assert found.misplaced_mean[0] < found.rate[0] - 0.2
    assert found.misplaced_mean[0] == pytest.approx(
        np.mean(rates), abs=4 * np.std(rates) / np.sqrt(len(rates))
    )


def test_every_scheme_is_scored_on_the_same_draws():
    def even(problem):
        x = np.tile((np.arange(4) + 0.5) * 7.5, (2, 1))
        return pinchcast.Design(x, problem.start_beamformer)

    found = run(even, baseline=even, user_error_mm=5, position_error_mm=1, n_jobs=1)
    assert found.misplaced_mean == pytest.approx(found.baselines["even"].misplaced_mean, abs=1e-12)
    assert (found.misplaced_mean != found.rate).all()


def test_a_plugin_reads_the_errors_but_never_sees_the_scoring_draws():
    def look(problem):
        x, w = problem.start_positions, problem.start_beamformer
        seen.extend([problem.errors.user, problem.errors.robust, problem.sample_rates(x, w, 200).mean()])
        return pinchcast.Design(x, w)

    seen = []
    plan = pinchcast.solve(SMALL, [(3, 1), (20, 0)], look, user_error_mm=5, robust=True)
    assert seen[:2] == [0.005, True]
    assert 0 < abs(seen[2] - plan.misplaced_mean) < 0.3


def test_without_an_error_the_robust_design_is_the_plain_one():
    assert np.array_equal(run(robust=True).positions, run().positions)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "keys"),
    [
        (SMALL, {"position_error_mm": 1.5}),
        (SMALL, {"user_error_mm": 10, "position_error_mm": 0.5, "continuous": True}),
        (SMALL, {"user_error_mm": 10, "channel": "blockage", "continuous": True, "realizations": 1}),
        (SMALL, {"user_error_mm": 10, "retune": True}),
        (System(M=2, N=4, K=3, L=300, G=2), {"user_error_mm": 5}),
        (System(M=2, N=4, K=7, L=300), {"user_error_mm": 10, "realizations": 1}),  # neighbours form blocks
        (System(M=2, N=4, K=3, L=300, loss_db_per_m=0.5, waveguides="segmented"), {"user_error_mm": 30}),
    ],
)
def test_robust_designs_and_arrays_do_better_under_the_error(system, keys):
    plain, robust = (run(system=system, baseline="massive", robust=each, **keys) for each in (False, True))
    assert robust.misplaced_mean.mean() > plain.misplaced_mean.mean()
    theirs = [each.baselines["massive"].misplaced_mean.mean() for each in (plain, robust)]
    assert theirs[1] >= theirs[0] - 1e-3


@pytest.mark.slow
def test_the_arrays_get_a_robust_beamformer_too():
    keys = {
        "system": System(N=12, L=100),
        "baseline": ["massive", "hybrid"],
        "user_error_mm": 300,
        "effort": 0.01,
    }
    plain, robust = (run(robust=each, **keys).baselines for each in (False, True))
    assert all(robust[name].misplaced_mean.mean() > plain[name].misplaced_mean.mean() for name in plain)


def test_retuning_gains_with_the_positions_held():
    held, retuned = (run("mm", user_error_mm=10, retune=each, baseline="massive") for each in (False, True))
    assert np.array_equal(held.positions, retuned.positions)
    assert (retuned.misplaced_mean > held.misplaced_mean).all()
    assert (retuned.baselines["massive"].misplaced_mean > held.baselines["massive"].misplaced_mean).all()


def test_other_solvers_refuse_and_name_the_one_that_can():
    with pytest.raises(pinchcast.UsageError, match=r"algo=mm cannot design for the errors.*use algo=anneal;"):
        run("mm", robust=True, user_error_mm=1)


@pytest.mark.slow
@pytest.mark.parametrize("title", ["single_k4 position_error_mm=2", "multi_k4 user_error_mm=10"])
def test_the_prototypes_floors_are_met(title):
    """``make bench`` has all ten."""
    name, key, size = title.replace("=", " ").split()
    system, layouts = case(name)
    keys = {key: float(size), "continuous": key == "user_error_mm", "users": layouts.users[:30]}
    keys["realizations"] = 30
    assert run(system=system, robust=True, **keys).misplaced_mean.mean() >= FLOORS["robust"][title]


@pytest.mark.slow
def test_tables_and_exports_lead_with_the_rate_under_error(cli, store):
    text = cli("-m", "algo=ao,mm", "N=2", "realizations=5", "user_error_mm=10", "export=out.json").out
    m = records()[0].metrics
    assert text.split()[:2] == ["algo", "rate*"]
    assert f"{m['misplaced_mean']:.3f} ±" in text
    best = max(m[f"{name}_misplaced_mean"] for name in ("conventional", "massive", "hybrid"))
    assert m["gain_mean"] == pytest.approx(m["misplaced_mean"] - best)
    assert f"{m['gain_mean']:+.3f} ±" in text
    assert f"{m['misplaced_mean']:.3f} bit/s/Hz under the error" in cli("runs").out
    (file,) = store.parent.glob("out*mm*.json")
    rows = exported(file)
    assert np.mean([row["baselines"]["massive"]["misplaced_mean"] for row in rows]) == pytest.approx(
        m["massive_misplaced_mean"]
    )


@pytest.mark.slow
def test_the_plan_of_one_room_gives_the_error_that_costs_one_bit(cli, store, without_plots):
    room = (f"users={ROOT / 'examples' / 'hall.csv'}", "algo=ao", "baseline=none")
    text = cli(*room).out
    assert "a user may move" in text
    assert "robust=true" in text
    margin = text.partition("may be off by ")[2].split()[0]
    cli(*room, f"position_error_mm={margin}", "position_error_draws=2000")
    m = records()[0].metrics
    assert m["rate_mean"] - m["misplaced_mean"] == pytest.approx(1, abs=0.15)


SHAKEN = ("M=2", "N=2", "K=3", "L=100", "realizations=3", "user_error_mm=5", "position_error_draws=20")
CORNERS = """
import pinchcast

def place(problem):
    return pinchcast.Antennas([(0, 0, 3), (30, 0, 3)])
"""


def stored_draws(baseline=""):
    with Store(Location.at("mlruns")) as store:
        found = find(store, records()[0].hash)
        drawn = rescoring.drawn_rates(found.job_without_plugins(), found.batches(), baseline)
        return np.array(list(drawn)), outage.achieved(found.summary, baseline)


@pytest.mark.slow
def test_outage_and_cdf_count_the_draws_that_scored_each_scheme(cli, store, here):
    keys = (
        *SHAKEN,
        "position_error_mm=1",
        "baseline=[conventional,uniform,tdma]",
        "baseline.tdma.effort=0.1",
    )
    cli(*keys)
    target = round(float(np.median(stored_draws()[0])), 2)
    (row,) = pinchcast.sweep(*keys, target_rate=target).to_dict("records")
    for name in ("tdma", "uniform", "conventional", ""):
        draws, means = stored_draws(name)
        assert draws.mean(axis=1) == pytest.approx(means, abs=1e-9)
        assert row[f"{name}_outage_mean".lstrip("_")] == (draws < target).mean()
    assert f"{row['outage_mean']:.3g} [" in cli("compare", row["hash"], f"target_rate={target}").out
    (here / "spread.yaml").write_text("plot: cdf\nconfig: {baseline: none}")
    cli("paper", "spread.yaml", *SHAKEN, "position_error_mm=1")
    (table,) = here.glob("mlruns/reports/*/spread.csv")
    with table.open(encoding="utf-8-sig") as file:
        points = [(float(each["x"]), float(each["mean"])) for each in csv.DictReader(file)]
    assert len(points) > 50
    assert all((draws < x - 1e-4).mean() - 1e-4 <= y <= (draws < x + 1e-4).mean() + 1e-4 for x, y in points)


@pytest.mark.slow
def test_show_says_when_an_outage_needs_a_plugin(cli, store, here):
    (here / "corner_array.py").write_text(CORNERS)
    (here / "conf/baseline").mkdir(parents=True)
    (here / "conf/baseline/corners.yaml").write_text("_target_: corner_array.place")
    keys = (*SHAKEN, "baseline=corners", "n_jobs=1")
    assert "n/a" not in cli(*keys, "target_rate=5").out
    del sys.modules["corner_array"]
    lines = cli("show", records()[0].hash, "target_rate=5").out.splitlines()
    assert [line.split()[0] for line in lines if "n/a" in line] == ["corners", "n/a:"]
    assert "corner_array" not in sys.modules


@pytest.mark.parametrize("spread", [0.0, 0.5, 5.0])
def test_the_interval_covers_the_outage_when_draws_share_a_layout(spread):
    rng, half = np.random.default_rng(0), np.zeros(1)
    found = [
        outage.of_draws(spread * rng.normal(size=(20, 1)) + rng.normal(size=(20, 50)), half)
        for _ in range(300)
    ]
    assert 0.92 <= np.mean([each.low <= 0.5 <= each.high for each in found]) < 0.995


@pytest.mark.parametrize("retune", [False, True])
def test_tdma_holds_its_time_shares_unless_it_is_retuned(retune):
    # One antenna for each slot makes w irrelevant, so only the shares can be retuned.
    system = System(M=1, N=1, K=2, L=100)
    found = run("ao", system, baseline="tdma", user_error_mm=1000, retune=retune, realizations=1)
    layout = dataclasses.replace(sample_layouts(system, 1), errors=Errors(user=1.0))
    moved = Draws(system, layout, range(200), scoring=True).users
    tdma = found.baselines["tdma"]

    def rates(users):
        squared = (users[..., 0] - tdma.positions.ravel()) ** 2 + (users[..., 1] - system.waveguide_y) ** 2
        return np.log2(1 + system.eta * system.power / layout.noise[0] / (squared + system.h**2))

    drawn, shares = rates(moved[0]), tdma.rate / rates(found.users[0])
    expected = 1 / (1 / drawn).sum(axis=1) if retune else (shares * drawn).min(axis=1)
    assert tdma.misplaced_mean[0] == pytest.approx(expected.mean())


@pytest.mark.parametrize("call", [on_this_thread, interruptibly])
def test_the_clock_stands_still_while_numba_compiles(monkeypatch, call):
    class SlowCompiler(numba.core.event.Listener):
        def on_start(self, event):
            hours.append(3600)

        def on_end(self, event):
            pass

    hours, wall = [], time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: wall() + sum(hours))
    timer = clock.Clock(compiled=False)
    with numba.core.event.install_listener("numba:compile", SlowCompiler()):
        call(numba.njit(lambda: 1))
    assert hours
    assert 0 < timer.per_layout(1)[0] < 3600


def test_a_plug_ins_time_has_each_layout_once_and_not_its_first_calls_set_up(monkeypatch):
    now = [0.0]

    def solve(problem):
        now[0] += 1 if now[0] else 3600
        return pinchcast.Design(problem.start_positions, problem.start_beamformer)

    monkeypatch.setattr(
        clock, "time", types.SimpleNamespace(perf_counter=lambda: now[0], thread_time=time.thread_time)
    )
    found = pinchcast.simulate(System(M=1, N=1), solve, baseline="none", realizations=2, n_jobs=1)
    assert found.seconds == pytest.approx([1, 1])


def test_a_solve_within_one_tick_of_the_processor_clock_gets_its_wall_time(monkeypatch):
    monkeypatch.setattr(clock, "_tick", lambda: 0.016)
    monkeypatch.setattr(time, "thread_time", lambda: 0.0)
    monkeypatch.setattr(time, "perf_counter", itertools.count(step=0.004).__next__)
    assert clock.Clock(compiled=True).per_layout(2) == pytest.approx([0.002, 0.002])

"""Scoring under errors, and designs that allow for them."""

import numpy as np
import pytest

import pinchcast
from pinchcast import System
from tests.helpers import FLOORS, ROOT, case, exported, records

SMALL = System(M=2, N=4, K=3, L=300)


def run(algo="anneal", system=SMALL, **keys):
    options = {"effort": 0.1} if algo == "anneal" else {}
    return pinchcast.simulate(system, algo, **{"baseline": "none", "realizations": 4} | options | keys)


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
        (System(M=2, N=4, K=3, L=300, loss_db_per_m=0.5, waveguides="segmented"), {"user_error_mm": 30}),
    ],
)
def test_robust_designs_and_arrays_do_better_under_the_error(system, keys):
    plain, robust = (run(system=system, baseline="massive", robust=each, **keys) for each in (False, True))
    assert robust.misplaced_mean.mean() > plain.misplaced_mean.mean()
    theirs = [each.baselines["massive"].misplaced_mean.mean() for each in (plain, robust)]
    assert theirs[1] >= theirs[0] - 1e-3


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
    assert run(system=system, robust=True, effort=1, **keys).misplaced_mean.mean() >= FLOORS["robust"][title]


def test_tables_and_exports_lead_with_the_rate_under_error(cli, store):
    text = cli("-m", "algo=ao,mm", "N=2", "realizations=5", "user_error_mm=10", "export=out.json").out
    m = records()[0].metrics
    assert text.split()[:2] == ["algo", "rate*"]
    assert f"{m['misplaced_mean']:.3f} ±" in text
    best = max(m[f"{name}_misplaced_mean"] for name in ("conventional", "massive", "hybrid"))
    assert m["gain_mean"] == pytest.approx(m["misplaced_mean"] - best)
    assert f"{m['gain_mean']:+.3f} ±" in text
    assert f"{m['misplaced_mean']:.3f} under error" in cli("runs").out
    (file,) = store.parent.glob("out*mm*.json")
    rows = exported(file)
    assert np.mean([row["baselines"]["massive"]["misplaced_mean"] for row in rows]) == pytest.approx(
        m["massive_misplaced_mean"]
    )


def test_the_plan_of_one_room_gives_the_error_that_costs_one_bit(cli, store):
    room = (f"users={ROOT / 'examples' / 'hall.csv'}", "algo=ao", "baseline=none")
    text = cli(*room).out
    assert "a user may move" in text
    assert "robust=true" in text
    margin = text.partition("may be off by ")[2].split()[0]
    cli(*room, f"position_error_mm={margin}", "position_error_draws=2000")
    m = records()[0].metrics
    assert m["rate_mean"] - m["misplaced_mean"] == pytest.approx(1, abs=0.15)

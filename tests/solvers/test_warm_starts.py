"""Which warm starts a problem gets, and that no simpler problem is solved twice."""

from dataclasses import replace

import numpy as np
import pytest

import pinchcast
from examples import time_shares
from pinchcast import System
from pinchcast.model.channel import Fixed
from pinchcast.model.designs import Designs, Variables, no_positions
from pinchcast.model.objective import LeastPower, Objective, WeightedSum
from pinchcast.model.users import sample_layouts
from pinchcast.objectives import sum_rate
from pinchcast.solvers import ao
from pinchcast.solvers.annealing import run
from pinchcast.solvers.fast import weighted
from pinchcast.solvers.general.beams import restore_zero_beams
from pinchcast.solvers.general.score import Candidate
from pinchcast.solvers.general.search import GeneralSearch
from pinchcast.solvers.plan import Beamformer, Search, plan_for
from pinchcast.solvers.warm_starts import WARM_STARTS, warm_starts_for
from tests.helpers import random_channel

MAX_MIN, POWER, PLUG_IN = Objective(), Objective(form=LeastPower(1.0)), Objective(form=None)
DIGITAL, HYBRID = (Fixed(np.ones((1, 4, 3)), chains) for chains in (4, 2))
ONE_STREAM, WEIGHTED, GENERAL = Search.ONE_STREAM, Search.WEIGHTED, (Search.GENERAL, Beamformer.GENERAL)
PLANS = [
    ({}, MAX_MIN, None, (ONE_STREAM, Beamformer.MAX_MIN), ""),
    ({}, POWER, None, (ONE_STREAM, Beamformer.MAX_MIN), ""),
    ({"G": 2}, MAX_MIN, None, (WEIGHTED, Beamformer.MAX_MIN), "LowerPower"),
    ({"G": 2}, PLUG_IN, None, (WEIGHTED, Beamformer.WEIGHTED), "MaxMinRate FewerGroups LowerPower Penalties"),
    (
        {"G": 2},
        Objective(form=WeightedSum(floor=1.0)),
        DIGITAL,
        (WEIGHTED, Beamformer.WEIGHTED),
        "MaxMinRate LowerPower MinimumRates",
    ),
    ({"G": 4}, POWER, HYBRID, (WEIGHTED, Beamformer.WEIGHTED), "MaxMinRate"),
    (
        {"G": 2},
        Objective(form=WeightedSum(floor=(1.0, 2.0))),
        None,
        GENERAL,
        "MaxMinRate Penalties EqualRates",
    ),
    ({"G": 2, "access": "rsma"}, MAX_MIN, None, GENERAL, "LowerPower Sdma Noma OneStream"),
    ({"M": 2, "G": 3, "access": "rsma"}, POWER, None, GENERAL, "Sdma OneStream FewPrivateStreams"),
    ({"targets": 1, "illumination_dbm": -70}, MAX_MIN, None, GENERAL, "NoTargets TargetsAsUsers"),
    ({"radiation": "switched", "access": "oma"}, MAX_MIN, None, GENERAL, "PlainerAntennas"),
    ({"G": 4, "combining": "division"}, MAX_MIN, None, GENERAL, "LowerPower PresetPowers"),
    ({"G": 4, "combining": "division"}, MAX_MIN, DIGITAL, (WEIGHTED, Beamformer.MAX_MIN), "LowerPower"),
    ({"link": "uplink", "power_control": True}, MAX_MIN, None, GENERAL, "FullPower Downlink"),
    (
        {"G": 2},
        Objective(form=None, reads_design=True, warm_start=((1.0,),)),
        None,
        GENERAL,
        "MaxMinRate FewerGroups HeldDesign GivenPositions",
    ),
    ({"G": 2, "access": time_shares.rates}, MAX_MIN, DIGITAL, GENERAL, "LowerPower Sdma Oma OneStream"),
]
SMALL = {"M": 2, "N": 2, "K": 2, "G": 2, "L": 40}
ONE = {"effort": 0.05, "baseline": "none", "realizations": 1, "n_jobs": 1}


@pytest.mark.parametrize(("keys", "objective", "given", "methods", "names"), PLANS)
def test_the_plan_names_the_methods_and_the_warm_starts(keys, objective, given, methods, names):
    plan = plan_for(System(**keys), objective, given)
    assert (plan.search, plan.beamformer) == methods
    assert [type(each).__name__ for each in warm_starts_for(plan)] == names.split()


def test_every_warm_start_is_in_one_of_those_plans():
    assert {type(each).__name__ for each in WARM_STARTS} == {
        name for *_, names in PLANS for name in names.split()
    }


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({"targets": 1, "illumination_dbm": -75}, {}),
        ({}, {"objective": "sum_rate", "objective_options": {"floor": [0.1, 0.2]}}),
    ],
)
def test_no_simpler_problem_is_solved_twice(monkeypatch, keys, options):
    solved, annealed = [], run.annealed

    def counted(system, layouts, *arguments):
        solved.append((system, layouts.objective.form, layouts.noise_dbm.tobytes(), layouts.seed))
        return annealed(system, layouts, *arguments)

    monkeypatch.setattr(run, "annealed", counted)
    pinchcast.simulate(System(**SMALL | keys), "anneal", **ONE | options)
    assert len(set(solved)) == len(solved) > 2


def differs_by_layout(number, users, antennas):
    return np.exp(-0.01 * (1 + number) * np.abs(users[:, :1] - antennas.points[:, 0]))


@pytest.mark.parametrize("factor", [None, differs_by_layout])
def test_the_max_min_starts_of_a_chunk_are_one_search_with_the_results_of_single_ones(monkeypatch, factor):
    system, groups = System(M=2, N=2, G=2, L=20), np.array([[0, 1, 0, 1], [1, 0, 0, 0], [1, 1, 1, 0]])
    objective = Objective("sum_rate", sum_rate.value, WeightedSum())
    layouts = replace(sample_layouts(system, 3, first=5), groups=groups, factor=factor, objective=objective)
    sizes, search_layouts = [], weighted.search_layouts

    def counted(system, layouts, *arguments):
        sizes.append(len(layouts))
        return search_layouts(system, layouts, *arguments)

    monkeypatch.setattr(weighted, "search_layouts", counted)
    together = ao.solve(system, layouts, max_iterations=1)
    assert sizes == [3, 3]
    alone = Designs.joined([ao.solve(system, layouts.part(r, r + 1), max_iterations=1) for r in range(3)])
    np.testing.assert_equal(vars(together), vars(alone))


@pytest.mark.parametrize(
    ("keys", "cold_starts"),
    [
        ({"N": 6, "G": 1, "radiation": "switched", "L": 300}, 0),
        ({"N": 16, "L": 16, "radiation": "switched"}, 1),
        ({"K": 3, "G": 3, "access": "rsma"}, 1),  # with more groups than waveguides, it is always poor
    ],
)
def test_a_random_start_is_annealed_only_if_the_warm_start_was_poor(monkeypatch, keys, cold_starts):
    calls, cold_runs = [], GeneralSearch._cold_runs
    monkeypatch.setattr(GeneralSearch, "_cold_runs", lambda *given: calls.append(1) or cold_runs(*given))
    pinchcast.simulate(System(**SMALL | keys), "anneal", **ONE | {"effort": 0.2})
    assert len(calls) == cold_starts


@pytest.mark.parametrize("weakest", [0, 1e-170])
@pytest.mark.parametrize("is_divided", [False, True])
def test_a_beam_of_zero_power_comes_back_at_the_same_total_power(weakest, is_divided):
    system = System(**SMALL, combining="division" if is_divided else "multiplex")
    design = Variables(no_positions(1)[0], np.diag([0.03, weakest]).astype(complex))
    channel = 1e-4 * random_channel(np.random.default_rng(0), 2, 2)
    start = Candidate(system, sample_layouts(system, 1), design, channel)
    w = restore_zero_beams(start).design.beamformer
    assert np.linalg.norm(w) == pytest.approx(0.03)
    assert np.linalg.norm(w[:, 1]) > 1e-3
    assert (w[0, 1] == 0) == is_divided


def test_a_trace_begins_with_the_search_of_a_warm_start_that_is_a_special_case():
    options = {"baseline": "none", "realizations": 1}
    plain, split = (
        pinchcast.simulate(System(M=2, N=4, G=2, Pt_dbm=15, access=each), "ao", **options).trace[0]
        for each in ("sdma", "rsma")
    )
    steps = np.unique(plain)
    assert len(steps) > 3
    assert split[: len(steps)] == pytest.approx(steps)


@pytest.mark.slow
def test_the_trace_of_rate_splitting_with_a_target_rises_to_the_result():
    system = System(M=2, N=4, G=2, Pt_dbm=15, access="rsma", targets=1, illumination_dbm=-60)
    found = pinchcast.simulate(system, "anneal", effort=0.1, baseline="none", realizations=2)
    for trace, value in zip(found.trace, found.value, strict=True):
        assert len(np.unique(trace)) > 3
        assert (np.diff(trace) >= -1e-9).all()
        assert trace[0] + 0.05 < trace[-1] == value

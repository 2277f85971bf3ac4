"""The general search, and each fast path against it and against the model."""

import dataclasses

import numpy as np
import pytest

import pinchcast
from benchmarks.drawn import known
from pinchcast import Design, System
from pinchcast.baselines.arrays import line
from pinchcast.errors import InfeasibleDesign
from pinchcast.model.chain import merits_of, values_of
from pinchcast.model.channel import Fixed, channel_of
from pinchcast.model.designs import Variables
from pinchcast.model.objective import LeastPower, Objective, WeightedSum
from pinchcast.model.users import sample_layouts
from pinchcast.objectives import power, secrecy, sum_rate
from pinchcast.solvers.fast import any_objective, sweeps, weighted
from pinchcast.solvers.general.beam_unknowns import BeamUnknowns
from pinchcast.solvers.general.multi_start import best_beamformer
from pinchcast.solvers.general.score import Candidate
from pinchcast.solvers.general.search import GeneralSearch
from pinchcast.solvers.plan import plan_for
from pinchcast.solvers.shared.beamforming import optimised
from pinchcast.solvers.shared.fallbacks import Fallbacks

OBJECTIVES = {
    "min_rate": Objective(),
    "sum_rate": Objective("sum_rate", sum_rate.value, WeightedSum()),
    "floor": Objective(
        "sum_rate", lambda outcome: sum_rate.value(outcome, floor=0.3), WeightedSum(floor=0.3)
    ),
    "power": Objective(
        "power", lambda outcome: power.value(outcome, 0.5), LeastPower(0.5), lower_is_better=True
    ),
    "secrecy": Objective("secrecy", secrecy.value, WeightedSum(secret=True)),
    "plug-in": Objective("efficiency", lambda outcome: known.efficiency(outcome) / 100, None),
}
PROBLEMS = [
    *((name, {"G": 2}) for name in ("min_rate", "sum_rate", "floor", "power", "plug-in")),
    *((name, {"G": 3, "access": "noma"}) for name in ("min_rate", "floor", "power")),
    *((name, {"G": 3, "link": "uplink"}) for name in ("min_rate", "sum_rate")),
    ("min_rate", {"G": 3, "link": "uplink", "access": "noma"}),
    ("secrecy", {"eavesdroppers": 1}),
]


def problem(name, keys, count=2):
    system = System(**{"M": 2, "N": 3, "K": 3, "L": 150} | keys)
    return system, dataclasses.replace(sample_layouts(system, count), objective=OBJECTIVES[name])


@pytest.mark.parametrize(("name", "keys"), PROBLEMS)
@pytest.mark.parametrize("radiation", ["equal", "proportional"])
def test_the_kernels_own_value_is_the_models(name, keys, radiation):
    system, layouts = problem(name, keys | {"radiation": radiation})
    found = weighted.search_layouts(system, layouts, system.grid, sweeps.alternate(system, layouts, 12, 1e-4))
    assert not found.fallbacks.any()  # a value that the model had to replace would count here
    ends = found.trace[np.arange(len(layouts)), found.iterations - 1]
    assert ends == pytest.approx(values_of(system, layouts, found), rel=1e-9)


def test_a_kernel_that_disagrees_with_the_model_is_counted(monkeypatch):
    system, layouts = problem("sum_rate", {"G": 2})
    values = weighted.Translation.values
    monkeypatch.setattr(weighted.Translation, "values", lambda self, merits: 1.0001 * values(self, merits))
    found = weighted.search_layouts(system, layouts, system.grid, sweeps.alternate(system, layouts, 3, 0))
    assert found.fallbacks.tolist() == [1, 1]
    assert found.trace[:, -1] == pytest.approx(values_of(system, layouts, found), rel=1e-12)


@pytest.mark.parametrize("chains", [6, 2])
@pytest.mark.parametrize(("name", "keys"), [each for each in PROBLEMS if "link" not in each[1]])
@pytest.mark.slow
def test_on_a_fixed_array_the_general_search_and_the_kernels_agree(name, keys, chains):
    system, layout = problem(name, keys | {"Pt_dbm": 10}, count=1)
    array = Fixed(line(system, 6)[None], chains)
    channel = channel_of(system, layout.receivers, array)
    fast = optimised(system, layout, array, channel, np.ones(1, np.uint64)).designs
    plan = plan_for(system, layout.objective, array)
    general = best_beamformer(plan, layout, channel[0], [], Fallbacks(), np.random.default_rng(0))
    beams = general.beams(system).reshape(chains, -1, system.G)
    assert np.abs(beams) == pytest.approx(np.abs(beams[:, :1]) * np.ones(beams.shape))
    assert name == "power" or np.linalg.norm(beams) ** 2 <= system.power * (1 + 1e-9)
    merits = [merits_of(system, layout, channel, each)[0] for each in (general, fast)]
    assert merits[0] == pytest.approx(merits[1], rel=0.03, abs=0.03)


def test_the_general_search_takes_over_from_a_kernel_that_fails(monkeypatch):
    system, layout = problem("min_rate", {"G": 3, "access": "noma"}, count=1)
    array = Fixed(line(system, 4)[None], 4)
    arguments = system, layout, array, channel_of(system, layout, array), np.ones(1, np.uint64)
    expected = optimised(*arguments).designs
    monkeypatch.setattr(any_objective, "_unit", lambda beams: np.nan * beams)
    found = optimised(*arguments).designs
    assert found.fallbacks.tolist() == [1]
    merits = [merits_of(system, layout, arguments[3], each)[0] for each in (found, expected)]
    assert merits[0] == pytest.approx(merits[1], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "options", "loss"),
    [
        ({}, {}, 0.02),
        ({"G": 2, "Pt_dbm": -20}, {}, 0.08),
        ({"G": 3, "access": "noma"}, {}, 0.03),
        ({"link": "uplink", "M": 3}, {"objective": "sum_rate"}, 0.005),
        (
            {"combining": "select", "waveguides": "segmented", "radiation": "proportional"},
            {"channel": "obstacles"},
            0.05,
        ),
    ],
)
def test_the_general_search_comes_near_the_fast_paths_by_annealing(monkeypatch, keys, options, loss):
    system = System(**{"M": 2, "N": 4, "K": 3, "L": 200} | keys)
    options = options | {"baseline": "none", "realizations": 2, "n_jobs": 1, "effort": 0.3}

    def mean(fast_paths):
        return pinchcast.simulate(system, "anneal", fast_paths=fast_paths, **options).value.mean()

    fast, general = mean(True), mean(False)
    monkeypatch.setattr(GeneralSearch, "_run", lambda self, sweeper, start, ends, sweeps: [start])
    assert mean(False) < (1 - loss) * fast <= general


@pytest.mark.slow
def test_off_the_grid_the_general_search_gains_nearly_as_much_as_the_fast_path():
    system, options = System(M=2, N=4, K=3, L=200), {"baseline": "none", "realizations": 2, "effort": 0.3}
    on_grid, fast, general = (
        pinchcast.simulate(system, "anneal", **options | keys).value.mean()
        for keys in ({}, {"continuous": True}, {"continuous": True, "fast_paths": False})
    )
    assert on_grid < 0.98 * fast <= general


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_a_design_keeps_its_own_decoding_order(link):
    system, users, rates = System(M=1, N=1, K=2, G=2, access="noma", link=link), [(5, 1), (25, -1)], []
    for order in ([0, 1], [1, 0]):

        def ordered(problem, order=order):
            x, w = [[8.0]], np.sqrt([[0.8e-3, 0.2e-3]])
            return Design(x, w, trace=[problem.value(x, w, order)], decoding_order=order)

        found = pinchcast.solve(system, users, ordered)
        assert found.decoding_order.tolist() == order
        rates.append(found.user_rates)
    assert rates[1][0] > rates[0][0] + 0.1  # user 0 gains if the other message is cancelled first


@pytest.mark.parametrize(
    ("access", "order", "message"),
    [
        ("noma", [0, 0], "each of the messages"),
        ("noma", [0.5, 1], "each of the"),
        ("sdma", [0, 1], "cancels no"),
    ],
)
def test_a_decoding_order_that_cannot_be_used_is_refused(access, order, message):
    def ordered(problem):
        return Design(problem.start_positions, problem.start_beamformer, decoding_order=order)

    with pytest.raises(InfeasibleDesign, match=message):
        pinchcast.solve(System(M=1, N=1, K=2, G=2, access=access), [(5, 1), (25, -1)], ordered)


def test_steps_in_the_dual_uplink_keep_the_power_limit_at_an_extreme_snr():
    system, array = System(M=2, N=2, K=3, G=3, Pt_dbm=100), Fixed(np.ones((1, 4, 3)), chains=2)
    rng = np.random.default_rng(0)
    channel, w = 1e-4 * rng.normal(size=(3, 4, 2)) @ [1, 1j], np.full((4, 3), np.sqrt(system.power / 12) + 0j)
    start = Candidate(system, sample_layouts(system, 1), Variables(np.zeros(0), w), channel, array)
    unknowns = BeamUnknowns(start, limited=True)
    steps = {name: rng.normal(size=(50, len(bounds))) for name, bounds in unknowns.bounds.items()}
    powers = np.linalg.norm(unknowns.beams(steps | {"power": np.zeros((50, 1))}), axis=(1, 2)) ** 2
    assert powers.max() <= system.power * (1 + 1e-9)
    assert powers.min() >= 0.9 * system.power

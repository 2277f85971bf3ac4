"""Plug-ins that read the design, declare variables of their own, or follow the constraints."""

import numpy as np
import pytest

import pinchcast
from examples import cramer_rao, time_shares
from pinchcast import Bounded, Constrained, Design, Fractions, PinchcastError, System, UsageError, with_traits

SMALL = {"M": 2, "N": 3, "K": 2, "L": 60, "Pt_dbm": 10}
X = np.array([[20.0, 3.0, 12.0], [5.0, 25.0, 9.0]])
USERS = [(4.0, 1.0), (22.0, -2.0)]


def simulate(algo="anneal", baseline="none", realizations=1, options=None, **keys):
    own = {key: keys.pop(key) for key in ("objective", "access") if key in keys} | (options or {})
    own |= {"effort": 0.01} if algo == "anneal" else {}
    system = System(**SMALL | keys)
    return pinchcast.simulate(system, algo, baseline=baseline, realizations=realizations, n_jobs=1, **own)


@with_traits(reads_design=True)
def checking(outcome):
    """In every call, the design must explain the rates. Only a search's smoothing and scaling may differ."""
    system, points, K = outcome.system, outcome.points, len(outcome.users)
    assert points.shape[:-2] == outcome.power.shape
    distance = np.linalg.norm(outcome.receivers[:, None] - points[..., None, :, :], axis=-1)
    waves = np.sqrt(system.eta) * np.exp(-2j * np.pi * distance / system.wavelength) / distance
    direct = waves @ outcome.radiated.reshape(*points.shape[:-1], -1)
    through = outcome.channel @ outcome.beamformer.reshape(*outcome.channel.shape[:-2], -1, system.beam_count)
    if outcome.power.shape != (8,):  # those measure the units, on designs that are changed part by part
        scale = np.abs(through).max() / np.abs(direct).max()
        assert np.abs(through - scale * direct).max() <= 1e-6 * np.abs(through).max()
    assert outcome.positions is None or (np.diff(outcome.positions) > 0).all()
    return outcome.rates[..., :K].min(axis=-1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "baselines"),
    [
        ({"G": 2, "targets": 1, "user_height": [0, 1]}, ["hybrid", "zf", "uniform"]),
        ({"radiation": "switched", "L": 8, "feed_x": 9, "loss_db_per_m": 0.2}, "none"),
        ({"radiation": "adjustable", "N": 2}, "none"),
        ({"radiation": "proportional", "feed_x": [0, 30], "eavesdroppers": 1}, "distributed"),
        ({"link": "uplink", "access": "noma", "power_control": True, "N": 1}, "conventional"),
    ],
)
def test_every_search_shows_the_objective_the_design_that_it_scores(keys, baselines, quick_searches):
    found = simulate(baseline=baselines, realizations=1 + ("G" in keys), objective=checking, **keys)
    assert found.value == pytest.approx(found.rate)


@pytest.mark.slow
def test_a_constraint_on_the_positions_gives_the_design_for_a_shorter_waveguide():
    """The unit of the margin does not matter."""

    def within(outcome, unit=1.0):
        x = outcome.positions.reshape(*outcome.positions.shape[:-2], -1)
        return Constrained(outcome.group_rates[..., 0], unit * (12.25 - x))

    short = pinchcast.solve(System(**SMALL | {"Dx": 12, "L": 25}), USERS, "anneal")
    for unit in (1.0, 1e-6):
        keys = {"objective": with_traits(reads_design=True)(within), "objective_options": {"unit": unit}}
        plan = pinchcast.solve(System(**SMALL | {"L": 61}), USERS, "anneal", effort=0.1, **keys)
        assert plan.positions.max() <= 12.25
        assert plan.value > short.rate - 0.2


@with_traits(reads_design=True, warm_start=lambda system, options: options["previous"])
def with_a_cost_for_moving(outcome, previous):
    return outcome.group_rates[..., 0] - 10 * np.abs(outcome.positions - np.sort(previous)).sum(axis=(-2, -1))


@pytest.mark.slow
def test_a_design_is_no_worse_than_the_warm_start_that_its_objective_names():
    keys = {"objective": with_a_cost_for_moving, "effort": 0.01}
    staying = pinchcast.solve(System(**SMALL), USERS, "fixed", positions=X).rate
    plan = pinchcast.solve(
        System(**SMALL), USERS, "anneal", objective_options={"previous": X.tolist()}, **keys
    )
    assert plan.value >= staying - 1e-3
    with pytest.raises(UsageError, match="is not feasible: the position 31 m"):
        pinchcast.solve(System(M=1, N=1), USERS, "anneal", objective_options={"previous": [[31]]}, **keys)


@pytest.mark.slow
def test_the_cramer_rao_bound_is_met_by_pass_and_an_array():
    """The bound is computed again, from differences of the model's own channel."""
    system, error_mm = System(**SMALL | {"N": 4, "targets": 1, "Pt_dbm": 30}), 0.1
    keys = {"baseline": "distributed", "realizations": 1, "n_jobs": 1, "effort": 0.05}
    found = pinchcast.simulate(
        system, "anneal", objective=cramer_rao.value, objective_options={"error_mm": error_mm}, **keys
    )
    free = pinchcast.simulate(system, "anneal", **keys)
    moved = found.targets[0] + 1e-7 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    signals = pinchcast.physics.channel(system, moved, found.positions[0]) @ found.beamformer[0]
    jacobian = (signals[::2] - signals[1::2])[None] / 2e-7
    fisher = 2 * (jacobian.conj().T @ jacobian).real / 1e-12
    assert 1000 * np.trace(np.linalg.inv(fisher)) ** 0.5 <= error_mm * 1.001
    for own, unconstrained in (
        (found, free),
        (found.baselines["distributed"], free.baselines["distributed"]),
    ):
        assert unconstrained.rate - 1 < own.value <= unconstrained.bound


@pytest.mark.slow
def test_optimised_time_shares_are_never_below_oma_and_reach_the_optimum():
    keys = {"baseline": ["conventional", "zf"], "realizations": 2, "G": 2, "noise_dbm": [-90, -70]}
    own, equal = simulate(access=time_shares.rates, **keys), simulate(access="oma", **keys)
    assert (own.rate > equal.rate).all()
    for name, scores in own.baselines.items():
        assert (scores.rate > equal.baselines[name].rate).all()
    gains = (np.abs(pinchcast.physics.channel(System(**SMALL), own.users, own.positions)) ** 2).sum(axis=-1)
    time, power = np.meshgrid(np.linspace(0.001, 0.999, 1000), np.geomspace(1e-4, 0.999, 1000))
    for (first, second), rate in zip(gains * [1e10, 1e8], own.rate, strict=True):
        rates = (
            time * np.log2(1 + first * power / time),
            (1 - time) * np.log2(1 + second * (1 - power) / (1 - time)),
        )
        assert rate == pytest.approx(np.minimum(*rates).max(), abs=0.01)


@with_traits(variables={"x": Bounded(2, [-1, 0], [3, 1e-6])})
def two_peaks(outcome):
    """The middle of the first range is on the lower peak. The second is best at its end, and NaN beyond."""
    first, second = np.moveaxis(outcome.variables["x"], -1, 0)
    peaks = np.exp(-20 * (first - 1) ** 2) + 2 * np.exp(-20 * (first - 2.5) ** 2)
    return outcome.group_rates.min(axis=-1) + peaks - (1 - 1e6 * second) ** 1.5


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"link": "uplink", "access": "noma"}])
def test_an_objectives_variables_reach_their_global_optimum_for_pass_and_arrays(keys):
    baselines = ["conventional", "uniform"] if keys else ["hybrid", "zf"]
    found, plain = (simulate(baseline=baselines, objective=each, **keys) for each in (two_peaks, "min_rate"))
    for own, known in zip(
        (found, *found.baselines.values()), (plain, *plain.baselines.values()), strict=True
    ):
        assert own.variables["x"][0] == pytest.approx([2.5, 1e-6], rel=1e-2)
        assert own.value > known.rate + 2 - 1e-3


@pytest.mark.slow
def test_an_objective_reads_the_variables_of_the_access_scheme():
    def short_first_slot(outcome):
        return Constrained(outcome.group_rates.min(axis=-1), 0.2 - outcome.variables["time"][..., :1])

    keys = {"objective": short_first_slot, "access": time_shares.rates, "positions": X}
    assert pinchcast.solve(System(**SMALL, G=2), USERS, "fixed", **keys).variables["time"] == pytest.approx(
        [0.2, 0.8], abs=1e-3
    )


@pytest.mark.slow
def test_the_least_power_with_time_shares_is_below_that_of_oma():
    keys = {"objective": "power", "objective_options": {"rate": [1, 5]}, "positions": X}
    own, equal = (
        pinchcast.solve(System(**SMALL, G=2), USERS, "fixed", access=each, **keys)
        for each in (time_shares.rates, "oma")
    )
    assert own.value < equal.value - 5
    assert own.user_rates == pytest.approx([1, 5], abs=0.01)


def problem_of(**keys):
    """The ``Problem`` that a plug-in gets."""
    seen = []
    simulate(lambda problem: seen.append(problem) or Design(X, problem.start_beamformer), **keys)
    return seen[0]


def test_an_algorithm_passes_and_returns_variables():
    problem = problem_of(G=2, access=time_shares.rates)
    w, times = problem.start_beamformer, np.array([[0.5, 0.5], [0.1, 0.9]])
    values = problem.value(X, w, variables={"time": times})
    assert values[0] == problem.value(X, w) == pytest.approx(problem_of(G=2, access="oma").value(X, w))
    given = simulate(lambda _: Design(X, w, variables={"time": times[1]}), G=2, access=time_shares.rates)
    assert given.value[0] == pytest.approx(values[1])
    assert given.variables["time"].tolist() == [[0.1, 0.9]]
    best = problem.best_design(X)
    assert problem.value(X, best.beamformer, variables=best.variables) == pytest.approx(problem.value(X))


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"time": [0.5, 0.6]}, "add up to 1"),
        ({"time": [1.0]}, r"give \(..., 2\)"),
        ({"time": [np.nan, 1]}, "NaN"),
        ({"times": [0.5, 0.5]}, r"which are \['time'\]"),
        ([0.5, 0.5], "give a dict"),
    ],
)
def test_wrong_values_of_a_variable_are_refused(variables, cause):
    with pytest.raises(PinchcastError, match=cause):
        simulate(lambda p: Design(X, p.start_beamformer, variables=variables), G=2, access=time_shares.rates)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"a": 3}, "give a dict"),
        ({"a b": Fractions(2)}, "letters, digits"),
        ({"a": Fractions(0)}, "size of the variable a"),
        ({"a": Bounded(1, 2, 1)}, "low below high"),
        ({"a": Bounded(2, 0, [1, 2, 3])}, "a list of 2"),
        ({"a": Bounded(1, 0, np.inf)}, "limit of the variable a"),
        ({"time": Fractions(3)}, "both declare"),
    ],
)
def test_a_wrong_declaration_is_refused(variables, cause):
    objective = with_traits(variables=variables)(lambda outcome: outcome.rates.min(axis=-1))
    with pytest.raises(UsageError, match=cause):
        simulate(G=2, access=time_shares.rates, objective=objective)


def test_what_cannot_serve_such_a_plug_in_says_so():
    with pytest.raises(UsageError, match="no single design"):
        simulate(baseline="tdma", objective=checking)
    with pytest.raises(UsageError, match="cannot design for variables=x"):
        simulate("pso", objective=two_peaks)
    with pytest.raises(UsageError, match="reads_design=True"):
        simulate(objective=lambda outcome: outcome.power * (outcome.positions is None))
    on_waveguides = with_traits(reads_design=True)(lambda outcome: -outcome.positions.sum(axis=(-2, -1)))
    with pytest.raises(PinchcastError, match=r"read outcome\.points"):
        simulate(lambda problem: Design(X, problem.start_beamformer), "conventional", objective=on_waveguides)
    over_the_batch = with_traits(reads_design=True)(lambda outcome: outcome.power - outcome.positions.max())
    with pytest.raises(PinchcastError, match="other designs in the batch"):
        simulate(objective=over_the_batch)


@pytest.mark.parametrize(
    "keys",
    [
        {"targets": 2, "illumination_dbm": -72},
        {"G": 2, "objective": "sum_rate", "options": {"objective_options": {"floor": [0.2, 0.1]}}},
        {"G": 2, "objective": "power", "options": {"objective_options": {"rate": 0.3}}},
        {"objective": lambda outcome: Constrained(outcome.power, outcome.rates - 3)},
    ],
)
def test_an_algorithm_sees_margins_that_are_negative_just_where_a_design_is_infeasible(keys):
    problem, rng = problem_of(**keys), np.random.default_rng(0)
    x, w = pinchcast.physics.place(problem.system, rng.random((200, 2, 3))), problem.start_beamformer
    margins, feasible = problem.margins(x, w), np.isfinite(problem.value(x, w))
    assert margins.shape == (200, 2)
    assert 0 < feasible.mean() < 1
    assert np.array_equal((margins >= 0).all(axis=-1), feasible)
    assert np.array_equal(problem.outcome(x, w).positions, x)


def test_the_margin_of_a_target_is_in_decibels():
    problem = problem_of(targets=1, illumination_dbm=0)
    outcome = problem.outcome(X, problem.start_beamformer)
    assert problem.margins(X, problem.start_beamformer) == pytest.approx(
        10 * np.log10(outcome.illumination) + 30
    )
    assert np.array_equal(outcome.targets, problem.targets)
    assert problem_of().margins(X).shape == (0,)
    with pytest.raises(UsageError, match="Did you mean shares"):
        problem.margins(X, share=1)


@pytest.mark.parametrize(
    ("keys", "given"),
    [
        ({"radiation": "adjustable"}, {"shares": [[0.7, 0.3, 0], [0, 0.1, 0.9]]}),
        ({"link": "uplink", "power_control": True}, {"user_powers": [1e-5, 1e-2]}),
        ({"G": 2, "access": time_shares.rates}, {"variables": {"time": [0.1, 0.9]}}),
    ],
)
def test_sampled_rates_follow_every_variable(keys, given):
    problem = problem_of(options={"position_error_mm": 1e-7, "position_error_draws": 2}, **keys)
    w = problem.start_beamformer
    assert problem.sample_rates(X, w, 3, **given) == pytest.approx(
        [problem.rate(X, w, **given)] * 3, abs=1e-4
    )
    assert abs(problem.rate(X, w, **given) - problem.rate(X, w)) > 0.01

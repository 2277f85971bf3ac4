"""The exact methods on PASS's given positions, and their parts. The arrays have oracles in ``quality/``."""

import itertools

import numpy as np
import pytest

import pinchcast
from pinchcast import Design, System
from pinchcast.model.channel import Fixed
from pinchcast.model.objective import LeastPower, Objective, WeightedSum
from pinchcast.solvers.exact import cancellation, powers
from pinchcast.solvers.plan import Exact, plan_for

MAX_MIN, RATES, SUM = Objective(), Objective(form=LeastPower((1.0, 2.0))), Objective(form=WeightedSum())
LIT, SIC = {"targets": 1, "illumination_dbm": -70}, {"link": "uplink", "access": "noma"}
ROWS = [[4.0, 9.0], [12.0, 25.0]]
EVERY = {"positions": ROWS, "baseline": "none", "realizations": 3}


@pytest.mark.parametrize(
    ("keys", "objective", "chains", "method"),
    [
        ({}, MAX_MIN, None, None),
        ({"G": 2}, MAX_MIN, None, None),
        ({"G": 4}, MAX_MIN, 4, Exact.DUALITY),
        ({"G": 4}, MAX_MIN, 2, None),
        ({"K": 2, "G": 2}, RATES, None, Exact.DUALITY),
        ({"G": 2}, RATES, None, Exact.RELAXATION),
        (LIT, MAX_MIN, 4, Exact.RELAXATION),
        (LIT | {"combining": "select"}, MAX_MIN, None, None),
        ({"G": 4, "combining": "division"}, MAX_MIN, None, Exact.POWERS),
        ({"G": 2, "access": "oma"}, SUM, 4, Exact.POWERS),
        ({"link": "uplink", "power_control": True}, MAX_MIN, None, Exact.DUALITY),
        (SIC, SUM, None, Exact.ORDER),
        (SIC | {"power_control": True}, MAX_MIN, 4, Exact.ORDER_AND_POWERS),
    ],
)
def test_the_plan_names_the_exact_method(keys, objective, chains, method):
    array = chains and Fixed(np.ones((1, 4, 3)), chains)
    assert plan_for(System(**keys), objective, array).exact is method


def test_water_filling_keeps_the_least_powers_and_gives_a_weight_of_zero_nothing_more():
    gains, weights, least = np.array([10, 5, 0.1, 100]), np.array([1, 1, 1, 0]), np.array([0, 0, 0.2, 0.1])
    assert powers.water_filling(gains, weights, least) == pytest.approx([0.4, 0.3, 0.2, 0.1])
    assert powers.water_filling(gains, weights, 4 * least) is None


def test_targets_beyond_the_limit_of_interference_have_no_powers():
    gains, groups = np.array([[4.0, 1.0], [1.0, 4.0]]), np.arange(2)
    assert powers.least_powers(gains, groups, np.full(2, 2.0)) == pytest.approx([1, 1])
    assert [powers.least_powers(gains, groups, np.full(2, sinr)) for sinr in (4.0, 5.0)] == [None, None]


@pytest.mark.parametrize("power", [-20, 20, 60])
@pytest.mark.parametrize("has_target", [False, True])
def test_waveguide_division_has_the_best_powers_of_a_fine_grid(has_target, power):
    keys = {"targets": 1, "illumination_dbm": power - 82} if has_target else {}
    system = System(M=2, N=2, K=5, G=2, combining="division", Pt_dbm=power, **keys)
    first = 1 / (1 + np.geomspace(1e-5, 1e5, 20_001))
    grid = np.eye(2) * np.sqrt(system.power * np.column_stack([first, 1 - first]))[:, None]

    def on_the_grid(problem):
        return Design(ROWS, grid[problem.value(ROWS, grid).argmax()])

    found = pinchcast.simulate(system, "fixed", **EVERY).value
    tried = pinchcast.simulate(system, on_the_grid, baseline="none", realizations=3).value
    assert np.isfinite(tried).any()
    assert found == pytest.approx(tried, rel=2e-3, nan_ok=True)
    assert not (found < tried * (1 - 1e-4)).any()


@pytest.mark.parametrize(
    ("K", "options"),
    [(4, {}), (7, {}), (4, {"objective": "sum_rate", "objective_options": {"weights": [1, 3, 2, 0]}})],
)
def test_an_uplink_at_the_full_power_has_the_best_of_all_orders(K, options):
    system, orders = System(M=2, N=2, K=K, Pt_dbm=20, **SIC), list(itertools.permutations(range(K)))
    options = options | {"channel": "rician", "channel_options": {"k_db": 0}, "seed": 1}

    def every_order(problem):
        values = problem.value(np.tile(ROWS, (len(orders), 1, 1)), problem.start_beamformer, orders)
        return Design(ROWS, problem.start_beamformer, decoding_order=orders[values.argmax()])

    def strongest_first(problem):
        return Design(ROWS, problem.best_beamformer(ROWS), trace=[problem.value(ROWS)])

    tried, own, default = (
        pinchcast.simulate(system, algo, baseline="none", realizations=3, **options).value
        for algo in (every_order, lambda problem: problem.best_design(ROWS), strongest_first)
    )
    assert pinchcast.simulate(system, "fixed", **EVERY | options).value == pytest.approx(tried)
    assert own == pytest.approx(tried)
    assert default.mean() < tried.mean() - 1e-3


def test_the_local_search_finds_the_best_of_all_orders_for_eight_users(monkeypatch):
    system = System(M=2, N=2, K=8, power_control=True, **SIC)
    options = EVERY | {"objective": "power", "objective_options": {"rate": [0.5, 2, 1, 3, 0.2, 1, 2.5, 0.7]}}
    found = pinchcast.simulate(system, "fixed", **options)
    orders = np.array(list(itertools.permutations(range(8))))
    monkeypatch.setattr(cancellation, "_moves", lambda K: orders)
    monkeypatch.setattr(cancellation, "_ALL_ORDERS_UP_TO", 8)
    assert found.value == pytest.approx(pinchcast.simulate(system, "fixed", **options).value, abs=1e-3)


def test_a_plug_in_that_takes_the_best_powers_gets_their_order():
    system = System(M=2, N=2, power_control=True, **SIC)
    options = {"objective": "power", "objective_options": {"rate": [0.5, 6, 1, 3]}}

    def own(problem):
        sent = problem.best_user_powers(ROWS)
        return Design(ROWS, problem.start_beamformer, [problem.value(ROWS)], user_powers=sent)

    found = pinchcast.simulate(system, own, baseline="none", realizations=3, **options)
    assert found.value == pytest.approx(pinchcast.simulate(system, "fixed", **EVERY | options).value)


@pytest.mark.parametrize("keys", [{"K": 2}, {"K": 2, "combining": "division"}, {"K": 2, "access": "oma"}])
def test_a_search_for_positions_ends_with_their_exact_beamformer(keys):
    system = System(M=2, N=2, G=2, L=50, **keys)
    options = {"objective": "power", "objective_options": {"rate": [0.5, 2]}, "users": [(4, 1), (20, -2)]}
    plan = pinchcast.solve(system, algo="ao", **options)
    again = pinchcast.solve(system, algo="fixed", positions=plan.positions.tolist(), **options)
    assert plan.value == pytest.approx(again.value, abs=1e-9)
    assert plan.user_rates == pytest.approx([0.5, 2], abs=1e-9)

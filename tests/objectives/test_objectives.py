"""The sum rate, the least power, secrecy and a user's own objective."""

import dataclasses
import functools

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import pinchcast
from benchmarks.drawn.known import efficiency
from pinchcast import System
from pinchcast.baselines.arrays import line
from pinchcast.errors import PinchcastError
from pinchcast.model.channel import Fixed, Pinched, channel_of, noise_units
from pinchcast.model.users import given_layouts
from tests.helpers import PUBLIC, SMALL, case, records

TWO_GROUPS = System(M=2, N=3, K=4, G=2, L=100)
simulate = functools.partial(pinchcast.simulate, baseline="none", realizations=3, n_jobs=1)


def test_the_digital_arrays_least_power_for_unicast_is_the_exact_optimum():
    system, layouts = case("multi_k4", G=4)
    layouts, target = layouts.part(0, 4), 2.0
    options = {"objective": "power", "objective_options": {"rate": target}, "max_iterations": 1}
    found = pinchcast.simulate(system, "ao", users=layouts.users, baseline="massive", n_jobs=1, **options)
    channels = channel_of(system, layouts, Fixed(line(system, 48)[None], 48)) * noise_units(system, layouts)
    for h, value in zip(channels, found.baselines["massive"].value, strict=True):
        span, w = np.linalg.qr(h.conj().T)[1].conj().T, cp.Variable((4, 4), complex=True)
        heard = span @ w
        reached = [
            cp.norm(cp.hstack([heard[k], np.ones(1)]))
            <= cp.real(heard[k, k]) * np.sqrt(1 + 1 / (2**target - 1))
            for k in range(4)
        ]
        least = cp.Problem(cp.Minimize(cp.norm(w, "fro")), reached).solve(cp.CLARABEL)
        assert value == pytest.approx(20 * np.log10(least), abs=0.01)


def test_fixed_positions_match_or_beat_a_public_wmmse_precoder():
    public = PUBLIC["weighted_sum_rate_precoder"]
    options = {"objective": "sum_rate", "objective_options": {"weights": public["inputs"]["weights"]}}
    for layout in public["layouts"]:
        system = System(M=4, N=4, K=4, G=4)
        found = pinchcast.solve(system, layout["users"], "fixed", positions=layout["positions"], **options)
        assert found.value >= layout["value"] - 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("name", "G"), [("single_k4", 1), ("multi_k4", 2), ("multi_k4", 4)])
def test_the_least_power_for_the_rate_of_max_min_is_the_power_that_it_had(name, G):
    system, layouts = case(name, G)
    users = layouts.users[:8]
    rates = pinchcast.simulate(system, "anneal", users=users, baseline="none", n_jobs=1).rate
    powers = [
        pinchcast.solve(system, each, "anneal", objective="power", objective_options={"rate": rate}).value
        for each, rate in zip(users, rates.tolist(), strict=True)
    ]
    assert np.mean(powers) <= system.Pt_dbm + 0.15


RESTATED = {
    "min_rate": lambda outcome: outcome.rates.min(axis=-1),
    "sum_rate": lambda outcome: outcome.group_rates.sum(axis=-1),
    "secrecy": lambda outcome: np.maximum(0, outcome.rates.min(axis=-1) - outcome.leak_rates.max(axis=-1)),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "system"),
    [
        ("min_rate", System(G=2)),
        ("sum_rate", System(G=4)),
        ("secrecy", System(M=1, N=8, K=3, eavesdroppers=1)),
    ],
)
def test_a_plug_in_that_restates_an_objective_does_as_well(name, system):
    built_in, own = (
        simulate(system, "anneal", objective=each, realizations=4) for each in (name, RESTATED[name])
    )
    assert own.value.mean() >= built_in.value.mean() - 0.1 * (system.G if name == "sum_rate" else 1)


def test_energy_efficiency_uses_the_best_power_which_is_less_than_the_full_one():
    found = simulate(System(M=2, N=3, L=100, Pt_dbm=30), "ao", objective=efficiency)
    for w, rate, value in zip(found.beamformer, found.rate, found.value, strict=True):
        used, powers = np.linalg.norm(w) ** 2, np.geomspace(1e-6, 1, 2000)
        assert used < 0.1
        assert value == pytest.approx(
            (np.log2(1 + (2**rate - 1) * powers / used) / (powers + 0.01)).max(), 1e-3
        )


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        ("sum_rate", {"weights": [1, 2, 3]}, "weights lists 3 values, but there are G=2"),
        ("sum_rate", {"weights": [0, 0]}, "weights are all 0"),
        ("sum_rate", {"weights": [1, -1]}, "weights"),
        ("sum_rate", {"floor": -1}, "floor"),
        ("sum_rate", {"rate": 1}, "rate"),
        ("power", {"rate": 0}, "rate"),
        ("secrecy", {}, "needs eavesdroppers"),
        ("sumrate", {}, "sum_rate"),
        (lambda outcome: outcome.power * np.nan, {}, "returned NaN"),
        (lambda outcome: outcome.power * np.inf, {}, "infinitely good"),
        (lambda outcome: outcome.rates, {}, "returned the shape"),
        (lambda outcome: outcome.rates.sum(), {}, "returned the shape"),
        (lambda outcome: outcome.power * 1j, {}, "not an array of real numbers"),
        (lambda outcome: None, {}, "NoneType"),
    ],
)
def test_bad_input_gets_an_error_that_names_it(objective, options, message):
    with pytest.raises(PinchcastError, match=message):
        simulate(TWO_GROUPS, "ao", objective=objective, objective_options=options)


@pytest.mark.parametrize(("objective", "options"), [("power", {"rate": 2}), ("sum_rate", {"floor": 2})])
def test_an_infeasible_layout_is_kept_and_marked(objective, options):
    apart, together = [(5, 1), (25, -1)], [(5, 1), (5, 1)]  # no beam separates two users at one place
    keys = {"objective": objective, "objective_options": options, "baseline": "distributed", "n_jobs": 1}
    found = pinchcast.simulate(dataclasses.replace(TWO_GROUPS, K=2), "ao", users=[apart, together], **keys)
    for scores in (found, found.baselines["distributed"]):
        assert np.isnan(scores.value).tolist() == [False, True]
        assert scores.rate[1] < 1 < 2 - 1e-8 < scores.rate[0]


def test_no_power_is_enough_where_everything_is_blocked():
    blocked = {"channel": "blockage", "channel_options": {"phi": 1000}}
    found = simulate(TWO_GROUPS, "anneal", objective="power", effort=0.01, continuous=True, **blocked)
    assert np.isnan(found.value).all()


def test_a_plug_in_sees_the_rate_0_of_a_user_whom_nothing_reaches():
    def fairness(outcome):
        return np.log(outcome.rates + 1e-20).sum(axis=-1)

    found = simulate(TWO_GROUPS, "ao", objective=fairness, channel="blockage", channel_options={"phi": 1000})
    assert found.value == pytest.approx(4 * np.log(1e-20))


def test_the_least_power_is_found_behind_a_great_loss():
    system = System(M=3, N=4, K=1, Dx=200, L=20, loss_db_per_m=1)
    found = simulate(system, "ao", objective="power", channel="blockage", seed=148, realizations=4)
    assert found.value.max() > 120
    assert found.rate == pytest.approx(4)


@pytest.mark.slow
def test_a_rate_that_needs_infinite_power_is_infeasible():
    system = System(M=1, N=1, K=2, G=2, L=20)  # on one beam, both rates approach 1 but never reach it
    keys = {"objective": "power", "objective_options": {"rate": 1}, "realizations": 20}
    found = simulate(system, "ao", baseline="uniform", **keys)
    assert np.isnan([found.value, found.baselines["uniform"].value]).all()


def test_antennas_keep_their_spacing_when_the_scan_overflows():
    system = System(M=4, N=2, K=6, G=4, L=20, waveguides="segmented", access="noma", placement="hotspot")
    blocked = {"channel": "blockage", "channel_options": {"phi": 0.6, "correlation_m": 10}}
    found = simulate(system, "ao", objective="power", objective_options={"rate": 12}, seed=100675, **blocked)
    assert (np.diff(found.positions) >= system.spacing).all()


def slots(objective, **options):
    """TDMA's value, each slot's least SNR, and each slot's power in watts, on one layout."""
    baseline = {"tdma": {"effort": 0.01}}
    found = simulate(TWO_GROUPS, "ao", baseline=baseline, objective=objective, objective_options=options)
    tdma, layout = found.baselines["tdma"], given_layouts(TWO_GROUPS, found.users[0])
    heard = [
        channel_of(TWO_GROUPS, layout, Pinched(tdma.positions[:1, g]))[0, g::2] @ tdma.beamformer[0, :, g]
        for g in range(2)
    ]
    return (
        tdma.value[0],
        np.abs(heard).min(axis=1) ** 2 / 1e-12,
        np.linalg.norm(tdma.beamformer[0], axis=0) ** 2,
    )


@pytest.mark.parametrize(
    ("objective", "options", "expected"),
    [
        ("min_rate", {}, lambda rates: 1 / (1 / rates).sum()),
        ("sum_rate", {"weights": [1, 3]}, lambda rates: rates @ [1, 3] / 2),
        ("sum_rate", {"weights": [1, 3], "floor": 1}, lambda rates: 1 + 3 * rates[1] * (1 - 1 / rates[0])),
        ("sum_rate", {"floor": 20}, lambda rates: np.nan),
        (RESTATED["min_rate"], {}, lambda rates: 1 / (1 / rates).sum()),
        (RESTATED["sum_rate"], {}, np.mean),
    ],
)
def test_tdma_shares_the_time_for_the_objective(objective, options, expected):
    value, snrs, _ = slots(objective, **options)
    assert value == pytest.approx(expected(np.log2(1 + snrs)), nan_ok=True)


def test_tdma_shares_the_time_for_the_least_mean_power():
    value, snrs, watts = slots("power", rate=2)

    def mean_power_dbm(share):
        shares = np.array([share, 1 - share])
        return 30 + 10 * np.log10(shares @ ((2 ** (2 / shares) - 1) * watts / snrs))

    assert value == pytest.approx(minimize_scalar(mean_power_dbm, bounds=(0.05, 0.95)).fun, abs=1e-6)


@pytest.mark.slow
def test_only_keys_that_change_the_results_make_a_new_run(cli, store, without_plots):
    def runs_after(*keys):
        cli(*SMALL, "realizations=1", "N=2", "n_jobs=1", *keys)
        return len(records())

    assert (
        runs_after()
        == runs_after("objective=min_rate", "eavesdroppers=0", "access=sdma", "link=downlink")
        == 1
    )
    assert runs_after("objective=power") == runs_after("objective=power", "Pt_dbm=10") == 2
    others = ["objective=power objective.rate=1", "objective=sum_rate", "eavesdroppers=1", "G=2"]
    for count, keys in enumerate([*others, "G=2 access=noma", "link=uplink"], 3):
        assert runs_after(*keys.split()) == count, keys


@pytest.mark.slow
def test_unicast_at_the_limit_of_its_interference_is_infeasible():
    system = System(M=3, N=2, K=6, G=6, L=50)  # three beams give six users the rate 1 only at infinite power
    keys = {"objective": "power", "objective_options": {"rate": 1}, "channel": "rician", "realizations": 12}
    found = simulate(system, "ao", baseline="uniform", max_iterations=1, **keys)
    assert np.isnan([found.value, found.baselines["uniform"].value]).all()

"""No search ends below a design that is known: that of a simpler problem, or an optimum found another way."""

import dataclasses

import numpy as np
import pytest

import pinchcast
from benchmarks.drawn import known
from pinchcast import Design, System, UsageError


def stay(problem):
    return Design(problem.start_positions, problem.start_beamformer)


def scores(system, scheme, realizations, **options):
    """The results of an algorithm, or of a baseline beside an algorithm that does nothing."""
    options |= {"realizations": realizations, "n_jobs": 1}
    if scheme in ("ao", "anneal") or callable(scheme):
        return pinchcast.simulate(system, scheme, baseline="none", **options)
    return pinchcast.simulate(system, stay, baseline=scheme, **options).baselines[scheme]


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "power"), [("hybrid", 30), ("hybrid", 0), ("ao", 30)])
def test_a_sum_rate_is_no_less_than_that_of_the_max_min_design_on_every_layout(scheme, power):
    system = System(G=4, Pt_dbm=power)
    fair, greedy = (scores(system, scheme, 6, objective=name) for name in ("min_rate", "sum_rate"))
    assert (greedy.value - 4 * fair.rate).min() >= -1e-3


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["anneal", "ao", "uniform"])
def test_a_sum_rate_is_no_less_than_that_of_serving_the_user_nearest_to_each_waveguide(scheme):
    system = System(K=16, G=16, Dy=20, h=3)
    nearest = known.nearest_groups(system, scores(system, stay, 6).users)
    everyone = scores(system, scheme, 6, objective="sum_rate")
    few = scores(dataclasses.replace(system, K=4, G=4), scheme, 6, objective="sum_rate", users=nearest)
    assert everyone.value.mean() >= few.value.mean() - 4 * 0.05


@pytest.mark.parametrize("scheme", ["conventional", "uniform", "ao"])
@pytest.mark.slow
def test_two_superposed_messages_keep_gaining_at_very_high_powers(scheme):
    systems = [System(M=2, N=4, L=200, G=2, access="noma", Pt_dbm=power) for power in (70, 80, 90, 100)]
    rates = [scores(system, scheme, 10).rate.mean() for system in systems]
    # The two messages share the log₂ 10 bit/s/Hz that each 10 dB bring.
    assert np.diff(rates) == pytest.approx(np.log2(10) / 2, abs=0.15)


@pytest.mark.parametrize("scheme", ["conventional", "massive", "distributed"])
def test_a_digital_arrays_least_power_for_unicast_is_the_convex_optimum(scheme):
    system = System(N=4, L=200, K=6, G=6)
    channels = [known.array_channel(system, scheme, users) for users in scores(system, stay, 8).users]
    optima = [known.least_unicast_power(channel, 1.5) for channel in channels]
    found = scores(system, scheme, 8, objective="power", objective_options={"rate": 1.5})
    assert found.value == pytest.approx(optima, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "floors"), [("anneal", [2, 13.8]), ("massive", [2, 13])])
def test_an_objective_that_is_infinitely_bad_below_floors_is_as_feasible_as_a_penalty(scheme, floors):
    system, options = System(G=2, N=6, Pt_dbm=20), {"objective_options": {"floors": floors}}
    options |= {"effort": 0.2} if scheme == "anneal" else {}
    wall = scores(system, scheme, 10, objective=known.walled, **options)
    reachable = (scores(system, scheme, 10, objective=known.penalised, **options).value >= 0).sum()
    assert reachable >= 5
    assert np.isfinite(wall.value).sum() >= reachable - 1


@pytest.mark.parametrize("access", ["sdma", "noma"])
@pytest.mark.parametrize("algo", ["ao", "anneal"])
@pytest.mark.parametrize(("M", "N", "K", "L"), [(2, 1, 3, 30), (1, 4, 4, 12)])
@pytest.mark.slow
def test_an_uplink_with_more_users_than_waveguides_is_near_the_best_placement(
    M, N, K, L, algo, access, fewer_restarts
):
    system = System(M=M, N=N, K=K, L=L, Pt_dbm=20, link="uplink", access=access)
    best = scores(system, known.enumerated, 3)
    assert scores(system, algo, 3).value.mean() >= 0.99 * best.value.mean()


@pytest.mark.parametrize("objective", ["min_rate", "sum_rate"])
def test_every_sweep_of_ao_counts_and_is_in_the_trace(objective):
    system = System(G=2, N=6, Pt_dbm=20)
    one, two, many = (scores(system, "ao", 6, objective=objective, max_iterations=n) for n in (1, 2, 50))
    assert (one.iterations.max(), two.iterations.max()) == (1, 2)
    assert one.value.mean() + 0.01 < two.value.mean() < many.value.mean() - 0.01
    assert many.trace[:, 0].mean() < many.value.mean() - 0.1


@pytest.mark.parametrize("scheme", ["ao", "uniform"])
def test_an_uplink_designed_for_line_of_sight_keeps_its_decoding_order_on_the_true_channel(scheme):
    system = System(N=4, L=200, Pt_dbm=20, link="uplink", access="noma")
    planned = scores(system, scheme, 10)
    faded = scores(system, scheme, 10, csi="los", channel="rician", channel_options={"k_db": 20})
    assert faded.decoding_order.tolist() == planned.decoding_order.tolist()


def test_keeping_the_decoding_order_keeps_most_of_the_uplinks_rate():
    system = System(N=4, L=200, Pt_dbm=20, link="uplink", access="noma")
    faded = scores(system, "ao", 40, csi="los", channel="rician", channel_options={"k_db": 20})
    assert faded.rate.mean() >= 8.5


def haze(links, alpha=0.05):
    return np.exp(-alpha * links.distance)


WALL = {"channel": "obstacles", "channel_options": {"cylinders": [[15, 0, 8, 4, 4000]]}}
THICK_HAZE = {"channel": haze, "channel_options": {"alpha": 0.1}}
EXTREMES = {
    "uplink at 220 dB": ({"link": "uplink", "Pt_dbm": 100, "noise_dbm": -120}, {}),
    "obstacle of 4000 dB": ({}, WALL),
    "obstacle of 4000 dB, groups": ({"G": 2}, WALL),
    "haze over 10 km": ({"Dx": 1e4}, {"channel": haze}),
    "thick haze over 10 km": ({"Dx": 1e4}, THICK_HAZE),
    "thick haze over 10 km, groups": ({"Dx": 1e4, "G": 2}, THICK_HAZE),
}


@pytest.mark.parametrize("case", EXTREMES)
@pytest.mark.slow
def test_an_extreme_job_gives_rates_or_is_refused_as_a_mistake_in_the_input(case):
    keys, options = EXTREMES[case]
    try:
        results = pinchcast.simulate(
            System(M=2, N=4, L=200, **keys), "ao", realizations=30, n_jobs=1, **options
        )
    except UsageError as refusal:
        message = str(refusal)
        assert any(key in message for key in (*keys, *options, *options.get("channel_options", ()))), message
    else:
        rates = np.array([results.rate, *(each.rate for each in results.baselines.values())])
        assert (np.isfinite(rates) & (rates >= 0)).all()


@pytest.mark.slow
def test_a_low_floor_is_not_given_up_for_the_other_groups_rate():
    system, options = System(M=1, N=4, G=2, L=100, Pt_dbm=20), {"objective_options": {"floors": [0.2, 1.1]}}
    assert np.isfinite(scores(system, "ao", 4, objective=known.walled, **options).value).all()

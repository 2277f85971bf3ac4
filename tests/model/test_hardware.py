"""Switched and adjustable antennas, waveguide division, power control, and baselines with their own w."""

import dataclasses
import itertools

import numpy as np
import pytest

import pinchcast
from benchmarks.drawn import known
from examples import efficiency
from pinchcast import Antennas, Design, PinchcastError, System, UsageError
from tests.helpers import paper_case

USERS = np.array([(4, 1), (9, -2), (20, 0), (26, 2)], float)
ROWS = [[4, 9], [9, 20], [4, 26]]
ONE = {"baseline": "none", "realizations": 2, "n_jobs": 1}


def stay(problem):
    return Design(problem.start_positions, problem.start_beamformer)


def best_subset(problem):
    """Scores every subset of at most N grid points on one waveguide, by a plain sum."""
    system, terms = problem.system, problem.terms(problem.system.grid.points)[:, 0]
    on = np.array([each for each in itertools.product((0, 1), repeat=system.L) if 0 < sum(each) <= system.N])
    gains = np.abs(on @ terms.T) ** 2 * system.N / on.sum(axis=1, keepdims=True)
    return np.log2(1 + gains.min(axis=1).max() * system.power / 1e-12)


@pytest.mark.parametrize(("algo", "N"), [("anneal", 12), ("ao", 12), ("fixed", 12), ("anneal", 6), ("ao", 4)])
@pytest.mark.slow
def test_switched_antennas_find_the_best_subset(algo, N):
    system, optima = System(M=1, N=N, L=12, Dx=11, radiation="switched"), {}
    options = {"anneal": {"effort": 0.1}, "fixed": {"positions": [list(range(12))]}}.get(algo, {})
    pinchcast.simulate(
        system,
        lambda problem: optima.update({problem.users[0, 0]: best_subset(problem)}) or stay(problem),
        **ONE,
    )
    found = pinchcast.simulate(system, algo, **options, **ONE)
    assert found.rate == pytest.approx([*optima.values()], abs=1e-6)
    on = np.count_nonzero(found.shares, axis=-1, keepdims=True)
    assert found.shares == pytest.approx((found.shares > 0) / on)


def test_switched_antennas_reach_the_optima_that_a_public_matching_misses():
    system, options, rows = paper_case("switched_least_power")
    for row in rows:
        plan = pinchcast.solve(system, row["users"], "anneal", effort=0.05, **options)
        assert plan.value == pytest.approx(row["dbm"], abs=1e-4)


@pytest.mark.slow
def test_one_users_shares_have_their_closed_form():
    """For the best common phase θ, an antenna's amplitude is the positive part of Re(term · exp(−jθ))."""
    system, x, terms = System(M=2, N=5, radiation="adjustable"), [[2, 5, 7, 8, 14], [1, 6, 7, 9, 20]], []
    pinchcast.solve(system, USERS[1:2], lambda problem: terms.append(problem.terms(x)[0]) or stay(problem))
    amplitudes = np.maximum(
        (np.exp(1j * np.linspace(0, 2 * np.pi, 20_000))[:, None, None] * terms[0]).real, 0
    )
    best = amplitudes[(amplitudes**2).sum(axis=-1).argmax(axis=0), [0, 1]] ** 2
    plan = pinchcast.solve(system, USERS[1:2], "fixed", positions=x)
    assert plan.shares == pytest.approx(best / best.sum(axis=1, keepdims=True), abs=1e-3)
    assert plan.rate == pytest.approx(np.log2(1 + 5 * best.sum() * 1e9), abs=1e-5)


def test_division_matches_the_powers_of_two_cells():
    system, options, rows = paper_case("two_cells_least_power")
    for row in rows:
        target = {"objective_options": {"rate": row["rate"]}, "positions": row["positions"]}
        plan = pinchcast.solve(system, [(33.5, 4), (51, -7)], **options, **target)
        assert np.linalg.norm(plan.beamformer) ** 2 == pytest.approx(row["watts"], rel=1e-4)
        assert plan.beamformer[0, 1] == plan.beamformer[1, 0] == 0


def test_division_follows_the_users_own_groups_and_leaves_the_arrays_alone():
    system, options = System(M=2, N=1, G=2, L=61, waveguides="segmented"), {"groups": [1, 0], "n_jobs": 1}
    divided, free = (
        pinchcast.simulate(dataclasses.replace(system, combining=each), "ao", users=USERS[[3, 0]], **options)
        for each in ("division", "multiplex")
    )
    assert divided.rate[0] > 3  # each waveguide serves the user beside it
    assert np.array_equal(divided.baselines["massive"].rate, free.baselines["massive"].rate)


def test_the_uplinks_least_power_is_the_downlinks():
    options = {
        "positions": ROWS,
        "users": USERS[:3],
        "objective": "power",
        "baseline": "conventional",
        "n_jobs": 1,
    }
    up = pinchcast.simulate(System(M=3, N=2, link="uplink", power_control=True), "fixed", **options)
    down = pinchcast.simulate(System(M=3, N=2, G=3), "fixed", **options)
    assert up.value == pytest.approx(down.value, abs=1e-5)
    assert up.baselines["conventional"].value == pytest.approx(down.baselines["conventional"].value, abs=1e-3)
    assert 10 * np.log10(up.user_powers.sum()) + 30 == pytest.approx(up.value[0])
    assert up.user_rates[0] == pytest.approx(np.full(3, 4), abs=1e-4)


@pytest.mark.parametrize("access", ["sdma", "noma"])
def test_power_control_balances_the_users_within_their_power(access):
    system, options = System(M=2, N=2, link="uplink", access=access, Pt_dbm=20), {"positions": ROWS[:2]}
    full = pinchcast.solve(system, USERS, "fixed", **options)
    controlled = dataclasses.replace(system, power_control=True)
    plan = pinchcast.solve(controlled, USERS, "fixed", **options)
    assert plan.rate > full.rate + 0.1
    assert np.ptp(plan.user_rates) < 0.01
    assert plan.user_powers.max() <= 0.1
    assert full.user_powers is None

    def own(problem):
        return Design(ROWS[:2], problem.start_beamformer, user_powers=problem.best_user_powers(ROWS[:2]))

    assert pinchcast.solve(controlled, USERS, own).rate == pytest.approx(plan.rate, abs=1e-3)


def test_constraints_do_not_bring_power_control_with_them():
    options = {
        "objective": known.floors_as_margins,
        "objective_options": {"floors": [0.1]},
        "baseline": "conventional",
    }
    found = pinchcast.simulate(System(M=2, N=2, link="uplink"), "fixed", positions=ROWS[:2], **ONE | options)
    assert found.user_powers is found.baselines["conventional"].user_powers is None


def test_each_scheme_is_charged_for_its_own_hardware():
    seen = set()

    def spy(outcome):
        seen.add((outcome.rf_chains, int(outcome.antennas.max())))
        return efficiency.value(outcome).value

    found = pinchcast.simulate(System(M=2, N=3, K=2, L=30), "ao", objective=spy, realizations=1, n_jobs=1)
    assert seen == {(2, 6), (2, 2), (6, 6)}
    massive = found.baselines["massive"]
    assert massive.value == pytest.approx(massive.rate / (np.linalg.norm(massive.beamformer) ** 2 + 0.61))


@pytest.mark.slow
def test_an_objective_that_counts_antennas_switches_them_off():
    def frugal(outcome):
        return outcome.rates.min(axis=-1) - 3 * outcome.antennas

    plan = pinchcast.solve(
        System(M=3, N=2, radiation="switched"), USERS, "fixed", positions=ROWS, objective=frugal
    )
    assert np.count_nonzero(plan.shares, axis=1).tolist() == [1, 1, 1]
    assert plan.value == pytest.approx(plan.rate - 9)


@pytest.mark.parametrize("objective", ["min_rate", "sum_rate", "power"])
def test_zero_forcing_nulls_the_other_groups_with_the_best_powers(objective):
    system, options = (
        System(M=4, N=6, G=4, Pt_dbm=-10 * (objective != "power")),
        {"baseline": "zf", "n_jobs": 1},
    )
    zf = pinchcast.simulate(system, stay, users=USERS, objective=objective, **options).baselines["zf"]
    channel = known.array_channel(system, "massive", USERS)
    heard, gains = (
        np.abs(channel @ zf.beamformer[0]) ** 2,
        1 / np.linalg.norm(np.linalg.pinv(channel), axis=0) ** 2,
    )
    assert (heard - np.diag(heard.diagonal())).max() < 1e-12
    level = min((system.power + np.sort(1 / gains)[:n].sum()) / n for n in range(1, 5))  # of the water
    expected = {
        "min_rate": np.log2(1 + system.power / (1 / gains).sum()),
        "sum_rate": np.log2(np.maximum(level * gains, 1)).sum(),
        "power": 10 * np.log10((15 / gains).sum()) + 30,
    }
    assert zf.value[0] == pytest.approx(expected[objective], abs=1e-4)


def test_a_baselines_own_beamformer_is_scored_as_it_is():
    points = [(15, y, 5) for y in (-1, 0, 1)]

    def matched(problem):
        w = problem.channel_at(points)[0].conj()
        return Antennas(points, beamformer=w / np.linalg.norm(w) * np.sqrt(problem.system.power / 4))

    found = pinchcast.simulate(System(), stay, users=USERS[:1], baseline=matched, user_error_mm=1, n_jobs=1)
    gain = System().eta * (1 / ((np.array(points) - [4, 1, 0]) ** 2).sum(axis=1)).sum()
    assert found.baselines["matched"].rate[0] == pytest.approx(np.log2(1 + gain * 1e9 / 4))


@pytest.mark.parametrize(
    ("beamformer", "chains", "keys", "message"),
    [
        ([1, 1], None, {}, "too much"),
        ([0.01], None, {}, "shape"),
        ([0.01, 0.02], 1, {}, "only by a phase shift"),
        ([0.01, 0.01], None, {"retune": True, "user_error_mm": 1}, "would replace"),
    ],
)
def test_a_baselines_own_beamformer_is_checked(beamformer, chains, keys, message):
    def own(problem):
        return Antennas([(1, 0, 5), (2, 0, 5)], chains, beamformer)

    with pytest.raises(PinchcastError, match=message):
        pinchcast.simulate(System(), stay, **ONE | keys | {"baseline": own})


def test_a_plug_ins_shares_follow_its_antennas_when_they_are_sorted():
    def own(problem):
        x, w, shares = [[20.0, 4.0]], [np.sqrt(1e-3)], np.float32([[0.1, 0.9]])
        return Design(x, w, [problem.value(x, w, shares=shares)], shares=shares)

    plan = pinchcast.solve(System(M=1, N=2, radiation="adjustable"), USERS[:1], own)
    assert (plan.positions.tolist(), plan.shares[0]) == ([[4, 20]], pytest.approx([0.9, 0.1]))


@pytest.mark.parametrize(
    ("keys", "fields", "message"),
    [
        ({}, {"shares": np.full((2, 2), 0.5)}, "needs radiation=switched or adjustable"),
        ({"radiation": "switched"}, {"shares": [[0.9, 0.1], [1, 0]]}, "equal shares"),
        ({"radiation": "switched"}, {"shares": [[0, 0], [1, 0]]}, "an antenna on"),
        ({"radiation": "adjustable"}, {"shares": [[0.9, 0.2], [1, 0]]}, "at most 1"),
        ({"radiation": "adjustable"}, {"shares": [[-0.1, 0.2], [1, 0]]}, "at least 0"),
        ({"radiation": "adjustable"}, {"shares": [0.5, 0.5]}, "shape"),
        ({"link": "uplink"}, {"user_powers": [1e-4, 1e-4]}, "power_control=true"),
        ({"link": "uplink", "power_control": True}, {"user_powers": [1e-4, 1]}, "from 0 to Pt"),
        ({"link": "uplink", "power_control": True}, {"user_powers": [1e-4, np.nan]}, "NaN"),
        ({"G": 2, "combining": "division"}, {"beamformer": np.full((2, 2), 0.01)}, "diagonal"),
    ],
)
def test_a_plug_ins_choices_are_checked(keys, fields, message):
    with pytest.raises(PinchcastError, match=message):
        pinchcast.solve(
            System(M=2, N=2, K=2, **keys), USERS[:2], lambda each: dataclasses.replace(stay(each), **fields)
        )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("radiation=switched", "algo=mm cannot design for radiation=switched"),
        ("radiation=adjustable algo=ao bandwidth_mhz=20", "needs fixed power fractions"),
        ("radiation=switched algo=ao baseline=tdma", "cannot optimise the power fractions"),
        ("combining=division algo=ao", "set G=4"),
        ("power_control=true", "is for link=uplink"),
        ("link=uplink algo=ao objective=power", "set power_control=true"),
        ("M=2 N=1 G=4 algo=ao baseline=zf", "baseline.zf.antennas=4"),
        ("baseline=zf retune=true user_error_mm=1", "its own beamformer"),
    ],
)
def test_what_does_not_combine_is_refused(cli, keys, message):
    assert message in cli(*keys.split(), code=2).err


def test_zero_forcing_needs_room_for_the_given_groups_too():
    with pytest.raises(UsageError, match="must null 3 users"):
        pinchcast.simulate(System(M=3, N=1), stay, users=USERS, groups=[0, 1, 1, 1], baseline="zf", n_jobs=1)

"""Estimation error, statistical CSI and outage limits, against closed forms and independent draws."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import pinchcast
from examples import time_shares
from pinchcast import Design, System, UsageError, physics
from pinchcast.model.channel import Pinched
from pinchcast.model.uncertainty import Draws
from pinchcast.model.users import Errors, sample_layouts
from pinchcast.solvers.general.settings import ON_DRAWS
from tests.helpers import exported

SMALL = {"M": 2, "N": 3, "K": 2, "L": 60, "Pt_dbm": 10}
USERS = [(4.0, 1.0), (22.0, -2.0)]


def simulate(keys=None, algo="anneal", baseline="none", realizations=1, **options):
    options |= {"effort": 0.1} if algo == "anneal" and "effort" not in options else {}
    system = System(**SMALL | (keys or {}))
    return pinchcast.simulate(system, algo, baseline=baseline, realizations=realizations, n_jobs=1, **options)


def terms_of(system, users, positions):
    """Each link's estimate (K, M, N), from a system that has only that antenna on each waveguide."""
    one = dataclasses.replace(system, N=1)
    return np.stack([physics.channel(one, users, x[:, None]) for x in positions.T], axis=-1) / system.N**0.5


def true_channels(terms, error, count=20_000):
    g = np.random.default_rng(1).normal(size=(count, *terms.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return (np.sqrt(1 - error) * terms + np.sqrt(error) * np.abs(terms) * g).sum(axis=-1)


@pytest.mark.parametrize("error", [0.05, 0.6])
def test_one_users_snr_is_noncentral_chi_square(error):
    keys = {"K": 1, "loss_db_per_m": 0.1}
    found = simulate(keys, "ao", "conventional", channel_error=error, position_error_draws=20_000)
    system, array = System(**SMALL | keys), found.baselines["conventional"]
    offsets = np.array([[15, y, 5] for y in np.array([-0.25, 0.25]) * system.wavelength]) - [
        *found.users[0, 0],
        0,
    ]
    far = np.linalg.norm(offsets, axis=1)
    fixed = np.sqrt(system.eta) * np.exp(-2j * np.pi * far / system.wavelength) / far
    for scores, terms in (
        (found, terms_of(system, found.users[0], found.positions[0])[0]),
        (array, fixed[:, None]),
    ):
        sent = terms * scores.beamformer[0][:, None] / 1e-6
        variance = error * (np.abs(sent) ** 2).sum() / 2
        snr = stats.ncx2(2, (1 - error) * abs(sent.sum()) ** 2 / variance, scale=variance)
        rates = np.log2(1 + snr.ppf((np.arange(2000) + 0.5) / 2000))
        assert scores.misplaced_mean[0] == pytest.approx(rates.mean(), abs=4 * rates.std() / 20_000**0.5)
        assert snr.cdf(2 ** scores.misplaced_p5[0] - 1) == pytest.approx(0.05, abs=0.006)


def test_eavesdroppers_and_targets_have_the_error_too_and_retuning_removes_part_of_it():
    keys, error = {"K": 1, "eavesdroppers": 1, "targets": 1}, {"channel_error": 0.2}

    def look(problem):
        x = problem.start_positions
        estimate = terms_of(
            problem.system, np.vstack([problem.users, problem.eavesdroppers, problem.targets]), x
        )
        noise = problem.sample_channels(x, 4000) - np.sqrt(0.8) * estimate.sum(axis=-1)
        assert (np.abs(noise) ** 2).mean(axis=0) == pytest.approx(
            0.2 * (np.abs(estimate) ** 2).sum(axis=-1), rel=0.08
        )
        return Design(x, problem.start_beamformer)

    held, retuned = (simulate(keys, look, retune=each, **error) for each in (False, True))
    assert retuned.misplaced_mean > held.misplaced_mean


def test_a_searchs_table_has_the_terms_of_the_draws():
    system = System(**SMALL, feed_x=[0, 20], user_height=1)
    layout = dataclasses.replace(sample_layouts(system, 1), errors=Errors(1e-3, 0.01, channel=0.1))
    draws, x = Draws(system, layout, range(5)), np.array([[3.0, 12.0, 25.0], [5.0, 9.0, 28.0]])
    terms, table = draws.terms(x), draws.table(x)
    assert terms.sum(axis=-1) == pytest.approx(draws.channel(Pinched(x[None])))
    for m, n in np.ndindex(x.shape):
        assert table(m, n, np.array([n]))[..., 0] == pytest.approx(terms[..., m, n], rel=0.01)


def test_a_plug_in_never_sees_the_draws_that_score_it():
    seen = {}

    def look(problem):
        x, w = np.array([[3.0, 4, 22], [5, 21, 23]]), problem.start_beamformer
        seen.update(rates=problem.sample_rates(x, w, 3000), known=problem.rate(x, w), errors=problem.errors)
        channels = problem.sample_channels(x, 5)
        assert np.log2(1 + np.abs(channels @ w).min(axis=1) ** 2 / 1e-12) == pytest.approx(seen["rates"][:5])
        assert np.array_equal(problem.sample_values(x, w, 3, first=2), seen["rates"][2:5])
        return Design(x, w)

    system = System(**SMALL)
    clear = pinchcast.solve(system, USERS, look).rate
    for keys in ({"channel_error": 0.3, "robust": True}, {"channel": "rician", "csi": "statistical"}):
        plan = pinchcast.solve(system, USERS, look, outage_limit=0.5, position_error_draws=3000, **keys)
        assert seen["known"] == pytest.approx(clear)
        assert seen["errors"].statistical == ("csi" in keys)
        assert np.abs(seen["rates"] - [[plan.value_at_outage], [plan.misplaced_mean]]).min() > 1e-9
        assert np.median(seen["rates"]) == pytest.approx(plan.value_at_outage, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("users", "phi"), [([(4.0, 1.0), (13.0, 0.0)], 0.05), ([(9.0, 2.0)], 0.2)])
def test_one_antenna_is_placed_for_the_exact_expectation(users, phi):
    """The users' links are blocked independently. The noise makes line of sight choose another position."""
    noise, users = [-105, -85][: len(users)], np.array(users)
    system = System(M=1, N=1, K=len(users), L=200, noise_dbm=noise, loss_db_per_m=0.5, Pt_dbm=20)

    def expected(x):
        far = np.sqrt((x[..., None] - users[:, 0]) ** 2 + users[:, 1] ** 2 + 25)
        snr = 0.1 * system.eta * 10 ** (-0.05 * x[..., None]) / far**2 / 10 ** (np.array(noise) / 10 - 3)
        return np.exp(-phi * far.sum(axis=-1)) * np.log2(1 + snr.min(axis=-1))

    keys = {"channel": "blockage", "channel_options": {"phi": phi}}
    plan, blind = (
        pinchcast.solve(system, users, "anneal", csi=each, **keys) for each in ("statistical", "los")
    )
    assert expected(plan.positions) >= 0.98 * expected(system.grid.points).max()
    assert expected(plan.positions) >= expected(blind.positions)


def shadow(links):
    """A plug-in channel: in 60% of the draws, a shadow covers the near half of the room."""
    is_shaded = (links.antennas[:, 0] < 15) & (links.rng.random() < 0.6)
    return np.broadcast_to(np.where(is_shaded, 0.01, 1.0), links.distance.shape)


@pytest.fixture
def fewer_draws(monkeypatch):
    """The search has a quarter of its draws. It is quicker, and the same result is harder to reach."""
    for name in ("draws_for_gradient", "draws_times_moves"):
        monkeypatch.setattr(ON_DRAWS, name, getattr(ON_DRAWS, name) // 4)


@pytest.mark.slow
def test_statistical_csi_serves_a_plug_in_channel_and_does_not_see_its_draw(fewer_draws):
    keys = {"M": 1, "N": 2, "K": 1, "L": 31}
    found = simulate(keys, users=[[(12.0, 0.0)]] * 2, channel=shadow, csi="statistical", realizations=2)
    assert (found.positions >= 15).all()
    assert (simulate(keys, users=[(12.0, 0.0)], channel=shadow, csi="los").positions < 15).any()


def own_objective(outcome):
    return pinchcast.Constrained(outcome.rates.sum(axis=-1), outcome.rates - 1)


@pinchcast.with_traits(reads_design=True)
def near_the_wall(outcome):
    return outcome.group_rates.min(axis=-1) - 0.01 * outcome.points[..., 0].mean(axis=-1)


ERROR = {"channel_error": 0.1}
PROBLEMS = {
    "groups": ({"G": 2, "Pt_dbm": 30}, ERROR, ["hybrid", "uniform"]),
    "sum rate": ({"G": 2, "Pt_dbm": 30}, {"objective": "sum_rate", "position_error_mm": 1}, "uniform"),
    "secrecy": (
        {"K": 1, "eavesdroppers": 1, "Pt_dbm": 30},
        {"objective": "secrecy", "position_error_mm": 1},
        "massive",
    ),
    "power": ({}, {"objective": "power", "user_error_mm": 10}, "distributed"),
    "noma": ({"G": 2, "access": "noma", "Pt_dbm": 30}, ERROR, ["conventional", "tdma"]),
    "rsma": ({"G": 2, "access": "rsma", "Pt_dbm": 30}, ERROR, "conventional"),
    "variables": ({"G": 2}, {"access": time_shares.rates, "position_error_mm": 2}, "none"),
    "uplink": ({"link": "uplink", "Pt_dbm": 30}, {"user_error_mm": 20}, "distributed"),
    "power control": ({"link": "uplink", "access": "noma", "power_control": True}, ERROR, "conventional"),
    "switched": ({"radiation": "switched"}, {"position_error_mm": 2}, "uniform"),
    "adjustable": ({"radiation": "adjustable", "G": 2, "Pt_dbm": 30}, ERROR, "none"),
    "division": ({"G": 2, "combining": "division", "Pt_dbm": 30}, ERROR, "none"),
    "design": ({}, {"objective": near_the_wall, "channel_error": 0.8}, "conventional"),
    "off the grid": ({"G": 2, "Pt_dbm": 30}, ERROR | {"continuous": True, "effort": 0.02}, "none"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_robust_design_gains_for_every_problem_and_no_baseline_loses(name):
    keys, options, baselines = PROBLEMS[name]
    plain, robust = (
        simulate(keys, baseline=baselines, robust=each, position_error_draws=1500, **options)
        for each in (False, True)
    )
    sign = robust.objective.sign
    assert sign * (robust.misplaced_mean - plain.misplaced_mean) > 0
    for baseline, scores in robust.baselines.items():
        assert sign * (scores.misplaced_mean - plain.baselines[baseline].misplaced_mean) > -0.02
    assert not robust.fallbacks.any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "options"),
    [({"targets": 1, "illumination_dbm": -62}, {}), ({"G": 2, "Pt_dbm": -5}, {"objective": own_objective})],
)
def test_a_robust_design_keeps_its_constraints_in_most_draws(keys, options):
    plain, robust = (
        simulate(keys, baseline="distributed", robust=each, channel_error=0.03, **options)
        for each in (False, True)
    )
    assert robust.misplaced_feasible_share >= max(0.9, plain.misplaced_feasible_share)
    shares = [each.baselines["distributed"].misplaced_feasible_share for each in (plain, robust)]
    assert shares[1] >= shares[0]


@pytest.mark.slow
@pytest.mark.parametrize(("G", "objective"), [(1, "power"), (2, "power"), (2, "min_rate")])
def test_the_outage_on_independent_draws_is_the_limit(G, objective):
    keys = {"channel_error": 0.05, "robust": True, "objective": objective, "position_error_draws": 2000}
    found = simulate({"G": G}, realizations=2, outage_limit=0.1, **keys)
    for r, w in enumerate(found.beamformer.reshape(2, 2, G)):
        channels = true_channels(terms_of(System(**SMALL), found.users[r], found.positions[r]), 0.05)
        powers = np.abs(channels @ w) ** 2 / 1e-12
        own = powers[:, [0, 1], [0, G - 1]]
        rates = np.log2(1 + own / (1 + powers.sum(axis=-1) - own)).min(axis=-1)
        assert 0.075 < np.mean(rates < (4 if objective == "power" else found.value_at_outage[r])) < 0.125
    if objective == "power":
        assert found.has_errors
        assert found.value == pytest.approx(found.value_at_outage, abs=0.5)
        assert found.misplaced_feasible_share == pytest.approx([0.9, 0.9], abs=0.03)


def test_a_rate_that_no_power_keeps_within_the_limit_is_infeasible():
    keys = {"objective": "power", "objective_options": {"rate": 9}, "channel_error": 0.2, "robust": True}
    found = simulate(
        {"G": 2}, lambda p: p.errors and p.best_design(p.start_positions), outage_limit=0.1, **keys
    )
    assert np.isnan([found.value, found.value_at_outage]).all()


@pytest.mark.parametrize(
    ("keys", "options", "cause"),
    [
        ({}, {"channel_error": 1}, "channel_error=1 is not valid"),
        ({"bandwidth_mhz": 10}, {"channel_error": 0.1}, "channel_error=0"),
        ({"bandwidth_mhz": 10}, {"channel": "blockage", "csi": "statistical"}, "csi=los"),
        ({}, {"channel_error": 0.1, "outage_limit": 0.1}, "set robust=true"),
        ({}, {"robust": True, "outage_limit": 0.6}, "outage_limit=0.6 is not valid"),
        ({}, {"robust": True, "outage_limit": 0.01}, "position_error_draws=500 or more"),
        ({}, {"robust": True, "outage_limit": 0.1, "baseline": "tdma"}, "with an outage_limit"),
        ({}, {"channel": "rician", "csi": "statistical", "algo": "ao"}, "use algo=anneal; or set csi=los"),
        ({}, {"channel": "rician", "csi": "statistical", "baseline": "zf"}, "its own beamformer"),
    ],
)
def test_what_cannot_work_is_refused(keys, options, cause):
    with pytest.raises(UsageError, match=cause):
        simulate(keys, **options)


def test_keys_without_anything_to_draw_get_a_warning(caplog):
    found = simulate(csi="statistical", outage_limit=0.1)
    assert np.array_equal(found.positions, simulate().positions)
    assert "csi=statistical has no effect" in caplog.text
    assert "outage_limit=0.1 has no effect" in caplog.text


@pytest.mark.slow
def test_an_outage_limit_is_shown_exported_plotted_and_reproduced(cli, store, quick_searches):
    job = [
        "M=1",
        "N=2",
        "K=2",
        "L=40",
        "algo=anneal",
        "algo.effort=0.1",
        "baseline=conventional",
        "robust=true",
    ]
    job += ["outage_limit=0.1", "realizations=2", "target_rate=3"]
    text = cli(*job, "channel_error=0.1", "export=out.json").out
    rows = exported("out.json")
    assert f"{np.mean([row['value_at_outage'] for row in rows]):.3f}" in text
    assert "an estimation error of 0.1" in text
    assert (
        rows[0]["baselines"]["conventional"]["value_at_outage"]
        < rows[0]["baselines"]["conventional"]["value"]
    )
    assert "identical" in cli("reproduce", "out.json").out
    assert "conventional at limit" in cli("-m", *job, "channel_error=0.1,0.2").out
    figure = pinchcast.plot(
        pinchcast.sweep(*job, channel_error=[0.1, 0.2]), "channel_error", "value_at_outage"
    )
    assert "at the outage limit" in figure.axes[0].get_ylabel().replace("\n", " ")

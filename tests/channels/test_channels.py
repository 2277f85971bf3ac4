"""The built-in channels and benchmarks, and the solvers on them."""

import gc
import itertools
import re
import weakref

import numpy as np
import pytest

import pinchcast
from pinchcast import Links, System
from pinchcast.channels import blockage, rician
from pinchcast.solvers.fast import grid_search
from tests.helpers import ROOT


def run(system, algo, **keys):
    return pinchcast.simulate(system, algo, **{"baseline": "none", "realizations": 12, "n_jobs": 1} | keys)


def links(seed, x):
    antennas = np.column_stack([x, np.zeros(len(x)), np.full(len(x), 5.0)])
    distance = np.linalg.norm(antennas, axis=1)[None]
    return Links(np.zeros((1, 3)), antennas, distance, System(K=1), np.random.default_rng(seed))


def stripes(links):
    """Complex and discontinuous."""
    return np.where(np.floor(links.antennas[:, 0] + links.users[:, :1]) % 2, 0.1, 1j * links.distance**0.3)


@pytest.mark.slow
def test_neighbours_share_their_blockage_and_distant_antennas_do_not():
    clear = np.array([blockage.factor(links(seed, [0, 0.01, 3]))[0] for seed in range(2000)])
    assert clear.mean(axis=0) == pytest.approx(np.exp(-0.1 * np.hypot([0, 0.01, 3], 5)), abs=0.03)
    assert np.corrcoef(clear.T)[0, 1:] == pytest.approx([1, 0], abs=0.06)


@pytest.mark.slow
def test_scattering_has_unit_power_and_decorrelates_over_half_a_wavelength():
    x = np.array([0, 0.05, 0.5]) * System().wavelength
    field = np.array([rician.factor(links(seed, x), k_db=-100)[0] for seed in range(2000)])
    assert np.abs(field[:, 0].conj() @ field / len(field)) == pytest.approx([1, 1, 0], abs=0.07)


def test_blockage_cuts_only_the_direct_path_of_a_rician_link():
    x, options = np.linspace(0, 20, 50), {"phi": 0.02, "exponent": 1.5, "correlation_m": 2.0}
    clear, faded = blockage.factor(links(0, x), **options), rician.factor(links(0, x), k_db=0)
    assert 0 < clear.mean() < 1
    assert rician.factor(links(0, x), k_db=0, **options) == pytest.approx(faded - (1 - clear) / np.sqrt(2))


@pytest.mark.parametrize("channel", ["blockage", "obstacles", "rician", stripes])
@pytest.mark.parametrize("radiation", ["equal", "proportional"])
@pytest.mark.slow
def test_solvers_design_for_the_true_channel(channel, radiation):
    system = System(M=1, N=2, K=3, L=24, Dx=8, h=2.5, radiation=radiation)

    def brute_force(problem):
        every = np.array(list(itertools.combinations(system.grid.points, 2)))[:, None]
        w = problem.start_beamformer
        return pinchcast.Design(every[problem.rate(every, w).argmax()], w)

    best = run(system, "exhaustive", channel=channel).rate
    assert best == pytest.approx(run(system, brute_force, channel=channel).rate, abs=1e-7)
    assert run(system, "anneal", channel=channel, effort=0.1).rate == pytest.approx(best, abs=1e-5)
    assert run(system, "anneal", channel=channel, effort=0.1, continuous=True).rate.mean() > best.mean()
    for algo in ("ao", "mm"):
        aware, blind = (run(system, algo, channel=channel, csi=csi).rate for csi in ("perfect", "los"))
        assert (aware <= best + 1e-9).all()
        assert aware.mean() > blind.mean()


@pytest.mark.parametrize("combining", ["multiplex", "aggregate", "select"])
def test_anneal_finds_the_optimum_of_small_segments(combining):
    system = System(M=2, N=2, K=2, L=14, Dx=8, loss_db_per_m=1.3, waveguides="segmented", combining=combining)
    best, found = (
        run(system, "exhaustive", channel="rician"),
        run(system, "anneal", channel="rician", effort=0.3),
    )
    assert found.rate == pytest.approx(best.rate, abs=1e-3)


def test_a_solver_that_needs_line_of_sight_works_only_when_it_may_assume_it():
    system = System(M=1, N=1)
    with pytest.raises(pinchcast.UsageError, match=r"needs line of sight.*algo=anneal.*csi=los"):
        run(system, "candidate", channel="rician")
    blind, clear = run(system, "candidate", channel="rician", csi="los"), run(system, "candidate")
    assert np.array_equal(blind.positions, clear.positions)
    assert (blind.rate != clear.rate).all()


@pytest.mark.parametrize(("algo", "G"), [("mm", 1), ("ao", 2), ("anneal", 1)])
@pytest.mark.slow
def test_a_blocked_user_has_rate_zero_everywhere(algo, G):
    every = {"conventional": {}, "hybrid": {}, "distributed": {}, "uniform": {}, "tdma": {"effort": 0.1}}
    walls = {"channel": "blockage", "channel_options": {"phi": 1000}, "user_error_mm": 1}
    found = run(System(M=2, N=2, L=50, G=G), algo, baseline=every, realizations=2, **walls)
    for scores in (found, *found.baselines.values()):
        assert scores.rate.tolist() == scores.misplaced_mean.tolist() == [0, 0]


def test_tdma_shares_the_time_among_designs_for_each_user_alone():
    system = System(M=2, N=3, K=3, L=60)
    found = run(system, "ao", baseline="tdma", realizations=1)
    alone = np.array([pinchcast.solve(system, [user], "anneal").rate for user in found.users[0]])
    assert found.baselines["tdma"].rate[0] == pytest.approx(1 / (1 / alone).sum(), abs=0.005)


def test_hotspots_keep_their_users_together_and_in_the_room():
    users = run(
        System(K=6, N=1, placement="hotspot", hotspots=2, hotspot_radius_m=1), "ao", realizations=50
    ).users
    assert np.linalg.norm(users[:, :4] - users[:, 2:], axis=-1).max() <= 2
    assert np.linalg.norm(users[:, 0] - users[:, 1], axis=-1).mean() > 5
    assert (np.abs(users - [15, 0]) <= [15, 2.5]).all()


def test_centred_users_are_shifted_into_the_room():
    found = pinchcast.simulate(System(N=2), "ao", users=[[[-5, 1], [5, 0]]], origin="centre", baseline="none")
    assert found.users[0].tolist() == [[10, 1], [20, 0]]


@pytest.mark.slow
def test_anneal_matches_the_conventional_array_in_a_crowd():
    found = run(System(K=200), "anneal", effort=0.3, baseline="conventional", realizations=2)
    assert found.rate.mean() >= found.baselines["conventional"].rate.mean()


@pytest.mark.slow
def test_the_swarm_beats_as_many_random_placements():
    def guess(problem):
        every = np.sort(problem.rng.uniform(0, 30, (1200, 1, 4)))
        every = every[(np.diff(every) > 0.006).all(axis=(1, 2))]
        best = every[problem.rate(every).argmax()]
        return pinchcast.Design(best, problem.best_beamformer(best))

    system = System(M=1, N=4)
    assert run(system, "pso", particles=20, iterations=60).rate.mean() > run(system, guess).rate.mean()


@pytest.mark.parametrize(("algo", "options"), [("ao", {}), ("mm", {}), ("anneal", {"effort": 0.003})])
def test_a_batchs_channel_factors_are_freed_without_the_garbage_collector(monkeypatch, algo, options):
    batches, factors = grid_search.batches, []

    def watched(*arguments):
        for layouts, arrays in batches(*arguments):
            factors.append(weakref.ref(arrays.factor))
            yield layouts, arrays

    system = System(M=2, N=2, K=2, L=20)
    run(system, algo, channel="rician", **options)  # compiling keeps the arguments of the first call
    monkeypatch.setattr(grid_search, "batches", watched)
    gc.disable()
    try:
        run(system, algo, channel="rician", **options)
        alive = [factor() is not None for factor in factors]
    finally:
        gc.enable()
    assert alive
    assert not any(alive)


def from_the_manual(name):
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / "extending.md").read_text("utf-8"), re.DOTALL
    )
    exec(next(block for block in blocks if f"def {name}" in block), names := {})
    assert (run(System(M=1, N=2, L=50), "ao", channel=names[name]).rate > 0).all()
    return names[name]


@pytest.mark.parametrize("m", [0.7, 3.0])
def test_the_manuals_nakagami_fading_has_its_moments(m):
    nakagami = from_the_manual("nakagami")
    powers = np.abs([nakagami(links(seed, np.linspace(0, 30, 50)), m) for seed in range(400)]) ** 2
    assert powers.mean() == pytest.approx(1, abs=0.04)
    assert powers.mean() ** 2 / powers.var() == pytest.approx(m, rel=0.1)


def test_the_manuals_shadowing_has_its_deviation_and_correlation():
    log_normal = from_the_manual("log_normal")
    db = 20 * np.log10([log_normal(links(seed, [1.0, 3.0]), 6, 2)[0] for seed in range(3000)])
    assert db.std(axis=0) == pytest.approx(6, rel=0.05)
    assert np.corrcoef(db.T)[0, 1] == pytest.approx(np.exp(-1 / 2), abs=0.04)

"""At zero temperature, each scan picks the points that its stated score picks on the model's channel."""

import itertools

import numpy as np
import pytest

import pinchcast
from pinchcast import Design, System
from pinchcast.kernels.beamforming import multigroup
from pinchcast.kernels.objectives import goal as goals
from pinchcast.kernels.paper import surrogate
from pinchcast.kernels.paper.sweep import sweep
from pinchcast.kernels.search import fixed_beams, heat_bath, moves, table, uplink, wmmse
from pinchcast.kernels.search.scan import Sampler
from pinchcast.kernels.smooth_cost import new_smooth_cost
from pinchcast.model.channel import antenna_terms
from pinchcast.model.users import sample_layouts
from pinchcast.solvers.fast.layout_arrays import layout_arrays
from tests.helpers import random_channel

M, N, K, L, G = 3, 3, 4, 150, 2
GROUPS, WEIGHTS = np.arange(K) % G, np.array([0.1, 0.2, 0.3, 0.4])
ONLY_PASS = {"baseline": "none", "n_jobs": 1}


class Room:
    """One layout with a random design, both in the kernels' ``search`` and in NumPy."""

    def __init__(self, seed, radiation):
        system = System(M=M, N=N, K=K, L=L, Pt_dbm=-10, radiation=radiation)
        layouts, self.rng = sample_layouts(system, 1, seed), np.random.default_rng(seed)
        self.terms = antenna_terms(system, layouts.users[0], system.grid.points[None])
        self.terms *= np.sqrt(system.power / layouts.noise[0])[:, None, None]
        self.strengths, self.ranked = system.strengths, radiation != "equal"
        self.start = np.sort([self.rng.permutation(L)[:N] for _ in range(M)])
        self.search = table.new_search(system, layouts, system.grid)
        table.load_layout(self.search, layout_arrays(system, layouts), 0)
        moves.set_design(self.search, self.start, self.unit_beams(1)[0])
        self.cold = Sampler(heat_bath.gumbel_table(), np.zeros(1, np.uint64), 0.0)

    def unit_beams(self, count):
        w = random_channel(self.rng, count, M)
        return w / np.linalg.norm(w)

    def channel(self, points):
        points = np.sort(points) if self.ranked else points
        return self.terms[:, np.arange(M)[:, None], points] @ self.strengths

    def beams(self, access, groups, w):
        unused = np.zeros((0, 0))
        goal = goals.Goal(
            form=goals.WEIGHTED_SUM, access=access, threshold=0.0, state=np.ones(1, goals.STATE),
            users=np.zeros(K, goals.USER), groups=np.zeros(K, goals.GROUP), order=self.rng.permutation(K),
            sinr=np.zeros(K), gradient=np.zeros(K), matrices=np.zeros((3, K, K), complex), callback=0,
            trials=unused, values=np.zeros(0), perturbations=unused,
        )  # fmt: skip
        beams = multigroup.new_beams(self.search.channel, new_smooth_cost(groups, 1, len(w), goal))
        multigroup.set_beamformer(beams, w)
        return beams, goal

    def assert_best_moves(self, score, waveguides):
        """Each antenna of these waveguides has gone, in turn, to the free point with the best score."""
        points = self.start.copy()
        for m, n in itertools.product(waveguides, range(N)):
            trials = np.repeat(points[None], L, axis=0)
            trials[:, m, n] = np.arange(L)
            free = [each for each in trials if len(set(each[m])) == N]
            points = max(free, key=lambda each: score(self.channel(each)))
            points = np.sort(points) if self.ranked else points
        assert (points != self.start).any()
        assert self.search.point.tolist() == points.tolist()
        assert self.search.channel == pytest.approx(self.channel(points), rel=1e-6)


@pytest.fixture(params=itertools.product(range(3), ["equal", "proportional"]), ids=str)
def room(request):
    return Room(*request.param)


def downlink_sinrs(channel, w):
    powers = np.abs(channel @ w.T) ** 2
    own = powers[np.arange(K), GROUPS]
    return own / (powers.sum(axis=1) - own + 1)


def uplink_sinrs(channel, heard):
    """Of the MMSE receiver, if user k is disturbed by the users ``heard[k]``."""
    disturbances = [np.eye(M) + channel[row].T @ channel[row].conj() for row in heard]
    return np.array(
        [np.vdot(h, np.linalg.solve(r, h)).real for h, r in zip(channel, disturbances, strict=True)]
    )


@pytest.mark.slow
def test_the_papers_sweep_maximises_the_least_snr(room):
    exact, w = surrogate.new_surrogate(K), room.search.w
    surrogate.set_exact(exact, room.search.signal)
    sweep(room.search, exact)
    room.assert_best_moves(lambda channel: np.abs(channel @ w).min(), range(M))


@pytest.mark.slow
def test_the_heat_bath_maximises_the_soft_minimum_and_records_the_best_design_seen(room):
    w, seen = room.search.w, []
    incumbent = heat_bath.Incumbent(np.zeros(1), room.start.copy(), w.copy())
    heat_bath.sweep(room.search, surrogate.new_surrogate(K), incumbent, room.cold, 2)

    def score(channel):
        snr = np.abs(channel @ w) ** 2
        seen.append(snr.min())
        return -np.sum(snr**-2)

    room.assert_best_moves(score, range(M))
    assert incumbent.snr[0] == pytest.approx(max(seen))
    assert np.abs(room.channel(incumbent.point) @ w).min() ** 2 == pytest.approx(max(seen))


@pytest.mark.parametrize("p", [1, 4])
@pytest.mark.slow
def test_the_scan_with_fixed_beams_lowers_the_weighted_ratios_of_the_sinrs(room, p):
    w = room.unit_beams(G)
    beams, _ = room.beams(goals.SDMA, GROUPS, w)
    before = downlink_sinrs(room.channel(room.start), w)
    fixed_beams.move_antennas(room.search, beams, fixed_beams.new_fixed_beams(WEIGHTS), room.cold, 1.0, 1, p)
    room.assert_best_moves(lambda channel: -WEIGHTS @ (before / downlink_sinrs(channel, w)) ** p, [1])
    assert beams.smooth.signal == pytest.approx(room.search.channel @ w.T)


@pytest.mark.slow
def test_wmmse_lowers_the_weighted_error_at_the_best_beamformer(room):
    w, start = room.unit_beams(G), room.channel(room.start)
    beams, goal = room.beams(goals.SDMA, GROUPS, w)
    signals, roots = start @ w.T, np.sqrt(WEIGHTS * (1 + downlink_sinrs(start, w)))
    d = roots * signals[np.arange(K), GROUPS].conj() / (1 + (np.abs(signals) ** 2).sum(axis=1))
    d, q = d[:, None] / np.linalg.norm(d), roots[:, None] * np.eye(G)[GROUPS]

    def filtered(channel):
        return np.linalg.solve(np.eye(K) + (d * channel) @ (d * channel).conj().T, q)

    wmmse.move_antennas(room.search, beams, goal, wmmse.new_wmmse(room.search, G), room.cold, WEIGHTS, 1)
    room.assert_best_moves(lambda channel: -np.vdot(q, filtered(channel)).real, [1])
    best = (d * room.search.channel).conj().T @ filtered(room.search.channel)
    assert beams.w == pytest.approx(best.T / np.linalg.norm(best))


def test_wmmse_raises_the_sum_capacity_of_an_uplink_with_cancellation(room):
    beams, goal = room.beams(goals.UPLINK_SIC, np.zeros(K, np.int64), np.eye(M, dtype=complex))
    wmmse.move_antennas(room.search, beams, goal, wmmse.new_wmmse(room.search, K), room.cold, np.ones(K), 1)
    room.assert_best_moves(lambda channel: np.linalg.det(np.eye(K) + channel @ channel.conj().T).real, [1])


@pytest.mark.parametrize("access", [goals.UPLINK, goals.UPLINK_SIC])
@pytest.mark.slow
def test_the_uplink_scan_lowers_the_weighted_ratios_of_the_exact_sinrs(room, access):
    beams, goal = room.beams(access, np.zeros(K, np.int64), np.eye(M, dtype=complex))
    place = goal.order.argsort()
    heard = place < place[:, None] if access == goals.UPLINK_SIC else place != place[:, None]
    beams.smooth.sinr[:] = before = uplink_sinrs(room.channel(room.start), heard)
    uplink.move_antennas(room.search, beams, wmmse.new_wmmse(room.search, K), room.cold, WEIGHTS, 1, 2)
    room.assert_best_moves(lambda channel: -WEIGHTS @ (before / uplink_sinrs(channel, heard)) ** 2, [1])


def test_every_sweep_of_ao_counts_for_groups():
    system = System(G=2, N=6, Pt_dbm=20)
    one, two, many = (
        pinchcast.simulate(system, "ao", max_iterations=count, realizations=20, **ONLY_PASS).value.mean()
        for count in (1, 2, 50)
    )
    assert one + 0.05 < two < many - 0.05


def best_on_the_grid(problem):
    rows = np.array(list(itertools.combinations(problem.system.grid.points, problem.system.N)))
    placements = rows[list(itertools.product(range(len(rows)), repeat=problem.system.M))]
    best = placements[problem.value(placements).argmax()]
    return Design(best, problem.best_beamformer(best))


@pytest.mark.parametrize("objective", ["min_rate", "sum_rate"])
@pytest.mark.parametrize("access", ["sdma", "noma"])
@pytest.mark.slow
def test_an_uplink_with_more_users_than_waveguides_comes_within_a_percent_of_the_optimum(
    access, objective, fewer_restarts
):
    system = System(M=1, N=2, K=4, L=100, Pt_dbm=20, link="uplink", access=access)
    best, *found = (
        pinchcast.simulate(system, algo, objective=objective, realizations=3, **ONLY_PASS).value
        for algo in (best_on_the_grid, "ao", "anneal")
    )
    assert (np.array(found) > 0.99 * best).all()

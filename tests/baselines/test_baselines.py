import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pinchcast
from pinchcast.baselines.arrays import line
from pinchcast.model.channel import Fixed, channel_of
from pinchcast.model.system import System
from pinchcast.solvers.fast.max_min import digital_beamformers
from pinchcast.theory.bounds import digital_bound
from tests.helpers import MEANS, case, random_channel, rooms


def baselines(system, users, which="all"):
    return pinchcast.simulate(system, "ao", baseline=which, users=users, n_jobs=1, max_iterations=1).baselines


@pytest.mark.parametrize("name", MEANS)
def test_baselines_reach_the_reference(name):
    system, layouts = case(name)
    found = baselines(system, layouts.users)
    assert list(found) == (
        ["conventional", "analog"] if system.M == 1 else ["conventional", "massive", "hybrid"]
    )
    for baseline, scores in found.items():
        assert (scores.rate <= scores.bound).all()
        if baseline in ("conventional", "massive"):
            bound = MEANS[name][f"{baseline}_sdr"]
            assert bound - 0.01 <= scores.rate.mean() <= bound + 1e-4
            assert scores.bound.mean() == pytest.approx(bound, abs=1e-3)
        else:
            assert scores.rate.mean() >= MEANS[name][baseline] - 0.02


@given(rooms())
@pytest.mark.slow
def test_arrays_keep_their_hardware_constraints_and_their_certificate(room):
    system, layouts = room
    M, N = system.M, system.N
    few = N if M == 1 else M
    hardware = {"conventional": (few, few), "analog": (N, 1), "massive": (M * N, M * N), "hybrid": (M * N, M)}
    for baseline, scores in baselines(system, layouts.users).items():
        antennas, chains = hardware[baseline]
        size = np.abs(scores.beamformer).reshape(len(layouts), chains, antennas // chains)
        assert size == pytest.approx(np.broadcast_to(size[..., :1], size.shape), rel=1e-9)
        assert (size**2).sum(axis=(1, 2)) == pytest.approx(system.power)
        assert (scores.rate <= scores.bound).all()
        h = channel_of(system, layouts, Fixed(line(system, antennas)[None], chains))
        mixed = np.einsum("rk,rki,rkj->rij", scores.certificate / layouts.noise, h.conj(), h)
        assert np.log1p(system.power * np.linalg.eigvalsh(mixed)[:, -1]) / np.log(2) == pytest.approx(
            scores.bound
        )


@given(st.integers(0, 10**6), st.sampled_from([(2, 4), (4, 4), (9, 3), (40, 2)]), st.sampled_from([1, 0.01]))
@pytest.mark.slow
def test_the_certificate_is_the_value_of_cvxpys_sdp(seed, shape, spread):
    h = random_channel(np.random.default_rng(seed), *shape, spread)
    covariance, level = cp.Variable((shape[1],) * 2, hermitian=True), cp.Variable()
    served = cp.real(cp.sum(cp.multiply(h @ covariance, h.conj()), axis=1))
    problem = cp.Problem(
        cp.Maximize(level), [covariance >> 0, cp.real(cp.trace(covariance)) <= 1, served >= level]
    )
    found = digital_beamformers(h[None], np.ones(1, np.uint64), 4)
    assert digital_bound(h[None], found.weights)[0] == pytest.approx(
        np.log2(1 + problem.solve(cp.CLARABEL)), abs=1e-4
    )


@pytest.mark.parametrize("K", [1, 3])
@pytest.mark.parametrize("chains", [8, 1, 2])
def test_users_at_one_spot_get_the_full_array_gain(chains, K):
    system = System(K=K)

    def eight(problem):
        return pinchcast.Antennas(line(system, 8), chains)

    scores = baselines(system, [(15.0, 0.0)] * K, eight)["eight"]
    assert scores.rate[0] == pytest.approx(np.log2(1 + 8 * system.eta * system.power / 25 / 1e-12), abs=1e-4)

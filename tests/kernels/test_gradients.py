"""The hand-written gradients, against central finite differences."""

import numpy as np
import pytest

from pinchcast import System
from pinchcast.kernels import smooth_cost
from pinchcast.kernels.beamforming import hybrid, multigroup
from pinchcast.kernels.search import heat_bath, table
from pinchcast.model.users import sample_layouts
from tests.helpers import random_channel

K, STEP = 5, 1e-6
each_exponent = pytest.mark.parametrize("p", [1, 8])
each_shape = pytest.mark.parametrize(("draws", "G"), [(1, 1), (1, 3), (4, 1), (4, 2)])


def differences(function, x):
    """The gradient of a function of a real vector."""
    return np.array([function(x + step) - function(x - step) for step in STEP * np.eye(len(x))]) / (2 * STEP)


def assert_same(gradient, expected):
    assert np.linalg.norm(expected) > 1e-3
    assert gradient == pytest.approx(expected, rel=1e-5, abs=1e-7)


def assert_kernel_gradient(cost, state, x, p):
    gradient = np.zeros_like(x)
    cost(state, x, p, gradient)
    assert_same(gradient, differences(lambda at: cost(state, at, p, np.zeros_like(x)), x))


@each_exponent
@each_shape
def test_the_smooth_cost_has_its_gradients_in_the_signals_and_the_noise(draws, G, p):
    smooth = smooth_cost.new_smooth_cost(np.arange(K) % G, draws, G)

    def cost(x):
        smooth.signal[:] = x[:-1].view(complex).reshape(-1, G)
        return smooth_cost.cost(smooth, x[-1], p)

    x = np.append(np.random.default_rng(0).normal(size=2 * draws * K * G), 0.7)
    _, noise_gradient = cost(x)
    gradient = np.append(smooth.signal_gradient.view(float), noise_gradient)
    assert_same(gradient, differences(lambda at: cost(at)[0], x))


@each_exponent
@each_shape
@pytest.mark.slow
def test_the_multigroup_gradient_holds_in_whitened_coordinates(draws, G, p):
    rng, antennas = np.random.default_rng(1), 4
    smooth = smooth_cost.new_smooth_cost(np.arange(K) % G, draws, G)
    beams = multigroup.new_beams(random_channel(rng, draws * K, antennas), smooth)
    multigroup.set_beamformer(beams, random_channel(rng, G, antennas))
    multigroup.descend(beams, p, 1, 0.0)  # sets the coordinates
    assert_kernel_gradient(multigroup._cost, beams, 0.3 * rng.normal(size=2 * G * antennas), p)


@each_exponent
@each_shape
@pytest.mark.parametrize("chains", [1, 3])
def test_the_hybrid_gradient_holds_for_phases_and_weights(draws, G, p, chains):
    rng, antennas = np.random.default_rng(2), 12  # more than one vector, and a padded one
    work = hybrid.new_work(antennas, chains, smooth_cost.new_smooth_cost(np.arange(K) % G, draws, G), 1)
    work.channel[..., :antennas] = rng.normal(size=(2, draws * K, antennas))
    assert_kernel_gradient(hybrid._cost, work, rng.normal(size=antennas + 2 * G * chains), p)


@each_exponent
def test_the_soft_transmit_step_follows_the_gradient_on_the_unit_sphere(p):
    rng, system = np.random.default_rng(3), System(M=3, N=1, K=K)
    search = table.new_search(system, sample_layouts(system, 1), system.grid)
    channel, w = random_channel(rng, K, system.M), random_channel(rng, 1, system.M)[0]
    w /= np.linalg.norm(w)
    search.channel[:], search.w[:], search.signal[:] = channel, w, channel @ w

    def log_soft_minimum(x):
        snr = np.abs(channel @ x.view(complex)) ** 2 / (x @ x)
        return -np.log(np.sum(snr**-p)) / p

    heat_bath.soft_transmit(search, p, np.zeros_like(w))
    before, after = w.view(float), search.w.view(float)
    assert log_soft_minimum(after) > log_soft_minimum(before)
    tangent, expected = after - (after @ before) * before, differences(log_soft_minimum, before)
    assert_same(tangent / np.linalg.norm(tangent), expected / np.linalg.norm(expected))

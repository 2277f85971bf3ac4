"""The hand-written gradient of the refinement off the grid, against central differences."""

import numpy as np
import pytest

from pinchcast import System
from pinchcast.kernels.search import off_grid
from pinchcast.model.users import given_layouts
from pinchcast.solvers.annealing.off_grid import Refiner

M, N, K, P, STEP = 2, 3, 4, 4, 1e-5


@pytest.mark.parametrize("pushed", [False, True])
@pytest.mark.parametrize("with_factor", [False, True])
@pytest.mark.parametrize("draws", [1, 3])
@pytest.mark.parametrize("G", [1, 2])
@pytest.mark.slow
def test_the_gradient_matches_finite_differences(G, draws, with_factor, pushed):
    rng, system = np.random.default_rng(0), System(M=M, N=N, K=K, G=G)
    layout = given_layouts(system, rng.uniform(1, 3, (K, 2)))
    users = layout.users + rng.normal(0, 0.01, (draws, K, 2))
    state = Refiner(system, layout, users, rng.normal(0, 1e-3, (draws, M, N)))._state
    state.smooth.groups[:] = np.arange(K) % G
    state.start[:], state.highest[:] = np.sort(rng.uniform(1, 5, (M, N))), system.Dx
    if pushed:  # one antenna pushes its neighbour, and another is at its limit
        state.start[0, 1], state.lowest[1, 0] = state.start[0, 0] - 0.05, state.start[1, 0] + 0.05
    if with_factor:
        factor, derivative = rng.normal(size=(2, M, N, draws * K, 2)) @ [1, 1j]
        state = state._replace(factor=factor, factor_derivative=derivative / system.wavelength)
    x = rng.normal(size=M * (N + 2 * G))
    gradient, unused = np.zeros((2, len(x)))
    off_grid._cost(state, x, P, gradient)

    def cost(point):
        return off_grid._cost(state, point, P, unused)

    differences = np.array([cost(x + step) - cost(x - step) for step in STEP * np.eye(len(x))]) / (2 * STEP)
    moves, weights = slice(M * N), slice(M * N, None)
    assert np.count_nonzero(differences[moves]) == M * N - 2 * pushed
    assert gradient[weights] == pytest.approx(differences[weights], rel=1e-5, abs=1e-8)
    # The gradient leaves out the slow change of the amplitude along x.
    assert np.linalg.norm((gradient - differences)[moves]) < 2e-3 * np.linalg.norm(differences[moves])

"""Searches with few steps, for tests of what happens to a design and not of how good it is.

Every stage of each search still runs. The tests in ``quality/`` and ``solvers/`` keep the real settings.
"""

import contextlib

import pytest

from pinchcast.solvers.general.settings import ON_DRAWS, SETTINGS

_ITERATIONS = 4  # of L-BFGS, in one stage
_GENERAL = {
    "choices_in_greedy_sweep": 1000,
    "random_starts": 3,
    "sqp_iterations": 10,
    "sweeps_without_effort": 2,
}
_ON_DRAWS = {
    "draws_for_choice": 32,
    "draws_for_gradient": 32,
    "draws_for_sweep": (16, 32),
    "draws_off_grid": 16,
    "retuned_draws_for_choice": 2,
}
_COMPILED = {
    "annealing.robust._CENTRES": 2,
    "annealing.robust._FEWEST_STARTS": 2,
    "annealing.robust._MOST_STARTS": 2,
    "annealing.robust._SEPARATE_STARTS": 2,
    "fast.any_objective._RANDOM_STARTS": 2,
    "fast.sweeps._ANNEAL_BATCHES": 2,
    "fast.sweeps._DESCENTS": 2,
    "fast.sweeps._ORDERS": 4,
}


@contextlib.contextmanager
def searches():
    from pinchcast.solvers.annealing import robust  # it imports numba

    with pytest.MonkeyPatch.context() as patch:
        for settings, values in ((SETTINGS, _GENERAL), (ON_DRAWS, _ON_DRAWS)):
            for name, value in values.items():
                patch.setattr(settings, name, value)
        for name in ("cold_start_stages", "warm_start_stages", "final_stages"):
            patch.setattr(SETTINGS, name, getattr(SETTINGS, name)._replace(iterations=_ITERATIONS))
        patch.setattr(ON_DRAWS, "stages", ON_DRAWS.stages._replace(iterations=_ITERATIONS))
        for name, value in _COMPILED.items():
            patch.setattr(f"pinchcast.solvers.{name}", value)
        for name in ("_REFINING_ROUNDS", "_CHOOSING_ROUNDS", "_RETUNED_CHOOSING_ROUNDS"):
            rounds = [each._replace(samples=each.samples // 8) for each in getattr(robust, name)]
            patch.setattr(robust, name, rounds)
        yield

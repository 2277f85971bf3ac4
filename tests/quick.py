"""Fixtures that make the searches take fewer steps. Every stage of each search still runs."""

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
}


@pytest.fixture
def quick_searches(monkeypatch):
    """Very short searches, for a test of what happens to a design and not of how good it is."""
    from pinchcast.solvers.annealing import robust  # it imports numba

    for settings, values in ((SETTINGS, _GENERAL), (ON_DRAWS, _ON_DRAWS)):
        for name, value in values.items():
            monkeypatch.setattr(settings, name, value)
    for name in ("cold_start_stages", "warm_start_stages", "final_stages"):
        monkeypatch.setattr(SETTINGS, name, getattr(SETTINGS, name)._replace(iterations=_ITERATIONS))
    monkeypatch.setattr(ON_DRAWS, "stages", ON_DRAWS.stages._replace(iterations=_ITERATIONS))
    for name, value in _COMPILED.items():
        monkeypatch.setattr(f"pinchcast.solvers.{name}", value)
    for name in ("_REFINING_ROUNDS", "_CHOOSING_ROUNDS", "_RETUNED_CHOOSING_ROUNDS"):
        rounds = [each._replace(samples=each.samples // 8) for each in getattr(robust, name)]
        monkeypatch.setattr(robust, name, rounds)
    _set_uplink_restarts(monkeypatch, descents=2, orders=4)


@pytest.fixture
def fewer_restarts(monkeypatch):
    """A small uplink gets a third of its random starts. It is quicker, and the optimum is harder to reach."""
    _set_uplink_restarts(monkeypatch, descents=5, orders=33)


def _set_uplink_restarts(monkeypatch, descents, orders):
    monkeypatch.setattr("pinchcast.solvers.fast.sweeps._DESCENTS", descents)
    monkeypatch.setattr("pinchcast.solvers.fast.sweeps._ORDERS", orders)

"""A numerical failure on one layout ends no job: the best valid design stands, and a fallback is counted."""

import itertools

import numpy as np
import pytest

import pinchcast
from pinchcast import System
from pinchcast.solvers.fast import weighted
from pinchcast.solvers.general import gradient
from pinchcast.solvers.shared import beamforming
from tests.helpers import records

ROOM = {"M": 2, "N": 2, "K": 2, "G": 2, "L": 40}


def simulate(keys, algo="ao", baseline="none", **options):
    return pinchcast.simulate(System(**ROOM | keys), algo, baseline=baseline, realizations=2, **options)


def singular(*arguments):
    raise np.linalg.LinAlgError("Singular matrix")


def test_the_best_warm_start_stands_if_every_gradient_step_fails(monkeypatch):
    plain = simulate({}, baseline="conventional")
    monkeypatch.setattr(gradient, "Unknowns", singular)
    found = simulate({"access": "rsma"}, baseline="conventional")
    for ours, warm in ((found, plain), (found.baselines["conventional"], plain.baselines["conventional"])):
        assert (ours.value >= warm.value - 1e-9).all()
        assert ours.fallbacks.all()
        assert not warm.fallbacks.any()


def test_a_design_with_nan_is_dropped_and_the_other_layouts_keep_their_results(monkeypatch):
    expected, designs, calls = simulate({"access": "oma"}), gradient.Unknowns.designs, itertools.count()

    def spoilt_once(self, x):
        found = designs(self, x)
        return (
            found.replace(beamformer=found.beamformer * np.nan) if len(x) == 1 and next(calls) == 3 else found
        )

    monkeypatch.setattr(gradient.Unknowns, "designs", spoilt_once)
    found = simulate({"access": "oma"})
    assert np.isfinite(found.value).all()
    assert found.fallbacks.tolist() == [1, 0]
    assert found.value[1] == expected.value[1]


def test_a_search_takes_over_from_an_exact_method_that_fails(monkeypatch):
    options = {"algo": "fixed", "positions": [[4, 9], [12, 25]]}
    expected = simulate({}, **options)
    monkeypatch.setattr(beamforming, "solve_exactly", singular)
    found = simulate({}, **options)
    assert found.fallbacks.all()
    assert found.value == pytest.approx(expected.value, abs=0.005)


@pytest.mark.slow
def test_the_general_search_places_the_layout_on_which_the_kernels_fail(
    monkeypatch, cli, store, without_plots
):
    expected, translation = simulate({}), weighted.Translation

    def failing_on_the_second(system, layout, groups):
        return singular() if layout.first == 1 else translation(system, layout, groups)

    monkeypatch.setattr(weighted, "Translation", failing_on_the_second)
    found = simulate({})
    assert found.fallbacks.tolist() == [0, 1]
    assert found.value[0] == expected.value[0]
    assert found.value[1] > 0.8 * expected.value[1]
    said = cli(*(f"{key}={value}" for key, value in ROOM.items()), "algo=ao", "realizations=2").err
    assert "solver failed" in said
    assert records()[0].fallbacks == 1

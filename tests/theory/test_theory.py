import dataclasses

import numpy as np
import pytest
from hypothesis import given

import pinchcast
from pinchcast.model.channel import antenna_terms
from pinchcast.model.system import System
from pinchcast.model.users import sample_layouts
from pinchcast.simulation.summary import estimate
from pinchcast.theory import closed_forms as forms
from pinchcast.theory.bounds import pass_bound
from tests.helpers import MEANS, case, rooms


def line(**changes):
    return System(**{"M": 1, "N": 1, "K": 6, "Pt_dbm": 10, "placement": "line"} | changes)


def test_known_values():
    found = [forms.pass_rate(line(), printed=True), forms.pass_rate(line()), forms.fixed_rate(line())]
    assert found == pytest.approx([7.134118, 5.753216, 5.304035], abs=1e-6)
    assert [forms.gain(line()), forms.gain_approximation(line())] == pytest.approx([0.449, 2.675], abs=1e-3)
    small = line(Dx=5)
    assert [forms.gain(small), forms.gain_approximation(small)] == pytest.approx([0.0645, 0.0743], abs=1e-4)
    assert forms.gain_approximation(line(), printed=True) == pytest.approx(
        900 / 26 / np.log(2) * (1 / 24 - 6 / 32)
    )


def test_the_print_is_exact_for_two_users():
    assert forms.pass_rate(line(K=2), printed=True) == pytest.approx(forms.pass_rate(line(K=2)), abs=1e-9)


@pytest.mark.parametrize("K", [1, 2, 6, 30])
@pytest.mark.slow
def test_closed_forms_match_monte_carlo(K):
    system = line(K=K)
    results = pinchcast.simulate(system, "candidate", baseline="conventional", realizations=3000)
    for formula, rates in (
        (forms.pass_rate, results.rate),
        (forms.fixed_rate, results.baselines["conventional"].rate),
    ):
        found = estimate(rates)
        assert abs(formula(system) - found.mean) <= 2 * found.half + 1e-9


def test_approximations_become_exact_in_a_small_room_at_high_snr():
    system = line(Dx=1, Pt_dbm=60)
    assert forms.pass_approximation(system) == pytest.approx(forms.pass_rate(system), abs=1e-4)
    assert forms.fixed_approximation(system) == pytest.approx(forms.fixed_rate(system), abs=1e-4)


def test_closed_forms_refuse_other_systems():
    with pytest.raises(pinchcast.UsageError, match="placement=line"):
        forms.pass_rate(System())


@pytest.mark.parametrize("name", MEANS)
def test_the_bound_is_as_tight_as_the_reference(name):
    assert -0.005 <= pass_bound(*case(name)).mean() - MEANS[name]["pass_bound"] <= 0.02


def aligned_rate(system, layouts):
    """One user, with all antennas in phase at each waveguide's best point of a dense search."""
    terms = antenna_terms(system, layouts.users[:, :1], np.linspace(0, system.Dx, 40_001)[None, None])
    gain = ((system.N * np.abs(terms).max(axis=-1)) ** 2).sum(axis=(1, 2))
    return np.log1p(gain * system.power / layouts.noise[:, 0]) / np.log(2)


@given(rooms())
@pytest.mark.slow
def test_the_margin_covers_every_point_between_the_coarse_ones(room):
    system = dataclasses.replace(room[0], K=1, noise_dbm=-90)
    layouts = sample_layouts(system, 3, room[1].seed)
    assert (aligned_rate(system, layouts) <= pass_bound(system, layouts)).all()
    if system.Dx < 300 * system.h:  # a longer room has no margin, but a coarser bound
        assert pass_bound(system, layouts) == pytest.approx(aligned_rate(system, layouts), rel=0.003)


def test_the_bound_holds_in_a_room_too_long_for_the_margin():
    system = System(K=1, Dx=1000, h=0.2)
    layouts = sample_layouts(system, 10)
    assert (aligned_rate(system, layouts) <= pass_bound(system, layouts)).all()

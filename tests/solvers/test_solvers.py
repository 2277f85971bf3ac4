import ctypes
import itertools

import numpy as np
import pytest
from hypothesis import given

import pinchcast
from benchmarks import plain
from pinchcast.kernels.paper import alternating as kernel_steps
from pinchcast.kernels.paper import socp, socp_cvxpy
from pinchcast.model.channel import antenna_terms
from pinchcast.model.feasibility import beamformer_fault, position_fault
from pinchcast.model.system import System
from pinchcast.model.users import sample_layouts
from pinchcast.solvers import anneal, ao, candidate, exhaustive, mm
from pinchcast.theory.bounds import pass_bound
from tests.helpers import MEANS, case, rates, rooms

SEARCHES = {
    "ao": ao.solve,
    "mm": mm.solve,
    "mm_unscaled": lambda *both: mm.solve(*both, scaled=False),
    "anneal": lambda *both: anneal.solve(*both, effort=0.02),
    "continuous": lambda *both: anneal.solve(*both, effort=0.003, continuous=True),
}


@pytest.mark.parametrize("name", SEARCHES)
@given(rooms())
def test_every_design_is_feasible_sorted_monotone_and_below_the_bound(name, room):
    system, layouts = room
    designs = SEARCHES[name](system, layouts)
    assert position_fault(system, designs.positions) is None
    assert beamformer_fault(system, designs.beamformer, system.M) is None
    scored = rates(system, layouts, designs)
    assert (scored <= pass_bound(system, layouts)).all()
    for trace, count, rate in zip(designs.trace, designs.iterations, scored, strict=True):
        assert (np.diff(trace[:count]) >= 0).all()
        assert trace[count - 1] == pytest.approx(rate, rel=1e-7)


@pytest.mark.parametrize("name", SEARCHES)
def test_a_design_does_not_depend_on_its_chunk(name):
    system = System(M=2, N=3, Dx=3)
    layouts = sample_layouts(system, 6)
    whole, part = SEARCHES[name](system, layouts), SEARCHES[name](system, layouts.part(4, 6))
    assert np.array_equal(whole.positions[4:], part.positions)
    assert np.array_equal(whole.beamformer[4:], part.beamformer)


@pytest.mark.parametrize("name", MEANS)
@pytest.mark.parametrize("algo", ["ao", "mm"])
def test_the_papers_algorithms_reach_the_reference(name, algo):
    designs = SEARCHES[algo](*case(name))
    assert rates(*case(name), designs).mean() >= MEANS[name][algo] - 0.08
    assert designs.fallbacks.sum() == 0


def test_mm_stalls_at_the_true_noise():
    designs = SEARCHES["mm_unscaled"](*case("multi_k4"))
    assert rates(*case("multi_k4"), designs).mean() == pytest.approx(
        MEANS["multi_k4"]["mm_unscaled"], abs=0.2
    )
    assert designs.iterations.mean() > 2 * SEARCHES["mm"](*case("multi_k4")).iterations.mean()


@pytest.mark.parametrize("algo", ["ao", "mm"])
def test_one_waveguide_follows_the_plain_version_step_by_step(algo):
    system = System(M=1, N=6, K=3, Dx=4, noise_dbm=(-90, -85, -92), loss_db_per_m=0.3)
    layouts = sample_layouts(system, 40)
    same = (
        np.abs(rates(system, layouts, SEARCHES[algo](system, layouts)) - plain.solve(system, layouts, algo))
        < 1e-6
    )
    assert same.mean() >= 0.9  # single precision may break a near tie the other way


@pytest.mark.slow
def test_several_waveguides_match_the_plain_version_with_either_solver():
    system, layouts = case("multi_k4")
    layouts = layouts.part(0, 20)
    expected = plain.solve(system, layouts, "mm")
    for solver in ("compiled", "cvxpy"):
        difference = rates(system, layouts, mm.solve(system, layouts, solver=solver)) - expected
        assert np.median(np.abs(difference)) < 1e-3
        assert abs(difference.mean()) < 0.04


@pytest.mark.slow
def test_a_failed_transmit_step_falls_back_and_is_counted(monkeypatch):
    system = System(N=3)
    layouts = sample_layouts(system, 2)
    expected = rates(system, layouts, mm.solve(system, layouts, solver="cvxpy"))
    monkeypatch.setattr(kernel_steps, "algorithm_2", kernel_steps.algorithm_2.py_func)
    monkeypatch.setattr(kernel_steps, "transmit_step", kernel_steps.transmit_step.py_func)
    callback = ctypes.CFUNCTYPE(None, ctypes.c_int64)
    monkeypatch.setattr(kernel_steps, "call_back", lambda address, r: callback(address)(r))
    monkeypatch.setattr(socp, "maximise", lambda *arguments: False)
    rescued = mm.solve(system, layouts)
    assert np.array_equal(rescued.fallbacks, rescued.iterations)
    assert rates(system, layouts, rescued) == pytest.approx(expected)
    monkeypatch.setattr(socp_cvxpy, "maximise", lambda *arguments: None)
    held = mm.solve(system, layouts)
    assert np.array_equal(held.fallbacks, held.iterations)
    assert beamformer_fault(system, held.beamformer, system.M) is None


@given(rooms(M=(1, 1), N=(1, 1)))
def test_no_dense_search_beats_candidate(room):
    system, layouts = room
    dense = np.abs(
        antenna_terms(system, layouts.users, np.linspace(0, system.Dx, 20_001)[None, None])[:, :, 0]
    )
    best = (system.power * dense**2 / layouts.noise[..., None]).min(axis=1).max(axis=1)
    found = np.expm1(np.log(2) * rates(system, layouts, candidate.solve(system, layouts)))
    assert (found >= best * (1 - 1e-9)).all()


def test_candidate_takes_the_midpoint_for_users_on_a_line():
    system = System(M=1, N=1, K=6, placement="line")
    layouts = sample_layouts(system, 50)
    x = layouts.users[..., 0]
    assert candidate.solve(system, layouts).positions.ravel() == pytest.approx((x.min(1) + x.max(1)) / 2)


def test_exhaustive_agrees_with_listing_every_placement():
    system = System(M=1, N=3, K=3, L=16, Dx=0.05)  # finer than λ/2, so the spacing binds
    layouts, points = sample_layouts(system, 3), system.grid.points
    rows = np.array(
        [row for row in itertools.combinations(points, 3) if np.diff(row).min() >= system.spacing]
    )
    assert len(rows) == exhaustive.placements(system)
    for r, found in enumerate(rates(system, layouts, exhaustive.solve(system, layouts))):
        gains = np.abs(antenna_terms(system, layouts.users[r], rows[:, None]).sum(axis=-1)) ** 2
        assert found == pytest.approx(np.log2(1 + gains.min(axis=1).max() * system.power / 1e-12))


@given(rooms(M=(1, 2), N=(1, 2), L=(6, 10)))
def test_exhaustive_lies_between_the_searches_and_the_bound(room):
    best = rates(*room, exhaustive.solve(*room))
    assert (best <= pass_bound(*room)).all()
    assert (best >= rates(*room, ao.solve(*room)) * (1 - 1e-4)).all()


@pytest.mark.parametrize("algo", ["ao", "mm", "anneal"])
@pytest.mark.parametrize("power", [-60, 60])
def test_coincident_users_get_the_rate_of_one(algo, power):
    system = System(Pt_dbm=power)
    one, three = (pinchcast.solve(system, [(11.0, 0.5)] * K, algo) for K in (1, 3))
    snr = [np.expm1(np.log(2) * rate) for rate in (one.rate, three.rate, one.bound)]
    assert snr[1] == pytest.approx(snr[0], rel=0.05)
    assert 0.85 * snr[2] < snr[0] <= snr[2]
    assert one.fallbacks == three.fallbacks == 0


@pytest.mark.parametrize("algo", ["ao", "mm"])
def test_power_changes_the_rate_but_not_the_design(algo):
    low, high = (
        pinchcast.simulate(System(Pt_dbm=p), algo, realizations=20, baseline="none") for p in (-60, 60)
    )
    assert np.median(np.expm1(np.log(2) * high.rate) / np.expm1(np.log(2) * low.rate)) == pytest.approx(
        1e12, rel=1e-4
    )

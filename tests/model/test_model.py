import json

import numpy as np
import pytest

import pinchcast
from pinchcast.baselines.arrays import line
from pinchcast.model.channel import Fixed, channel_of
from pinchcast.model.coverage import Room, median_rate_map, rate_at
from pinchcast.model.designs import Variables
from pinchcast.model.feasibility import beamformer_fault, position_fault
from pinchcast.model.system import System
from pinchcast.model.users import given_layouts, sample_layouts
from tests.helpers import DATA

PEERS = json.loads((DATA / "peer_values.json").read_text())["cases"]


def score(peer, **more):
    x = peer["inputs"].get("antenna_x_m") or peer["outputs"]["antenna_x_m"]
    system = System(M=1, N=len(x), Pt_dbm=peer["inputs"]["tx_power_dbm"], **more)
    return pinchcast.solve(system, peer["inputs"]["users_xy_m"], "fixed", positions=[x]).user_rates


@pytest.mark.parametrize("peer", PEERS, ids=lambda peer: peer["id"])
def test_fixed_matches_a_public_matlab_code(peer):
    assert score(peer) == pytest.approx(peer["outputs"]["rate_bps_hz"], abs=1e-8)


def test_loss_matches_it_too():
    expected = PEERS[1]["outputs"]["rate_with_loss_bps_hz"]
    assert score(PEERS[1], loss_db_per_m=0.08) == pytest.approx(expected, abs=1e-8)


def test_a_layout_depends_only_on_the_seed_and_its_number():
    base = sample_layouts(System(), 10, seed=3).users
    assert np.array_equal(sample_layouts(System(M=1, N=2, Pt_dbm=9), 4, seed=3, first=6).users, base[6:])
    assert np.array_equal(sample_layouts(System(K=9), 10, seed=3).users[:, :4], base)
    assert np.allclose(sample_layouts(System(Dx=60), 10, seed=3).users, base * [2, 1])
    assert not np.allclose(sample_layouts(System(), 10, seed=4).users, base)


def test_users_fill_the_room_evenly():
    users = sample_layouts(System(), 20_000).users.reshape(-1, 2)
    counts = np.histogram2d(*users.T, bins=4, range=[[0, 30], [-2.5, 2.5]])[0]
    assert counts == pytest.approx(np.full((4, 4), 5000), rel=0.05)
    assert set(sample_layouts(System(placement="line"), 5).users[..., 1].flat) == {1.0}


def test_the_array_is_a_centred_line_along_y():
    system = System(K=1)
    distance = np.linalg.norm([[12, 1 + y * system.wavelength / 2, 5] for y in (1, 0, -1)], axis=1)
    expected = np.sqrt(system.eta) * np.exp(-2j * np.pi * distance / system.wavelength) / distance
    found = channel_of(system, given_layouts(system, [(3.0, 1.0)]), Fixed(line(system, 3)[None], 3))
    assert found[0, 0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("row", "word"),
    [([1, 1.005], "closer"), ([-0.1, 1], "outside"), ([1, 31], "outside"), ([1, np.nan], "outside")],
)
def test_infeasible_positions_are_named(row, word):
    assert word in position_fault(System(M=1, N=2), np.array([[row]]))


def test_too_much_power_is_named():
    assert beamformer_fault(System(M=1), np.array([[0.001**0.5]]), 1) is None
    assert "uses" in beamformer_fault(System(M=1), np.array([[0.032]]), 1)


def test_placement_error_lowers_the_rate_and_leaves_the_design_alone():
    run = [
        pinchcast.simulate(System(M=1, N=8), "ao", baseline="none", realizations=100, position_error_mm=error)
        for error in (0, 0.5, 1)
    ]
    assert np.array_equal(run[0].rate, run[2].rate)
    assert np.array_equal(run[0].rate, run[0].misplaced_mean)
    # A separate implementation lost 0.55 and 1.84 on other layouts.
    assert [np.mean(each.rate - each.misplaced_mean) for each in run[1:]] == pytest.approx(
        [0.55, 1.84], abs=0.12
    )
    assert (run[2].misplaced_p5 < run[2].misplaced_mean).all()


def test_the_floor_map_does_not_alias():
    system = System(M=1, N=8)
    design = Variables(np.linspace(2, 28, 8)[None], np.array([system.power**0.5]))
    room = Room(system, sample_layouts(system, 1), design)
    x, y = np.linspace(10, 20, 21), np.linspace(-1, 1, 5)
    shifted = [median_rate_map(room, 0, (x + shift, y), 512) for shift in (0, 0.004)]
    points = [rate_at(room, 0, np.stack(np.meshgrid(x + shift, y), axis=-1)) for shift in (0, 0.004)]
    assert np.abs(shifted[0] - shifted[1]).mean() < 0.2 * np.abs(points[0] - points[1]).mean()

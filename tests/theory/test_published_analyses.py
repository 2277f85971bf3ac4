"""Simulations against the closed forms in the public scripts of other papers.

The formulas were transcribed from Zhiguo Ding's MATLAB scripts and evaluated in Python.
"""

import numpy as np
import pytest

import pinchcast
from pinchcast.simulation.summary import estimate

COUNT = 1000  # layouts
ROOM = {"N": 1, "h": 3, "fc_ghz": 27.980629413333332, "noise_dbm": -90}


def above_the_users(problem):
    """Each waveguide's antenna is above its own user, and the waveguides get equal powers."""
    beams = np.eye(2) / np.sqrt(2) if problem.system.M == 2 else np.ones(1)
    return pinchcast.Design(problem.users[:, :1], np.sqrt(problem.system.power) * beams)


def simulated(system, users, **options):
    return pinchcast.simulate(system, above_the_users, baseline="none", users=users, n_jobs=1, **options)


def assert_agrees(values, theirs):
    found = estimate(values)
    assert found.mean == pytest.approx(theirs, abs=found.half)


def spread(count, seed):
    """Numbers from 0 to 1, one in each of ``count`` equal steps, in a random order."""
    return (np.random.default_rng(seed).permutation(count) + 0.5) / count


@pytest.mark.slow
@pytest.mark.parametrize(("Pt_dbm", "theirs"), [(10, 3.505684793663259), (30, 6.193377031216756)])
def test_the_ergodic_rate_of_two_waveguides_under_blockage(Pt_dbm, theirs):
    """r_ana in main_mutiple_WG_special_case.m, zhiguo-ding/pinching-antenna-blockage@3f8b510.

    The paper is arXiv 2503.08554. Its formula neglects the case that both links are in line of sight.
    """
    system = pinchcast.System(
        M=2, K=2, G=2, Dx=40, Dy=10, waveguide_y=[-2.5, 2.5], n_eff=1.4, combining="division", Pt_dbm=Pt_dbm,
        **ROOM,
    )  # fmt: skip
    x = 40 * np.c_[spread(COUNT, 0), spread(COUNT, 1)]
    users = np.stack([x, np.broadcast_to(system.waveguide_y, x.shape)], axis=-1)
    blocked = {"channel": "blockage", "channel_options": {"phi": 0.1, "exponent": 2}}
    assert_agrees(simulated(system, users, objective="sum_rate", **blocked).value / 2, theirs)


@pytest.mark.parametrize(("feed_x", "theirs"), [(None, 8.315317358568644), (20, 8.580149177133997)])
def test_the_ergodic_rate_of_a_lossy_waveguide_that_is_fed_at_its_end_or_its_centre(feed_x, theirs):
    """r_all_pin in main_1PA_1WG_ergodic.m of the same repository."""
    system = pinchcast.System(M=1, K=1, Dx=40, Dy=10, Pt_dbm=10, loss_db_per_m=0.08, feed_x=feed_x, **ROOM)
    users = np.c_[40 * spread(200, 0), 10 * spread(200, 1) - 5][:, None]
    assert simulated(system, users).rate.mean() == pytest.approx(theirs, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("density", "theirs"), [(0.02, 0.14387683905352128), (0.003, 0.03733150265634058)])
def test_the_outage_between_poisson_cells(density, theirs):
    """out_ana in main_1D_outage.m, zhiguo-ding/multicell_PA2@793fe39 (arXiv 2609.09585).

    Two waveguides of 10 km stand in for a cell and its nearest neighbour.
    """
    system = pinchcast.System(
        M=2, K=2, G=2, Dx=10_000, Dy=0, combining="division", Pt_dbm=12.552725051033061, **ROOM
    )
    gaps = -np.log(spread(COUNT, 0)) / (2 * density)
    x = 100 + np.c_[60 * spread(COUNT, 1), gaps + 60 * spread(COUNT, 2)] - 30
    rates = simulated(system, np.stack([x, 0 * x], axis=-1)).user_rates[:, 0]
    assert_agrees(1.0 * (rates < 2.8853900817779268), theirs)

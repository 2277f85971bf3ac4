"""What the solvers do when a user cannot be reached, or a numerical step fails."""

import numpy as np
import pytest

import pinchcast
from pinchcast.kernels.beamforming import multicast, multigroup
from pinchcast.model.channel import Fixed
from pinchcast.solvers.fast.max_min import best_beamformers
from tests.helpers import random_channel

USERS = np.array([(5.0, 1.0), (14.0, -1.0), (24.0, 0.5)])


def third_user_blocked(links):
    return np.ones(links.distance.shape) * (np.arange(len(links.users)) != 2)[:, None]


@pytest.mark.parametrize("groups", [[0, 1, 1], [0, 1, 2]])
@pytest.mark.parametrize(
    ("algo", "options"), [("fixed", {"positions": [[5.0, 14.0], [6.0, 15.0]]}), ("anneal", {"effort": 0.1})]
)
def test_a_user_whom_nothing_reaches_does_not_hold_the_others_back(algo, options, groups):
    system = pinchcast.System(M=2, N=2, L=200)
    found = pinchcast.solve(system, USERS, algo, groups=groups, channel=third_user_blocked, **options)
    without = pinchcast.solve(system, USERS[:2], algo, groups=[0, 1], **options)
    assert found.user_rates[2] == 0
    assert found.user_rates[:2].min() == pytest.approx(without.rate, abs=0.01 if algo == "fixed" else 0.15)


@pytest.mark.slow
def test_a_failed_factorisation_is_worked_around_and_counted_for_one_group(monkeypatch):
    channel, state = random_channel(np.random.default_rng(0), 9, 3), np.ones(1, np.uint64)
    arguments = (channel, 8, state, np.zeros(3, complex), np.zeros(9))
    expected, _ = multicast.best_beamformer(*arguments)
    monkeypatch.setattr(multicast, "cholesky", lambda matrix, size: False)
    reached, failures = multicast.best_beamformer.py_func(*arguments)
    assert failures >= 1
    assert reached == pytest.approx(expected, rel=0.05)


@pytest.mark.slow
def test_a_failed_factorisation_is_worked_around_and_counted_for_several_groups(monkeypatch):
    channel, groups = 3 * random_channel(np.random.default_rng(0), 2, 3)[None], np.array([[0, 1]])
    arguments = (pinchcast.System(G=2), Fixed(np.zeros((1, 3, 3)), 3), channel, groups, np.ones(1, np.uint64))
    expected = best_beamformers(*arguments)
    monkeypatch.setattr(multigroup, "cholesky", lambda matrix, size: False)
    for name in ("optimise", "descend"):
        monkeypatch.setattr(multigroup, name, getattr(multigroup, name).py_func)
    found = best_beamformers(*arguments)
    assert (expected.fallbacks[0], found.fallbacks[0] > 0) == (0, True)
    heard = [np.abs(channel[0] @ each.w[0]) ** 2 for each in (found, expected)]
    least = [(np.diag(each) / (np.diag(each[:, ::-1]) + 1)).min() for each in heard]
    assert least[0] == pytest.approx(least[1], rel=1e-2)

"""Oracles for two users on the downlink, with NOMA or with rate splitting."""

import functools

import numpy as np

from benchmarks.oracles.case import Answer, Case
from benchmarks.oracles.linear import in_span, unicast
from benchmarks.oracles.search import Family, best, points, shares


def noma(case: Case) -> Answer:
    """A search over the shared beam in the users' span, the shares of the power, and both orders."""
    limits = [functools.partial(_noma_limits, in_span(case.channel), last) for last in (0, 1)]
    return Answer(best(case, *(Family(each, points(angles=2, log_powers=2)) for each in limits), starts=3))


def rate_splitting(case: Case) -> Answer:
    """The best of SDMA, NOMA and a search over all three beams. The users must have equal demands."""
    limits, starts = functools.partial(_rsma_limits, in_span(case.channel)), points(angles=5, log_powers=3)
    # The search starts with much power in the common beam, and with either private beam as the stronger.
    starts = starts[(starts[:, 7] > -1) & (starts[:, 5:7] > -30).all(axis=1)]
    first = starts[:, 5] > starts[:, 6]
    families = [Family(limits, starts[first]), Family(limits, starts[~first])]
    values = [best(case, *families, starts=4), unicast(case).value, noma(case).value]
    return Answer(float(np.nanmin(values) if case.objective == "power" else np.nanmax(values)))


def _gains(channel: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Both users' gains (B, 2) from the beams of norm 1 that two angles (B, 2) describe."""
    beams = np.stack([np.cos(angles[:, 0]), np.sin(angles[:, 0]) * np.exp(1j * angles[:, 1])], axis=1)
    return np.abs(beams @ channel.T) ** 2


def _noma_limits(channel: np.ndarray, last: int, x: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Both users decode the first message, and only the user ``last`` decodes the second."""
    snr, share = power * _gains(channel, x[:, :2]), shares(x[:, 2:])
    first = share[:, :1] * snr / (1 + share[:, 1:] * snr)
    second = share[:, 1:] * snr[:, [last, last]]
    return np.log2(1 + np.stack([first, second] if last else [second, first], axis=1))


def _rsma_limits(channel: np.ndarray, x: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The parameters are the common beam, two leakages, the common rate's split, and three powers."""
    powers, common = power * shares(x[:, 5:]), _gains(channel, x[:, :2])
    private = []
    for user in (0, 1):
        # A private beam lies between zero forcing and the beam that matches its user's channel.
        nulling, matched = np.linalg.inv(channel)[:, user], channel[user].conj()
        leakage = np.exp(3 * x[:, 2 + user, None] - 5)
        beams = nulling / np.linalg.norm(nulling) + leakage * matched / np.linalg.norm(matched)
        beams /= np.linalg.norm(beams, axis=1, keepdims=True)
        private.append(powers[:, user, None] * np.abs(beams @ channel.T) ** 2)
    heard = np.stack(private, axis=2)  # (B, user, beam)
    own = np.log2(1 + heard[:, [0, 1], [0, 1]] / (1 + heard[:, [0, 1], [1, 0]]))
    shared = np.log2(1 + powers[:, 2:] * common / (1 + heard.sum(axis=2)))
    split = np.stack([np.cos(x[:, 4]), np.sin(x[:, 4])], axis=1) ** 2
    return own[..., None] + split[..., None] * shared[:, None]

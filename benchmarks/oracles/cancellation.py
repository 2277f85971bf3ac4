"""Oracles for the uplink with successive interference cancellation. They try every decoding order."""

import functools
import itertools

import numpy as np

from benchmarks.oracles.case import Answer, Case
from benchmarks.oracles.linear import in_span
from benchmarks.oracles.search import Family, best, points


def uplink_noma(case: Case) -> Answer:
    """The optimum, except for a sum rate with power control, which is searched for."""
    channel, K = in_span(case.channel), case.system.K
    orders = np.array(list(itertools.permutations(range(K))))
    if not case.system.power_control:
        value = float(case.score(_rates(channel, orders, np.full(orders.shape, case.budget))).max())
    elif case.objective == "sum_rate":
        limits = [functools.partial(_limits, channel, order) for order in orders]
        families = [Family(each, points(log_powers=K), highest=0) for each in limits]
        return Answer(best(case, *families, starts=2))
    else:
        spent = np.sum if case.objective == "power" else np.max  # Pt limits each user
        value = case.by_least_power(lambda rates: spent(_powers(channel, orders, rates), axis=1).min(), 1e-3)
    return Answer(value, bound=value)


def _gain(rows: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """The SINR for each watt of the first of the rows (B, J, P), while the others send at these powers."""
    own, later = rows[:, 0], rows[:, 1:]
    covariance = np.eye(rows.shape[-1]) + (later.conj() * powers[..., None]).swapaxes(1, 2) @ later
    return (own * np.linalg.solve(covariance, own.conj()[..., None])[..., 0]).sum(axis=1).real


def _rates(channel: np.ndarray, orders: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """The users' rates (B, K) for decoding orders (B, K) and the users' powers (B, K)."""
    rows, powers = channel[orders], np.take_along_axis(powers, orders, axis=1)
    gains = np.transpose([_gain(rows[:, i:], powers[:, i + 1 :]) for i in range(len(channel))])
    return np.take_along_axis(np.log2(1 + powers * gains), orders.argsort(axis=1), axis=1)


def _limits(channel: np.ndarray, order: np.ndarray, log_powers: np.ndarray, power: np.ndarray) -> np.ndarray:
    return _rates(channel, np.broadcast_to(order, log_powers.shape), power * np.exp(log_powers))[..., None]


def _powers(channel: np.ndarray, orders: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The least powers (B, K) in each order. They follow one by one, from the user that is decoded last.

    They are cut off at an SNR of 140 dB, which no problem allows, before rounding hides the noise.
    """
    rows, powers = channel[orders], np.zeros(orders.shape)
    for i in reversed(range(len(channel))):
        gain = _gain(rows[:, i:], powers[:, i + 1 :])
        powers[:, i] = np.minimum((2 ** rates[orders[:, i]] - 1) / gain, 1e14 / np.abs(channel).max() ** 2)
    return powers

"""The uplink with successive interference cancellation (SIC): the best decoding order, and the best powers.

Each of K users is decoded with the later ones as interference. For one order, the least powers for SINR
targets γ therefore follow one by one, from the last user to the first:

    pₖ = γₖ / (hₖ·(I + Σ_{j after k} pⱼ·hⱼᴴhⱼ)⁻¹·hₖᴴ)

Max-min seeks the highest common γ at which some order needs no more than Pt from any user.

With few users, every order is tried. With more, a local search moves one user at a time to another place in
the order. Unless another order is better, the strongest user is decoded first.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from pinchcast.model.access.uplink import Uplink, strongest_first
from pinchcast.model.chain import merits_of
from pinchcast.model.channel import noise_units
from pinchcast.model.designs import Variables
from pinchcast.model.objective import MaxMin, WeightedSum
from pinchcast.model.rate import sinr_for
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.exact.powers import Solved, design_of, highest_sinr, needed_rates
from pinchcast.solvers.plan import Plan

_ALL_ORDERS_UP_TO = 7  # users, who have 5040 orders
# One step of the local search holds about K² entries for each order. More would move users further.
_MOST_ENTRIES = 400_000
_TIE = 1e-9  # an order must be better by this fraction


def best_order(system: System, layout: Layouts, channel: np.ndarray, design: Variables) -> Variables:
    """The design with the best order for any objective, on a channel (K, n)."""
    form, rates, order = layout.objective.form, needed_rates(system, layout), strongest_first(channel)
    powers = Uplink(system).sent(design)

    def merits(orders: np.ndarray) -> np.ndarray:
        channels = np.broadcast_to(channel, (len(orders), *channel.shape))
        return merits_of(system, layout, channels, design.replace(decoding_order=orders))

    if rates is None:
        rates = np.broadcast_to((isinstance(form, WeightedSum) and form.floor) or 1.0, system.G)
    if form != WeightedSum():  # a plain sum rate is the same in every order
        greedy = _greedy_order(channel * np.sqrt(powers / layout.noise).T, sinr_for(rates))
        starts = np.array([order, greedy])
        order = starts[_first_best(merits(starts))] if form == MaxMin() else _searched(merits, starts)
    return design.replace(decoding_order=order)


def best_order_at_full_power(plan: Plan, layout: Layouts, channel: np.ndarray) -> Solved:
    """The same if every user sends at Pt."""
    design = _sending(plan.system, channel, np.full(len(channel), plan.system.power))
    return Solved(best_order(plan.system, layout, channel, design))


def best_order_and_powers(plan: Plan, layout: Layouts, channel: np.ndarray) -> Solved | None:
    """The design with the highest least rate, or with the least total power, on a channel (K, n)."""
    system, rates = plan.system, needed_rates(plan.system, layout)
    rows = np.linalg.qr((channel * noise_units(system, layout)[0]).conj().T).R.conj().T  # in the users' span
    order = strongest_first(rows)

    def powers_for(sinrs: np.ndarray, total: Callable[..., np.ndarray]) -> np.ndarray:
        nonlocal order
        order = _searched(lambda orders: -total(_least_powers(rows, orders, sinrs), axis=1), order[None])
        return _least_powers(rows, order[None], sinrs)[0]

    if rates is not None:
        powers = powers_for(sinr_for(rates), np.sum)
    else:
        upper, ones = np.vecdot(rows, rows).real.min(), np.ones(system.G)
        sinr = highest_sinr(lambda sinr: powers_for(sinr * ones, np.max).max(), upper, tolerance=1e-10)
        if sinr is None:
            return None
        powers = powers_for(sinr * ones, np.max)
        powers /= powers.max()
    return Solved(_sending(system, channel, system.power * powers).replace(decoding_order=order))


def _sending(system: System, channel: np.ndarray, powers: np.ndarray) -> Variables:
    """A design with these powers, if it may choose them. The model replaces its beams by receive filters."""
    design = design_of(system, np.ones(channel.T.shape, complex))
    return Uplink(system).sending(design, powers) if system.power_control else design


def _least_powers(channel: np.ndarray, orders: np.ndarray, sinrs: np.ndarray) -> np.ndarray:
    """The equation at the top of this file for each of the ``orders`` (O, K); shape (O, K), by user."""
    rows, powers = channel[orders], np.zeros(orders.shape)
    for place in reversed(range(orders.shape[1])):
        last, rows, sinr = rows[:, place], rows[:, :place], sinrs[orders[:, place]]
        gain = np.vecdot(last, last).real
        powers[:, place] = sinr / gain
        # Whiten the earlier users' channels against this user's interference.
        along = np.vecdot(last[:, None], rows) * ((1 - 1 / np.sqrt(1 + sinr)) / gain)[:, None]
        rows = rows - along[..., None] * last[:, None]
    return np.take_along_axis(powers, orders.argsort(axis=1), axis=1)


def _greedy_order(channel: np.ndarray, sinrs: np.ndarray) -> np.ndarray:
    """The order of V-BLAST: decode next the user with the highest SINR over its target.

    That maximises the least of those ratios. The channel (K, n) is scaled by each user's √power/σ.
    """
    left, order = list(range(len(channel))), []
    while left:
        stacked = np.vstack([channel[left].conj().T, np.eye(len(left))])
        lower = np.linalg.qr(stacked).Q[-len(left) :]  # lower·lowerᴴ is the matrix of the MMSE errors
        reached = 1 / np.vecdot(lower, lower).real - 1
        order.append(left.pop(int((reached / np.maximum(sinrs[left], _TIE)).argmax())))
    return np.array(order)


def _searched(score: Callable[[np.ndarray], np.ndarray], starts: np.ndarray) -> np.ndarray:
    """The order with the highest score, or a local optimum near the best start. Earlier starts win a tie."""
    K = starts.shape[1]
    order = starts[_first_best(score(starts))]
    while chosen := _first_best(score(order[_moves(K)])):
        order = order[_moves(K)[chosen]]
        if K <= _ALL_ORDERS_UP_TO:
            break
    return order


def _first_best(scores: np.ndarray) -> int:
    return int((scores >= scores.max() - _TIE * abs(scores.max())).argmax())


@functools.cache
def _moves(K: int) -> np.ndarray:
    """The permutations that one step tries, beginning with the identity."""
    if K <= _ALL_ORDERS_UP_TO:
        return np.array(list(itertools.permutations(range(K))))
    reach, places = max(1, _MOST_ENTRIES // K**3), np.arange(K)
    pairs = [(old, new) for old, new in itertools.permutations(range(K), 2) if abs(old - new) <= reach]
    return np.unique([places, *(np.insert(np.delete(places, old), new, old) for old, new in pairs)], axis=0)

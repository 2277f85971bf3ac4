"""Multiple access: from the received signals to the SINRs, and from slopes in ln SINR back to the signals.

- SDMA: each group has its own beam, and the other beams interfere.
- NOMA: all messages share one beam, and are decoded from the weakest group on. The unknowns for their power
  shares are ln(a message's share / the share of all later ones), which any real numbers satisfy.
- The uplink: the "signals" are the channel H itself, over √M. With E = (I + HHᴴ)⁻¹, the linear MMSE receiver
  has the errors Eₖₖ. Successive interference cancellation (SIC) has those of a Cholesky factorisation.
"""

import math

from pinchcast.kernels.objectives.goal import FACTOR, FEEDBACK, FILTERED, NOMA, UPLINK, UPLINK_SIC, Goal
from pinchcast.kernels.paper.surrogate import TINY
from pinchcast.kernels.smooth_cost import SmoothCost, least_sinr, set_gradients
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.linalg import backward, cholesky, forward
from pinchcast.kernels.support.scalar import copy, squared_norm, times

_LARGEST_LOG_SHARE = 40.0
_LEAST_UPLINK_SINR = 1e-15  # below it, 1/error − 1 is rounding


@kernel
def set_sinrs(smooth: SmoothCost, goal: Goal, noise: float) -> float:
    """Set ``goal.sinr`` from the signals, and return the least of the users'."""
    if goal.access >= UPLINK:
        _receive_uplink(smooth, goal, noise)
    else:
        least_sinr(smooth, 0, noise)
        copy(smooth.sinr, goal.sinr)
        if goal.access == NOMA:
            _superpose(smooth, goal)
    least = math.inf
    for k in range(len(goal.users)):
        least = min(least, goal.sinr[k])
    return least


@kernel
def carry_back(smooth: SmoothCost, goal: Goal, noise: float) -> float:
    """Turn ``goal.slopes`` into the cost's gradients, and return its derivative in the noise.

    ``smooth.weights`` are then the slopes in ln ``smooth.sinr``, which under NOMA holds the users' gains.
    """
    copy(goal.slopes, smooth.weights)
    if goal.access >= UPLINK:
        _carry_back_uplink(smooth, goal, noise)
        return 0.0  # the uplink has no beamformer to scale
    if goal.access == NOMA:
        _carry_back_shares(smooth, goal)
    return set_gradients(smooth, 0, 1.0, 0.0)


@kernel(inline=True)
def _set_order(goal: Goal) -> None:
    """Sort the groups by rising ``least``."""
    for g in range(len(goal.groups)):
        group = goal.groups[g]
        group.place = 0
        for other in range(len(goal.groups)):
            group.place += (goal.groups[other].least, other) < (group.least, g)
        goal.order[group.place] = g


@kernel(inline=True)
def _odds(smooth: SmoothCost, place: int) -> float:
    """The share of the message at this place, over that of all later ones."""
    return math.exp(min(max(smooth.shares[place], -_LARGEST_LOG_SHARE), _LARGEST_LOG_SHARE))


@kernel
def _superpose(smooth: SmoothCost, goal: Goal) -> None:
    gains, G = smooth.sinr, len(goal.groups)
    for group in goal.groups:
        group.least = math.inf
    for k in range(len(goal.users)):
        group = goal.groups[goal.users[k].group]
        if not gains[k] >= group.least:
            group.least, group.weakest = gains[k], k
    _set_order(goal)
    left = 1.0
    for place in range(G):
        own, later = left, 0.0  # the last message has all that is left
        if place < G - 1:
            later = left / (1 + _odds(smooth, place))
            own, left = later * _odds(smooth, place), later
        next_group = goal.groups[goal.order[min(place + 1, G - 1)]]
        for k in range(len(goal.users)):
            user = goal.users[k]
            if user.group == goal.order[place]:
                user.own_share, user.later_share = own, later
                user.decoder = next_group.weakest if place < G - 1 and next_group.least < gains[k] else k
                goal.sinr[k] = own * gains[user.decoder] / (later * gains[user.decoder] + 1) + TINY


@kernel
def _carry_back_shares(smooth: SmoothCost, goal: Goal) -> None:
    smooth.weights[: len(goal.users)] = 0
    after = 0.0  # the slope in ln of the share that the later places have together
    for place in range(len(goal.groups) - 1, -1, -1):
        own, later = 0.0, after
        for k in range(len(goal.users)):
            user = goal.users[k]
            if user.group == goal.order[place]:
                through_gain = goal.slopes[k] / (user.later_share * smooth.sinr[user.decoder] + 1)
                smooth.weights[user.decoder] += through_gain
                own, later = own + goal.slopes[k], later + through_gain - goal.slopes[k]
        if place < len(smooth.shares):
            odds = _odds(smooth, place)
            smooth.share_gradient[place] = (odds * later - own) / (1 + odds)
        after = own + later


@kernel
def _receive_uplink(smooth: SmoothCost, goal: Goal, noise: float) -> None:
    """The strongest user is decoded first, so the users that it still hears are those at lower places."""
    signal, order, factor, (K, M) = smooth.signal, goal.order, goal.matrices[FACTOR], smooth.signal.shape
    for k in range(K):
        goal.groups[k].least = squared_norm(signal[k])
    _set_order(goal)
    for i in range(K):
        for j in range(i + 1):
            total = 0j
            for m in range(M):
                total += signal[order[i], m] * signal[order[j], m].conjugate()
            factor[i, j] = times(total, M / noise) if i != j else total.real * M / noise * (1 + 1e-15) + 1
    factored = cholesky(factor, K)  # if it fails, nobody is heard and the search leaves this design
    for i in range(K):
        filtered, feedback = goal.matrices[FILTERED, i], goal.matrices[FEEDBACK, order[i]]
        for j in range(K):
            filtered[j] = feedback[order[j]] = 1.0 * (i == j)
        if factored:
            if goal.access == UPLINK_SIC:
                filtered[i] = factor[i, i]
                for j in range(i + 1, K):
                    feedback[order[j]] = times(factor[j, i], factor[i, i].real)
            else:
                forward(factor, filtered, K)
            backward(factor, filtered, K)
        goal.sinr[order[i]] = smooth.sinr[order[i]] = max(1 / filtered[i].real - 1, _LEAST_UPLINK_SINR)


@kernel
def _carry_back_uplink(smooth: SmoothCost, goal: Goal, noise: float) -> None:
    signal, gradient, order, (K, M) = smooth.signal, smooth.signal_gradient, goal.order, smooth.signal.shape
    gradient[:] = 0
    for m in range(M):
        for i in range(K):
            filtered, sinr, heard = goal.matrices[FILTERED, i], goal.sinr[order[i]], 0j
            for j in range(K):
                heard += filtered[j].conjugate() * signal[order[j], m]
            heard = times(heard, -2 * M / noise * goal.slopes[order[i]] * (1 + sinr) ** 2 / sinr)
            for j in range(K):
                gradient[order[j], m] += filtered[j] * heard

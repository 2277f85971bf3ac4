"""Multiple access: from the received signals to the SINRs, and by the chain rule back to the signals.

- SDMA: each group has its own beam, and the other beams interfere.
- NOMA: all streams are superposed on one beam, and are decoded from the weakest group on. A stream's rank is
  its index in that order. The unknowns are the log-odds, ln(a stream's power fraction / the fraction of all
  later ones). Any real values of them give valid fractions.
- The uplink: the "signals" are the channel H itself, over √M. With E = (I + HHᴴ)⁻¹, the linear MMSE receiver
  has the errors Eₖₖ. Successive interference cancellation (SIC) has those of a Cholesky factorisation.
"""

import math

from pinchcast.kernels.objectives.goal import FACTOR, FEEDBACK, FILTERED, NOMA, UPLINK, UPLINK_SIC, Goal
from pinchcast.kernels.paper.surrogate import TINY
from pinchcast.kernels.smooth_cost import SmoothCost, least_sinr, set_gradients
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.linalg import backward, cholesky, forward
from pinchcast.kernels.support.scalar import copy, inner, smallest, squared_norm, times

_LARGEST_LOG_ODDS = 40.0  # beyond it, the smaller fraction is lost in rounding
_LEAST_UPLINK_SINR = 1e-15  # below it, 1/error − 1 is only rounding error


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
    return smallest(goal.sinr[: len(goal.users)])


@kernel
def backpropagate(smooth: SmoothCost, goal: Goal, noise: float) -> float:
    """Turn ``goal.gradient`` into the cost's gradients, and return its derivative in the noise.

    ``smooth.weights`` is then the gradient in ln ``smooth.sinr``, which under NOMA holds the users' gains.
    """
    copy(goal.gradient, smooth.weights)
    if goal.access >= UPLINK:
        _backpropagate_uplink(smooth, goal, noise)
        return 0.0  # the uplink has no beamformer to scale
    if goal.access == NOMA:
        _backpropagate_noma(smooth, goal)
    return set_gradients(smooth, 0, 1.0, 0.0)


@kernel(inline=True)
def _set_order(goal: Goal) -> None:
    """Sort the groups by rising ``least``."""
    for g in range(len(goal.groups)):
        group = goal.groups[g]
        group.rank = 0
        for other in range(len(goal.groups)):
            group.rank += (goal.groups[other].least, other) < (group.least, g)
        goal.order[group.rank] = g


@kernel(inline=True)
def _odds(smooth: SmoothCost, rank: int) -> float:
    """The power fraction of the stream at this rank, over that of all later ones."""
    return math.exp(min(max(smooth.log_odds[rank], -_LARGEST_LOG_ODDS), _LARGEST_LOG_ODDS))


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
    for rank in range(G):
        own, later = left, 0.0  # the last stream has all that is left
        if rank < G - 1:
            later = left / (1 + _odds(smooth, rank))
            own, left = later * _odds(smooth, rank), later
        next_group = goal.groups[goal.order[min(rank + 1, G - 1)]]
        for k in range(len(goal.users)):
            user = goal.users[k]
            if user.group == goal.order[rank]:
                user.own_fraction, user.later_fraction = own, later
                user.decoder = next_group.weakest if rank < G - 1 and next_group.least < gains[k] else k
                goal.sinr[k] = own * gains[user.decoder] / (later * gains[user.decoder] + 1) + TINY


@kernel
def _backpropagate_noma(smooth: SmoothCost, goal: Goal) -> None:
    smooth.weights[: len(goal.users)] = 0
    after = 0.0  # the derivative in ln of the power fraction that the later ranks have together
    for rank in range(len(goal.groups) - 1, -1, -1):
        own, later = 0.0, after
        for k in range(len(goal.users)):
            user = goal.users[k]
            if user.group == goal.order[rank]:
                through_gain = goal.gradient[k] / (user.later_fraction * smooth.sinr[user.decoder] + 1)
                smooth.weights[user.decoder] += through_gain
                own, later = own + goal.gradient[k], later + through_gain - goal.gradient[k]
        if rank < len(smooth.log_odds):
            odds = _odds(smooth, rank)
            smooth.log_odds_gradient[rank] = (odds * later - own) / (1 + odds)
        after = own + later


@kernel
def _receive_uplink(smooth: SmoothCost, goal: Goal, noise: float) -> None:
    """The strongest user is decoded first, so only the users at lower ranks interfere with a user."""
    signal, order, factor, (K, M) = smooth.signal, goal.order, goal.matrices[FACTOR], smooth.signal.shape
    for k in range(K):
        goal.groups[k].least = squared_norm(signal[k])
    _set_order(goal)
    for i in range(K):
        for j in range(i + 1):
            total = inner(signal[order[j]], signal[order[i]])
            factor[i, j] = times(total, M / noise) if i != j else total.real * M / noise * (1 + 1e-15) + 1
    factored = cholesky(factor, K)  # if it fails, all SINRs are about 0, and the search moves on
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
def _backpropagate_uplink(smooth: SmoothCost, goal: Goal, noise: float) -> None:
    signal, gradient, order, (K, M) = smooth.signal, smooth.signal_gradient, goal.order, smooth.signal.shape
    gradient[:] = 0
    for m in range(M):
        for i in range(K):
            filtered, sinr, received = goal.matrices[FILTERED, i], goal.sinr[order[i]], 0j
            for j in range(K):
                received += filtered[j].conjugate() * signal[order[j], m]
            received = times(received, -2 * M / noise * goal.gradient[order[i]] * (1 + sinr) ** 2 / sinr)
            for j in range(K):
                gradient[order[j], m] += filtered[j] * received

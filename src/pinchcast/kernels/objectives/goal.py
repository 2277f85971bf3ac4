"""What a search optimises, as the kernels hold it: the objective, the multiple access, and working space.

The receivers are K users and then E eavesdroppers. The kernels rank designs by their merit, which
``model/objective.py`` defines, but on a scale of their own:

- for max-min, log₂ of the least SINR;
- for the least power, log₂(Pt / the power needed);
- for any other objective, the model's merit;
- for an infeasible design, a finite number below ``INFEASIBLE``.

``Translation.values`` in ``solvers/fast/translation.py`` turns these merits into the objective's values.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.soft_minimum import power
from pinchcast.kernels.support.jit import kernel

MAX_MIN, LEAST_POWER, WEIGHTED_SUM, PLUG_IN = range(4)  # the forms of an objective
SDMA, NOMA, UPLINK, UPLINK_SIC = range(4)  # the ways in which the rates follow from the channel
# ``Goal.matrices``: the Cholesky factor and the vectors E·b, both by rank; and each user's vector b, whose
# error is bᴴEb. For the linear receiver, b is a unit vector.
FACTOR, FILTERED, FEEDBACK = range(3)
INFEASIBLE = -1e100  # no feasible design has a merit this low
NEGLIGIBLE_WEIGHT = 1e-18
_HIGHEST_SNR = 1e12  # the search for the least power gives up at this SNR

# The back-off is Pt over the power that is used. Beams have unit norm, so it acts as the receivers' noise
# power: 1 at the full power, and 2 at half of it.
STATE = np.dtype(
    [
        ("back_off", float),
        ("least_back_off", float),  # a search may not use more power than this allows
        ("merit", float),  # of the design that was scored last
        ("scale", float),  # it brings the objective's gradient near 1; 0 until it is known
        ("max_min_phase", np.int64),  # while it is set, the search optimises max-min fairness
    ]
)
USER = np.dtype(
    [
        ("group", np.int64),
        ("weight", float),  # in its group's soft minimum; a group's weights sum to 1
        ("own_fraction", float),  # NOMA: of the power, for its own stream
        ("later_fraction", float),  # NOMA: for the streams that are decoded after it
        ("decoder", np.int64),  # NOMA: the user whose gain limits its rate
    ]
)
GROUP = np.dtype(
    [
        ("weight", float),  # in the sum rate
        ("least", float),  # SINR
        ("soft", float),  # the soft minimum of its SINRs
        ("derivative", float),  # of the objective with respect to ln ``soft``
        ("weakest", np.int64),  # NOMA: its user with the least gain
        ("rank", np.int64),  # in the order from the weakest group to the strongest
    ]
)


class Goal(NamedTuple):
    """One layout's objective. ``solvers/fast/translation.py`` builds it."""

    form: int
    access: int
    threshold: float  # the SINR that every user needs: for the least power, or for a minimum rate
    state: np.ndarray  # (1,) of STATE
    users: np.ndarray  # (K,) of USER
    groups: np.ndarray  # (G,) of GROUP
    order: np.ndarray  # (G,) the group at each rank
    sinr: np.ndarray  # (K + E,)
    gradient: np.ndarray  # (K + E,) of the smooth objective with respect to ln SINR
    matrices: np.ndarray  # (3, K, K) the uplink's working space
    callback: int  # the address of a C function f(count) that has a plug-in fill ``values`` from ``trials``
    trials: np.ndarray  # (K + G + E + 1, trials) rates of users, groups and eavesdroppers; power over Pt
    values: np.ndarray  # (trials,) merits
    perturbations: np.ndarray  # (samples, K + G + E) for the randomised smoothing of a plug-in
    start_log_odds: float = 0.0  # NOMA: the log-odds of each rank at the start of a search
    general: bool | None = True  # None for max-min on SDMA; numba then leaves out the code for all else


@kernel
def limit_snr(goal: Goal, snr: float, limit: float) -> None:
    """SNR continuation: cap the power, so that a channel with ``snr`` at Pt has at most the SNR ``limit``."""
    state = goal.state[0]
    if goal.form == LEAST_POWER and snr > 0:  # on a channel of zeros, more power is of no use
        state.least_back_off = snr / min(limit, _HIGHEST_SNR)
    else:
        state.least_back_off = max(1.0, snr / limit)
    state.back_off = max(state.back_off, state.least_back_off)


@kernel
def set_group_minima(goal: Goal, p: int) -> None:
    """Set each group's least SINR and its soft minimum with exponent p, and each user's weight in it."""
    for group in goal.groups:
        group.least, group.soft = math.inf, 0.0
    for k in range(len(goal.users)):
        group = goal.groups[goal.users[k].group]
        group.least = min(group.least, goal.sinr[k])
    for k in range(len(goal.users)):
        user = goal.users[k]
        user.weight = power(goal.groups[user.group].least / goal.sinr[k], p, NEGLIGIBLE_WEIGHT)
        goal.groups[user.group].soft += user.weight
    for user in goal.users:
        user.weight /= goal.groups[user.group].soft
    for group in goal.groups:
        group.soft = group.least if group.soft == 1 else group.least * group.soft ** (-1 / p)


@kernel(inline=True)
def infeasible_merit(least_sinr: float) -> float:
    """Infeasible designs rank below all others, and among themselves by their least SINR."""
    return INFEASIBLE * (1 + 1 / (1 + least_sinr))

"""A position scan in which the beamformer W follows each move: WMMSE, with W eliminated.

The weighted minimum mean-square error (WMMSE) method raises Σₖ λₖ·Rₖ, with a weight λₖ for each user's rate.
It does so by lowering a weighted sum of mean-square errors. These are the steps for one waveguide:

1. Fix the receivers. User k has its own signal sₖ and the total received power Tₖ. Its error is
   eₖ = 1 − |sₖ|²/Tₖ, and the weight of that error is uₖ = λₖ/eₖ. Define:

   - dₖ = √uₖ·conj(sₖ)/Tₖ, scaled so that ‖d‖ = 1, and D = diag(d)·H;
   - Q (K × G), whose row k holds √uₖ in the column of user k's group.

   At the best W, the weighted error is tr(Qᴴ(I + DDᴴ)⁻¹Q).
2. A move changes only this waveguide's column c of D. Let B = (I + DDᴴ)⁻¹ for the other columns. Then the
   error changes by a ratio of two Hermitian forms:

       (a + cᴴAc) / (1 + cᴴBc),   a = tr(QᴴBQ) − the error before,   A = a·B − BQQᴴB.

   At a high SNR, large terms cancel in a and A. That happens here, in double precision, and not in the scan.
3. Sample each antenna's point, with minus that ratio as the score (``forms.py`` and ``scan.py``).
4. Set W to the best beamformer, which is Dᴴ(I + DDᴴ)⁻¹Q.

An eavesdropper is a row of D without an entry in Q. The uplink has the same error, with D = H and no W.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.beamforming.multigroup import Beams, set_beamformer
from pinchcast.kernels.objectives.goal import FEEDBACK, UPLINK, UPLINK_SIC, Goal
from pinchcast.kernels.search import forms
from pinchcast.kernels.search.blocks import Block, penalise
from pinchcast.kernels.search.scan import NO_SCORE, Sampler, Window, best_point, move_antenna
from pinchcast.kernels.search.table import Search
from pinchcast.kernels.smooth_cost import SmoothCost
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import abs2, copy, times

_EQUAL = 1e-3  # weights that differ by less than this fraction count as equal


class Wmmse(NamedTuple):
    """The working space of this scan. The two forms share their d."""

    numerator: forms.Form  # A
    denominator: forms.Form  # B
    q: np.ndarray  # (K, G)
    bq: np.ndarray  # (K, G) B·Q


def new_wmmse(search: Search, G: int) -> Wmmse:
    """Allocate it beside a search for G streams."""
    d, q = np.zeros_like(search.signal), np.zeros((len(search.signal), G), complex)
    return Wmmse(forms.new_form(search, d), forms.new_form(search, d), q=q, bq=q.copy())


class _WeightedMseScorer(NamedTuple):
    """Scores a move by the fall of the weighted mean-square error, −(a + cᴴAc) / (1 + cᴴBc)."""

    numerator: forms.Form
    denominator: forms.Form
    a: float

    def sample(self, search: Search, window: Window, cutoff: float) -> tuple[int, float]:
        forms.set_linear_part(self.numerator, search, window, self.a)
        forms.set_linear_part(self.denominator, search, window, 1.0)
        return best_point(self, window, cutoff)

    def score(self, window: Window, block: int, scores: Block, cutoff: float) -> Block:
        denominator = forms.at_least_one(forms.form_block(self.denominator, window, block))
        return penalise(scores, forms.form_block(self.numerator, window, block), denominator, 1)


@kernel
def move_antennas(
    search: Search, beams: Beams, goal: Goal, work: Wmmse, sampler: Sampler, weights: np.ndarray, m: int
) -> None:
    """Resample each antenna of waveguide m, and update the channel, W and the signals.

    ``weights`` (K,) are the λₖ. The temperature of ``sampler`` is in units of ln SINR.
    """
    sinr, gradient_sum, is_sum_capacity = beams.smooth.sinr, 0.0, goal.access == UPLINK_SIC
    for k in range(len(weights)):
        gradient_sum += max(weights[k], 0.0) * sinr[k] / (1 + sinr[k])
        is_sum_capacity &= abs(weights[k] - weights[0]) <= _EQUAL * weights[0]
    error = _fix_receivers(beams.smooth, goal, work, weights, 1 / gradient_sum)
    forms.set_inverse(work.denominator, search.channel, m)
    if is_sum_capacity:
        a = _set_numerator_for_capacity(work, search.channel, m, weights[0] / gradient_sum)
    else:
        a = _set_numerator(work, error)
    forms.tabulate(work.numerator, search.table[m], search.user_gain)
    forms.tabulate(work.denominator, search.table[m], search.user_gain)
    scorer = _WeightedMseScorer(work.numerator, work.denominator, a)
    for n in range(search.point.shape[1]):
        move_antenna(search, scorer, sampler, m, n, NO_SCORE)
    if goal.access < UPLINK:
        _set_best_beams(work, search.channel, m, beams.w)
    set_beamformer(beams, beams.w)


@kernel
def _fix_receivers(smooth: SmoothCost, goal: Goal, work: Wmmse, weights: np.ndarray, scale: float) -> float:
    """Step 1, for the weights times ``scale``: set d and Q, and return the present weighted error."""
    d, error, norm = work.numerator.d, 0.0, 0.0
    for k in range(len(weights)):
        sinr, own, weight = smooth.sinr[k], smooth.groups[k], scale * weights[k]
        root = math.sqrt(max(weight, 0.0) * (1 + sinr))
        if goal.access >= UPLINK:
            for j in range(len(weights)):
                work.q[j, k] = times(goal.matrices[FEEDBACK, k, j], root)
            d[k], norm = 1.0, 1.0
        else:
            for g in range(work.q.shape[1]):
                work.q[k, g] = root if g == own else 0.0
            received = smooth.disturbance[k] * (1 + sinr)
            d[k] = times(smooth.signal[k, own].conjugate(), root / received)
            norm += abs2(d[k])
            if weight < 0:  # an eavesdropper
                d[k] = math.sqrt(-weight / received)
        error += weight if weight > 0 else -weight * sinr / (1 + sinr)
    for k in range(len(weights)):
        d[k] = times(d[k], 1 / math.sqrt(norm * goal.state[0].back_off))
    return error


@kernel
def _set_numerator(work: Wmmse, error: float) -> float:
    """Step 2: set A, and return a."""
    (K, G), a = work.q.shape, _multiply_q(work) - error
    for i in range(K):
        for j in range(K):
            entry = times(work.denominator.matrix[i, j], a)
            for g in range(G):
                entry -= work.bq[i, g] * work.bq[j, g].conjugate()
            work.numerator.matrix[i, j] = entry
    return a


@kernel
def _set_numerator_for_capacity(work: Wmmse, channel: np.ndarray, m: int, weight: float) -> float:
    """Step 2 for the uplink with cancellation and equal weights: set A, and return a.

    There the sum rate is log(1 + cᴴBc) plus a constant. So the ratio is made weight·(before / after − 1),
    for the values of 1 + cᴴBc before and after the move.
    """
    for k in range(len(channel)):
        work.denominator.column[k] = work.denominator.d[k] * channel[k, m]
        for j in range(len(channel)):
            work.numerator.matrix[k, j] = times(work.denominator.matrix[k, j], -weight)
    return weight * forms.apply(work.denominator)


@kernel
def _set_best_beams(work: Wmmse, channel: np.ndarray, m: int, w: np.ndarray) -> None:
    """Step 4, after waveguide m has moved."""
    forms.add_column(work.denominator, channel, m)
    _multiply_q(work)
    w[:] = 0
    for g in range(len(w)):
        for i in range(w.shape[1]):
            for k in range(len(channel)):
                w[g, i] += (work.denominator.d[k] * channel[k, i]).conjugate() * work.bq[k, g]


@kernel
def _multiply_q(work: Wmmse) -> float:
    """Set B·Q, and return tr(QᴴBQ)."""
    trace = 0.0
    for g in range(work.q.shape[1]):
        copy(work.q[:, g], work.denominator.column)
        trace += forms.apply(work.denominator)
        copy(work.denominator.product, work.bq[:, g])
    return trace

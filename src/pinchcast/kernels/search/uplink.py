"""A position scan on the uplink's exact SINRs. It lowers Σₖ λₖ·(SINRₖ before / SINRₖ)^p, for weights λₖ.

The uplink has no beamformer that could balance its users, so ``wmmse`` alone does badly with more users than
waveguides. Let c be the moving waveguide's column of the channel H, and B = (I + HHᴴ)⁻¹ for the other
columns. The linear MMSE receiver gives user k

    SINRₖ = 1/eₖ − 1,   with the error eₖ = Bₖₖ − |(Bc)ₖ|² / (1 + cᴴBc).

With cancellation, each user has its own B, which covers only itself and the users that are decoded later.
The scan keeps the present decoding order. It costs O(K²) for each point.
"""

from typing import NamedTuple

import numpy as np

from pinchcast.kernels.beamforming.multigroup import Beams, set_beamformer
from pinchcast.kernels.objectives.goal import NEGLIGIBLE_WEIGHT, UPLINK_SIC, Goal
from pinchcast.kernels.search import forms
from pinchcast.kernels.search.blocks import Block, Vector, filled, minus_power
from pinchcast.kernels.search.scan import NO_SCORE, Sampler, Window, best_point, move_antenna
from pinchcast.kernels.search.table import BLOCK, Search
from pinchcast.kernels.search.wmmse import Wmmse
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import copy_rows, receive, times
from pinchcast.kernels.support.simd import LANES, divide, fma, load, maximum, multiply, splat, subtract


class _UplinkSinrScorer(NamedTuple):
    """Scores a move by −Σₖ λₖ·(SINRₖ before / SINRₖ)^p, for the SINRs of the MMSE receiver."""

    rows: forms.Form  # row k is that of user k's B; ``pairs`` and ``linear`` give (Bc)ₖ at a point
    inverse: forms.Form  # B for all users
    levels: np.ndarray  # (K,) λₖ^(1/p) times the SINR before
    order: np.ndarray  # (K,) the users, from the one that is decoded last
    cancels: bool
    p: int

    def sample(self, search: Search, window: Window, cutoff: float) -> tuple[int, float]:
        rows, strength = self.rows, search.strengths[window.m, window.rank]
        forms.set_linear_part(self.inverse, search, window, 1.0)
        receive(rows.matrix, self.inverse.column, rows.product)
        for k in range(len(rows.d)):
            rows.linear[k, 0], rows.linear[k, 1] = rows.product[k].real, rows.product[k].imag
            for j in range(len(rows.d)):
                entry = times(rows.matrix[k, j] * rows.d[j], search.user_gain[j] * strength)
                rows.pairs[k, j, 0], rows.pairs[k, j, 1] = entry.real, entry.imag
        return best_point(self, window, cutoff)

    def score(self, window: Window, block: int, scores: Block, cutoff: float) -> Block:
        at, entries = block * len(self.order) * 2 * BLOCK, window.entries
        denominator = filled(1.0)
        if not self.cancels:
            denominator = forms.at_least_one(forms.form_block(self.inverse, window, block))
        return (
            _score_vector(self, entries, at, denominator[0], scores[0]),
            _score_vector(self, entries, at + LANES, denominator[1], scores[1]),
            _score_vector(self, entries, at + 2 * LANES, denominator[2], scores[2]),
            _score_vector(self, entries, at + 3 * LANES, denominator[3], scores[3]),
        )


@kernel
def move_antennas(
    search: Search, beams: Beams, work: Wmmse, sampler: Sampler, weights: np.ndarray, m: int, p: int
) -> None:
    """Resample each antenna of waveguide m, and update the channel and the signals.

    ``weights`` (K,) are the λₖ, the objective's derivatives with respect to ln SINRₖ. The temperature of
    ``sampler`` is p times that in ln SINR.
    """
    goal: Goal = beams.smooth.goal  # type: ignore[assignment]
    rows, inverse = work.numerator, work.denominator
    scorer = _UplinkSinrScorer(rows, inverse, search.snr, goal.order, goal.access == UPLINK_SIC, p)
    for k in range(len(weights)):
        rows.d[k] = 1 / np.sqrt(goal.state[0].back_off)
        scorer.levels[k] = max(weights[k], NEGLIGIBLE_WEIGHT) ** (1 / p) * beams.smooth.sinr[k]
    forms.set_inverse(inverse, search.channel, m)
    copy_rows(inverse.matrix, rows.matrix)
    if scorer.cancels:
        _cancel(rows.matrix, goal.order)
    else:
        forms.tabulate(inverse, search.table[m], search.user_gain)
    for n in range(search.point.shape[1]):
        move_antenna(search, scorer, sampler, m, n, NO_SCORE)
    set_beamformer(beams, beams.w)


@kernel
def _cancel(rows: np.ndarray, order: np.ndarray) -> None:
    """Take each user out of the rows of those that are decoded after it. That is a Schur complement."""
    for rank in range(len(order) - 1, 0, -1):
        decoded = order[rank]
        for k in order[:rank]:
            factor = times(rows[k, decoded], 1 / rows[decoded, decoded].real)
            for j in range(len(rows)):
                rows[k, j] -= factor * rows[decoded, j]


@kernel(inline=True)
def _score_vector(
    scorer: _UplinkSinrScorer, entries: np.ndarray, at: int, denominator: Vector, score: Vector
) -> Vector:
    """score − Σₖ (levelₖ / SINRₖ)^p at the entries from offset ``at``. The denominator is 1 + cᴴBc."""
    rows = scorer.rows
    for k in scorer.order:
        real, imag = splat(rows.linear[k, 0]), splat(rows.linear[k, 1])
        for j in range(len(rows.d)):
            re, im = load(entries, at + 2 * BLOCK * j), load(entries, at + 2 * BLOCK * j + BLOCK)
            a, b = rows.pairs[k, j, 0], rows.pairs[k, j, 1]
            real = fma(splat(a), re, fma(splat(-b), im, real))
            imag = fma(splat(a), im, fma(splat(b), re, imag))
        received, before = fma(real, real, multiply(imag, imag)), rows.matrix[k, k].real
        if scorer.cancels:  # 1 + cᴴBc grows by one term with each further user
            last, denominator = denominator, fma(splat(1 / before), received, denominator)
            gained, error = divide(received, denominator), multiply(splat(before), divide(last, denominator))
        else:
            gained = divide(received, denominator)
            error = maximum(subtract(splat(before), gained), splat(0.0))
        ratio = divide(multiply(error, splat(scorer.levels[k])), subtract(gained, splat(before - 1)))
        score = minus_power(score, ratio, scorer.p)
    return score

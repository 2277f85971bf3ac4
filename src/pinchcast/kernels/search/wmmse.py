"""A position scan in which the beamformer W follows each move: WMMSE, with W eliminated.

The weighted minimum mean-square error (WMMSE) method raises Σₖ λₖ·Rₖ, for a weight λₖ of each user's rate, by
lowering a weighted sum of mean-square errors. For each waveguide:

1. From user k's own signal sₖ and all its received power Tₖ, take its error eₖ = 1 − |sₖ|²/Tₖ and the weight
   uₖ = λₖ/eₖ. Let dₖ = √uₖ·conj(sₖ)/Tₖ, scaled to ‖d‖ = 1, and D = diag(d)·H. Let Q (K × G) hold √uₖ in the
   column of user k's group. At the best W, the weighted error is tr(Qᴴ(I + DDᴴ)⁻¹Q).
2. A move changes only this waveguide's column c of D. With B = (I + DDᴴ)⁻¹ for the other columns, the error
   changes by a ratio of two Hermitian forms,

       (a + cᴴAc) / (1 + cᴴBc),   a = tr(QᴴBQ) − the error before,   A = a·B − BQQᴴB.

   The large terms that cancel at a high SNR do so here, in double precision, and not in the scan.
3. Tabulate the part of each form that depends on the grid point alone. The rest is linear in the point's
   channel terms, so a move costs O(K) for each point. Draw each antenna's point by the Gumbel-max trick.
4. Set W = Dᴴ(I + DDᴴ)⁻¹Q.

An eavesdropper is a row of D without an entry in Q. The uplink has the same error with D = H and no W. There,
with cancellation and equal weights, the sum rate is log(1 + cᴴBc) plus a constant, which is scanned as it is.

The uplink has no W that could balance its users. So it can also be scanned on the soft minimum of the exact
SINRs 1/eₖ − 1, with eₖ = Bₖₖ − |(Bc)ₖ|²/(1 + cᴴBc). With cancellation, the scan holds the decoding order, and
each user's B covers only itself and the users that it still hears. That costs O(K²) for each point.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.beamforming.multigroup import Beams, set_beamformer
from pinchcast.kernels.objectives.access import FEEDBACK
from pinchcast.kernels.objectives.goal import NEGLIGIBLE_WEIGHT, UPLINK, UPLINK_SIC, Goal
from pinchcast.kernels.search import moves, table
from pinchcast.kernels.search.heat_bath import NOISE_PERIOD, noise_block, penalise
from pinchcast.kernels.search.scan import Vector, block_best, load_block
from pinchcast.kernels.search.table import BLOCK, Search
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import abs2, copy, random, receive, times
from pinchcast.kernels.support.simd import (
    LANES,
    above,
    divide,
    fma,
    load,
    maximum,
    multiply,
    splat,
    store,
    subtract,
)

_A, _B = range(2)  # the first axis of whatever is kept for both forms
_REAL, _IMAG = range(2)
_NO_SCORE = -1e20
_EQUAL = 1e-3  # weights that differ by less than this share are equal


class Wmmse(NamedTuple):
    """The working space of this scan. An axis of length 2 in front is for the forms A and B."""

    d: np.ndarray  # (K,)
    q: np.ndarray  # (K, G)
    forms: np.ndarray  # (2, K, K) A and B
    bq: np.ndarray  # (K, G) B·Q
    column: np.ndarray  # (K,) c
    product: np.ndarray  # (K,) a form times c
    # Each form as a polynomial in a grid point's table entries, in single precision:
    pairs: np.ndarray  # (2, K, K, 2) the real and imaginary coefficients of the quadratic part
    quadratic: np.ndarray  # (2, P) that part at each point
    linear: np.ndarray  # (2, K, 2) the coefficients of an entry's real and imaginary part
    constant: np.ndarray  # (2,)
    # For the exact scan, in which row k of A is row k of user k's B:
    levels: np.ndarray  # (K,) weightₖ^(1/p) times the SINR before
    order: np.ndarray  # (K,) the users, from the one that is decoded last
    cancels: bool
    gumbel: np.ndarray  # Gumbel draws
    state: np.ndarray  # (1,) of the random numbers


def new_wmmse(search: Search, goal: Goal, G: int, gumbel: np.ndarray, state: np.ndarray) -> Wmmse:
    """Allocate it beside a search for G messages."""
    K = len(search.signal)
    return Wmmse(
        d=np.zeros(K, complex),
        q=np.zeros((K, G), complex),
        forms=np.zeros((2, K, K), complex),
        bq=np.zeros((K, G), complex),
        column=np.zeros(K, complex),
        product=np.zeros(K, complex),
        pairs=table.aligned(2, K, K, 2),
        quadratic=table.aligned(2, search.ceiling.shape[1]),
        linear=table.aligned(2, K, 2),
        constant=table.aligned(2),
        levels=np.zeros(K),
        order=goal.order,
        cancels=goal.access == UPLINK_SIC,
        gumbel=gumbel,
        state=state,
    )


@kernel
def move_antennas(
    search: Search,
    beams: Beams,
    goal: Goal,
    work: Wmmse,
    weights: np.ndarray,
    m: int,
    p: int,
    temperature: float,
) -> None:
    """Redraw each antenna of waveguide m, and update the channel, W and the signals.

    ``weights`` (K,) are slopes in the rates. ``temperature`` is in units of ln SINR. With an exponent
    p above 0, the uplink's exact SINRs are scanned, and the weights are slopes in ln SINR.
    """
    M, N, K = search.terms.shape
    sinr, steepness, equal = beams.smooth.sinr, 0.0, work.cancels
    for k in range(K):
        steepness += max(weights[k], 0.0) * sinr[k] / (1 + sinr[k])
        equal &= abs(weights[k] - weights[0]) <= _EQUAL * weights[0]
    error = _set_receivers(beams, goal, work, weights, 1 / steepness)
    constant = _set_forms(search, work, m, error)
    if p:
        _set_own_rows(work)
    elif equal:
        constant = _set_log_determinant(search, work, m, weights[0] / steepness)
    _tabulate(search, work, m)
    for n in range(N):
        moves.occupy(search, m, search.point[m, n], -1)
        offset = int(random(work.state) * NOISE_PERIOD)
        chosen, chosen_rank, score = -1, n, _NO_SCORE
        low, high = moves.ranks(search, n)
        for rank in range(low, high):
            moves.lift(search, m, n, rank)
            _set_linear_parts(search, work, m, rank, constant)
            entries, ceiling, first = moves.opening(search, m, n, rank)
            if p:
                _set_exact_terms(search, work, beams.smooth.sinr, weights, rank, p)
            share = search.strengths[rank] ** 2
            drawn, score = _sample(entries, ceiling, work, first, share, p, temperature, offset, score)
            if drawn >= 0:
                chosen, chosen_rank = first + drawn, rank
        if moves.put_down(search, m, n, chosen_rank, chosen):
            for k in range(K):
                search.channel[k, m] += moves.change(search, chosen_rank, k)
    _add_column(search, work, m)
    _multiply_q(work)
    for g in range(len(beams.w) if goal.access < UPLINK else 0):
        for other in range(M):
            beams.w[g, other] = 0
            for k in range(K):
                beams.w[g, other] += (work.d[k] * search.channel[k, other]).conjugate() * work.bq[k, g]
    set_beamformer(beams, beams.w)


@kernel
def _set_receivers(beams: Beams, goal: Goal, work: Wmmse, weights: np.ndarray, scale: float) -> float:
    """Step 1, for the weights times ``scale``: set d and Q, and return the present weighted error."""
    smooth, noise, error, norm = beams.smooth, goal.state[0].noise, 0.0, 0.0
    for k in range(len(weights)):
        sinr, own, weight = smooth.sinr[k], smooth.groups[k], scale * weights[k]
        root = math.sqrt(max(weight, 0.0) * (1 + sinr))
        if goal.access >= UPLINK:
            for j in range(len(weights)):
                work.q[j, k] = times(goal.matrices[FEEDBACK, k, j], root)
            work.d[k], norm = 1.0, 1.0
        else:
            for g in range(work.q.shape[1]):
                work.q[k, g] = root if g == own else 0.0
            received = smooth.disturbance[k] * (1 + sinr)
            work.d[k] = times(smooth.signal[k, own].conjugate(), root / received)
            norm += abs2(work.d[k])
            if weight < 0:
                work.d[k] = math.sqrt(-weight / received)
        error += weight if weight > 0 else -weight * sinr / (1 + sinr)
    for k in range(len(weights)):
        work.d[k] = times(work.d[k], 1 / math.sqrt(norm * noise))
    return error


@kernel
def _set_log_determinant(search: Search, work: Wmmse, m: int, weight: float) -> float:
    """Replace A so that the error is weight·(determinant before / determinant − 1), and return a."""
    for k in range(len(work.d)):
        work.column[k] = work.d[k] * search.channel[k, m]
        for j in range(len(work.d)):
            work.forms[_A, k, j] = times(work.forms[_B, k, j], -weight)
    return weight * _apply(work, _B)


@kernel
def _set_forms(search: Search, work: Wmmse, m: int, error: float) -> float:
    """Step 2: set A and B for waveguide m, and return a."""
    (K, M), forms = search.channel.shape, work.forms
    for i in range(K):
        for j in range(K):
            forms[_B, i, j] = 1.0 * (i == j)
    for other in range(M):
        if other != m:
            _add_column(search, work, other)
    constant = _multiply_q(work) - error
    for i in range(K):
        for j in range(K):
            entry = times(forms[_B, i, j], constant)
            for g in range(work.q.shape[1]):
                entry -= work.bq[i, g] * work.bq[j, g].conjugate()
            forms[_A, i, j] = entry
    return constant


@kernel
def _add_column(search: Search, work: Wmmse, m: int) -> None:
    """Take waveguide m into B, by the Sherman–Morrison formula."""
    for k in range(len(work.d)):
        work.column[k] = work.d[k] * search.channel[k, m]
    scale, inverse = 1 / (1 + _apply(work, _B)), work.forms[_B]
    for i in range(len(inverse)):
        left = times(work.product[i], scale)
        for j in range(len(inverse)):
            inverse[i, j] -= left * work.product[j].conjugate()


@kernel(inline=True)
def _apply(work: Wmmse, form: int) -> float:
    """Set ``product`` to a form's matrix times the column c, and return the form's value at c."""
    receive(work.forms[form], work.column, work.product)
    value = 0.0
    for k in range(len(work.column)):
        value += (work.column[k].conjugate() * work.product[k]).real
    return value


@kernel
def _multiply_q(work: Wmmse) -> float:
    """Set B·Q, and return tr(QᴴBQ)."""
    (K, G), trace = work.q.shape, 0.0
    for g in range(G):
        for k in range(K):
            work.column[k] = work.q[k, g]
        trace += _apply(work, _B)
        for k in range(K):
            work.bq[k, g] = work.product[k]
    return trace


@kernel
def _tabulate(search: Search, work: Wmmse, m: int) -> None:
    """Step 3: the value of each form at every grid point's own terms."""
    entries, pairs, (K, points) = search.table[m], work.pairs, (len(work.d), work.quadratic.shape[1])
    for form in range(2):
        for i in range(K):
            for j in range(i + 1):  # the upper triangle is counted by doubling the lower one
                gains = search.user_gain[i] * search.user_gain[j] * (1 if i == j else 2)
                pair = times(work.d[i].conjugate() * work.forms[form, i, j] * work.d[j], gains)
                pairs[form, i, j, _REAL], pairs[form, i, j, _IMAG] = pair.real, pair.imag
        for point in range(0, points, LANES):
            at, value = point // BLOCK * K * 2 * BLOCK + point % BLOCK, splat(0.0)
            for i in range(K):
                real = imag = real_less = imag_more = splat(0.0)
                for j in range(i + 1):
                    re, im = load(entries, at + 2 * BLOCK * j), load(entries, at + 2 * BLOCK * j + BLOCK)
                    a, b = splat(pairs[form, i, j, _REAL]), splat(pairs[form, i, j, _IMAG])
                    real, real_less = fma(a, re, real), fma(b, im, real_less)
                    imag, imag_more = fma(a, im, imag), fma(b, re, imag_more)
                re, im = load(entries, at + 2 * BLOCK * i), load(entries, at + 2 * BLOCK * i + BLOCK)
                value = fma(re, fma(splat(-1.0), real_less, real), value)
                value = fma(im, fma(splat(1.0), imag_more, imag), value)
            store(work.quadratic, form * points + point, value)


@kernel
def _set_linear_parts(search: Search, work: Wmmse, m: int, rank: int, constant: float) -> None:
    """The rest of each form, which comes from the antennas that stay."""
    for k in range(len(work.d)):
        work.column[k] = work.d[k] * (search.channel[k, m] - search.removed[k])
    for form in range(2):
        work.constant[form] = _apply(work, form) + (constant if form == _A else 1.0)
        for k in range(len(work.d)):
            gain = 2 * search.user_gain[k] * search.strengths[rank]
            slope = times(work.product[k].conjugate() * work.d[k], gain)
            work.linear[form, k, _REAL], work.linear[form, k, _IMAG] = slope.real, -slope.imag


@kernel
def _set_own_rows(work: Wmmse) -> None:
    """Set A to B. With cancellation, take each user out of the rows of those that are decoded after it."""
    rows, order = work.forms[_A], work.order
    for k in range(len(rows)):
        copy(work.forms[_B, k], rows[k])
    for place in range(len(order) - 1 if work.cancels else 0, 0, -1):
        decoded = order[place]
        for k in order[:place]:
            factor = times(rows[k, decoded], 1 / rows[decoded, decoded].real)  # it gives a Schur complement
            for j in range(len(rows)):
                rows[k, j] -= factor * rows[decoded, j]


@kernel
def _set_exact_terms(
    search: Search, work: Wmmse, sinr: np.ndarray, weights: np.ndarray, rank: int, p: int
) -> None:
    """In place of form A, write (Bc)ₖ as linear in the table entries."""
    receive(work.forms[_A], work.column, work.product)
    for k in range(len(work.d)):
        work.linear[_A, k, _REAL], work.linear[_A, k, _IMAG] = work.product[k].real, work.product[k].imag
        work.levels[k] = max(weights[k], NEGLIGIBLE_WEIGHT) ** (1 / p) * sinr[k]
        for j in range(len(work.d)):
            entry = times(work.forms[_A, k, j] * work.d[j], search.user_gain[j] * search.strengths[rank])
            work.pairs[_A, k, j, _REAL], work.pairs[_A, k, j, _IMAG] = entry.real, entry.imag


@kernel(inline=True)
def _exact_score(
    entries: np.ndarray, work: Wmmse, at: int, denominator: Vector, p: int, score: Vector
) -> Vector:
    """score − Σₖ (levelₖ / SINRₖ)^p for the vector of points whose entries begin at ``at``."""
    denominator = splat(1.0) if work.cancels else denominator
    for k in work.order:
        real, imag = splat(work.linear[_A, k, _REAL]), splat(work.linear[_A, k, _IMAG])
        for j in range(len(work.d)):
            re, im = load(entries, at + 2 * BLOCK * j), load(entries, at + 2 * BLOCK * j + BLOCK)
            a, b = work.pairs[_A, k, j, _REAL], work.pairs[_A, k, j, _IMAG]
            real, imag = (
                fma(splat(a), re, fma(splat(-b), im, real)),
                fma(splat(a), im, fma(splat(b), re, imag)),
            )
        heard, before = fma(real, real, multiply(imag, imag)), work.forms[_A, k, k].real
        if work.cancels:  # 1 + cᴴBc grows by one term with each further user
            last, denominator = denominator, fma(splat(1 / before), heard, denominator)
            gained, error = divide(heard, denominator), multiply(splat(before), divide(last, denominator))
        else:
            gained = divide(heard, denominator)
            error = maximum(subtract(splat(before), gained), splat(0.0))
        score = penalise(
            score, multiply(error, splat(work.levels[k])), subtract(gained, splat(before - 1)), p
        )
    return score


@kernel(inline=True)
def _add_block(factor: float, block: tuple[Vector, ...], total: tuple[Vector, ...]) -> tuple[Vector, ...]:
    """total + factor·block."""
    scale = splat(factor)
    return (
        fma(scale, block[0], total[0]),
        fma(scale, block[1], total[1]),
        fma(scale, block[2], total[2]),
        fma(scale, block[3], total[3]),
    )


@kernel(inline=True)
def _form_block(
    entries: np.ndarray, work: Wmmse, form: int, block: int, first: int, share: float
) -> tuple[Vector, ...]:
    """One form at a block of points, for an antenna that radiates ``share`` times the equal share."""
    K, constant = entries.shape[1], splat(work.constant[form])
    tabulated = load_block(work.quadratic, form * work.quadratic.shape[1] + first + block * BLOCK)
    total = _add_block(share, tabulated, (constant, constant, constant, constant))
    for k in range(K):
        at = (block * K + k) * 2 * BLOCK
        total = _add_block(work.linear[form, k, _REAL], load_block(entries, at), total)
        total = _add_block(work.linear[form, k, _IMAG], load_block(entries, at + BLOCK), total)
    return total


@kernel
def _sample(
    entries: np.ndarray,
    ceiling: np.ndarray,
    work: Wmmse,
    first: int,
    share: float,
    p: int,
    temperature: float,
    offset: int,
    bar: float,
) -> tuple[int, float]:
    """The point after ``first`` with the best score above ``bar``, or −1, and that score."""
    drawn, one = -1, splat(1.0)  # rounding must not take the denominator below 1
    for block in range(len(entries)):
        raw = _form_block(entries, work, _B, block, first, share)
        bottom = maximum(raw[0], one), maximum(raw[1], one), maximum(raw[2], one), maximum(raw[3], one)
        free = load_block(ceiling, block * BLOCK)
        noise = noise_block(free, work.gumbel, offset + first + block * BLOCK, temperature * max(p, 1))
        if p:
            at = block * len(work.d) * 2 * BLOCK
            score0 = _exact_score(entries, work, at, bottom[0], p, noise[0])
            score1 = _exact_score(entries, work, at + LANES, bottom[1], p, noise[1])
            score2 = _exact_score(entries, work, at + 2 * LANES, bottom[2], p, noise[2])
            score3 = _exact_score(entries, work, at + 3 * LANES, bottom[3], p, noise[3])
        else:
            top = _form_block(entries, work, _A, block, first, share)
            score0, score1 = (
                penalise(noise[0], top[0], bottom[0], 1),
                penalise(noise[1], top[1], bottom[1], 1),
            )
            score2, score3 = (
                penalise(noise[2], top[2], bottom[2], 1),
                penalise(noise[3], top[3], bottom[3], 1),
            )
        if above(maximum(maximum(score0, score1), maximum(score2, score3)), splat(bar)):
            lane, bar = block_best(score0, score1, score2, score3)
            drawn = block * BLOCK + lane
    return drawn, bar

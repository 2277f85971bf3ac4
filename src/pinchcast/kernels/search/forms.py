"""Hermitian forms cᴴFc in one waveguide's column c, evaluated at every grid point for an antenna's move.

Let H (K × M) be the channel, and D = diag(d)·H. A move on waveguide m changes only column m of D, which is c.
That column is the sum of two parts: the antennas that stay, and the moving antenna's table entries. So:

1. ``tabulate`` finds the part of cᴴFc that is quadratic in the entries, once for the whole waveguide.
2. ``set_linear_part`` finds the rest, for each antenna. ``form_block`` then costs O(K) for each point.
"""

from typing import NamedTuple

import numpy as np

from pinchcast.kernels.search import table
from pinchcast.kernels.search.blocks import Block, add_scaled, filled, load_block
from pinchcast.kernels.search.scan import Window
from pinchcast.kernels.search.table import BLOCK, Search
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.linalg import set_diagonal
from pinchcast.kernels.support.scalar import inner, receive, times
from pinchcast.kernels.support.simd import LANES, fma, load, maximum, splat, store


class Form(NamedTuple):
    """One form. The last four fields are in single precision, and a last axis of 2 is real and imaginary."""

    matrix: np.ndarray  # (K, K) F
    d: np.ndarray  # (K,)
    column: np.ndarray  # (K,) c
    product: np.ndarray  # (K,) F·c
    pairs: np.ndarray  # (K, K, 2) the coefficients of the quadratic part
    quadratic: np.ndarray  # (P,) that part at each point
    linear: np.ndarray  # (K, 2) the coefficients of the linear part
    scalars: np.ndarray  # (2,) the constant part, and the factor of the quadratic part


def new_form(search: Search, d: np.ndarray) -> Form:
    """Allocate it beside a search. ``d`` (K,) is not copied."""
    K = len(d)
    return Form(
        matrix=np.zeros((K, K), complex),
        d=d,
        column=np.zeros(K, complex),
        product=np.zeros(K, complex),
        pairs=table.aligned(K, K, 2),
        quadratic=table.aligned(search.ceiling.shape[1]),
        linear=table.aligned(K, 2),
        scalars=table.aligned(2),
    )


@kernel(inline=True)
def apply(form: Form) -> float:
    """Set ``product`` to F·c, and return cᴴFc."""
    receive(form.matrix, form.column, form.product)
    return inner(form.column, form.product).real


@kernel
def set_inverse(form: Form, channel: np.ndarray, m: int) -> None:
    """Set F to (I + DDᴴ)⁻¹, where D lacks the column of waveguide m."""
    set_diagonal(form.matrix, 1.0)
    for other in range(channel.shape[1]):
        if other != m:
            add_column(form, channel, other)


@kernel
def add_column(form: Form, channel: np.ndarray, m: int) -> None:
    """Take waveguide m into that inverse, by the Sherman–Morrison formula."""
    for k in range(len(channel)):
        form.column[k] = form.d[k] * channel[k, m]
    scale = 1 / (1 + apply(form))
    for i in range(len(channel)):
        left = times(form.product[i], scale)
        for j in range(len(channel)):
            form.matrix[i, j] -= left * form.product[j].conjugate()


@kernel
def tabulate(form: Form, entries: np.ndarray, user_gain: np.ndarray) -> None:
    """Set the quadratic part at every point of a waveguide's table ``entries``."""
    pairs, K = form.pairs, len(form.d)
    for i in range(K):
        for j in range(i + 1):  # the upper triangle is counted by doubling the lower one
            gains = user_gain[i] * user_gain[j] * (1 if i == j else 2)
            pair = times(form.d[i].conjugate() * form.matrix[i, j] * form.d[j], gains)
            pairs[i, j, 0], pairs[i, j, 1] = pair.real, pair.imag
    for point in range(0, len(form.quadratic), LANES):
        at, value = point // BLOCK * K * 2 * BLOCK + point % BLOCK, splat(0.0)
        for i in range(K):
            real = imag = real_minus = imag_plus = splat(0.0)  # four sums, so that none waits for another
            for j in range(i + 1):
                re, im = load(entries, at + 2 * BLOCK * j), load(entries, at + 2 * BLOCK * j + BLOCK)
                a, b = splat(pairs[i, j, 0]), splat(pairs[i, j, 1])
                real, real_minus = fma(a, re, real), fma(b, im, real_minus)
                imag, imag_plus = fma(a, im, imag), fma(b, re, imag_plus)
            re, im = load(entries, at + 2 * BLOCK * i), load(entries, at + 2 * BLOCK * i + BLOCK)
            value = fma(re, fma(splat(-1.0), real_minus, real), value)
            value = fma(im, fma(splat(1.0), imag_plus, imag), value)
        store(form.quadratic, point, value)


@kernel(inline=True)
def set_linear_part(form: Form, search: Search, window: Window, added: float) -> None:
    """Prepare ``form_block`` to give ``added`` + cᴴFc for the removed antenna."""
    for k in range(len(form.d)):
        form.column[k] = form.d[k] * (search.channel[k, window.m] - search.removed[k])
    form.scalars[0], form.scalars[1] = apply(form) + added, search.strengths[window.m, window.rank] ** 2
    for k in range(len(form.d)):
        gain = 2 * search.user_gain[k] * search.strengths[window.m, window.rank]
        linear = times(form.product[k].conjugate() * form.d[k], gain)
        form.linear[k, 0], form.linear[k, 1] = linear.real, -linear.imag


@kernel(inline=True)
def form_block(form: Form, window: Window, block: int) -> Block:
    """The form's value at one block of the window."""
    entries, K = window.entries, len(form.d)
    quadratic = load_block(form.quadratic, window.first + block * BLOCK)
    total = add_scaled(filled(form.scalars[0]), form.scalars[1], quadratic)
    for k in range(K):
        at = (block * K + k) * 2 * BLOCK
        total = add_scaled(total, form.linear[k, 0], load_block(entries, at))
        total = add_scaled(total, form.linear[k, 1], load_block(entries, at + BLOCK))
    return total


@kernel(inline=True)
def at_least_one(b: Block) -> Block:
    """For 1 + cᴴFc, which rounding must not take below 1."""
    one = splat(1.0)
    return maximum(b[0], one), maximum(b[1], one), maximum(b[2], one), maximum(b[3], one)

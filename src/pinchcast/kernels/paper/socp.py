"""The transmit step of the alternating algorithms, a second-order cone program (SOCP):

    maximise t   subject to   fₖ(hₖ·w) ≥ t for all k,  ‖w‖ ≤ 1

The fₖ are concave quadratics (``kernels.paper.surrogate``). With Lemma 2's surrogate this is the paper's P6.

1. If there are more antennas than users, reduce the problem to the span of the users' channels.
2. Take steps of Mehrotra's predictor-corrector method, a primal-dual interior-point method.
3. Accept the answer only if the Lagrange dual bound meets the value reached.
"""

import math

import numpy as np

from pinchcast.kernels.paper.surrogate import TINY, Surrogate, evaluate
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.linalg import cholesky, expand, forward, solve, span
from pinchcast.kernels.support.scalar import abs2, copy, normalise, receive, smallest, squared_norm

# These values were found by trial. A smaller gap is more accurate, and takes more steps.
GAP_TOLERANCE = 1e-6  # the duality gap that is accepted, relative to the objective
_MAX_STEPS = 60  # after so many steps, the method has failed
_START_SLACK = 0.2  # t starts this far below the least fₖ, in the scaled objective
_TO_BOUNDARY = 0.99  # the fraction that is taken of the longest feasible step; 1 would end on the boundary


@kernel(allocates=True)
def maximise(channel: np.ndarray, surrogate: Surrogate, w: np.ndarray, answer: np.ndarray) -> bool:
    """Fill ``answer`` (M,) with the best beamformer; return whether the duality gap closed.

    channel: (K, M), scaled by √Pt/σ; w: (M,), the beamformer whose signals are ``surrogate.centre``.
    """
    if channel.shape[1] <= channel.shape[0]:
        return _interior_point(channel, surrogate, w, answer)
    reduced, basis = span(channel)
    y = np.empty((2, len(basis)), np.complex128)
    receive(basis, w, y[0])
    closed = _interior_point(reduced, surrogate, y[0], y[1])
    expand(basis, y[1], answer)
    return closed


@kernel
def adopt(channel: np.ndarray, candidate: np.ndarray, w: np.ndarray, signal: np.ndarray) -> float:
    """Normalise ``candidate`` (M,) and copy it to w (M,), unless the least SNR would fall.

    Sets ``signal`` (K,) to channel·w for the channel (K, M), and returns the least SNR.
    """
    normalise(candidate)
    before = receive(channel, w, signal)
    if receive(channel, candidate, signal) >= before:
        copy(candidate, w)
    return receive(channel, w, signal)


@kernel(allocates=True)
def _interior_point(h: np.ndarray, surrogate: Surrogate, w: np.ndarray, answer: np.ndarray) -> bool:
    """Unknowns: x = (Re Δw, Im Δw, t). Constraints: fₖ − t ≥ 0 for k < K, and 1 − ‖w + Δw‖² ≥ 0 as K."""
    K, M = h.shape
    n = 2 * M + 1
    rows = np.empty((K + 1, n))  # gradients of the constraints
    newton = np.empty((n, n))
    hessian = np.empty((M, M), np.complex128)
    linear = np.empty(M, np.complex128)
    both = np.empty((2, n))
    x, dx = both[0], both[1]
    each = np.empty((6, K + 1))
    slack, dual, actual, d_slack, d_dual, target = each[0], each[1], each[2], each[3], each[4], each[5]

    reachable = math.inf  # how far the least responsive user can move; this sets the unit of the objective
    for k in range(K):
        reach = math.sqrt(squared_norm(h[k]) * abs2(surrogate.gradient[k]))
        reachable = min(reachable, surrogate.value[k] + reach)
    scale = 1 / max(reachable, TINY)
    x[:n] = 0.0
    x[n - 1] = smallest(surrogate.value) * scale - _START_SLACK
    total = 0.0
    for k in range(K):
        slack[k] = surrogate.value[k] * scale - x[n - 1]
        total += 1 / slack[k]
    for k in range(K):
        dual[k] = 1 / (slack[k] * total)
    dual[K], slack[K] = 0.5, 2 / total

    for _ in range(_MAX_STEPS):
        power = 0.0
        for m in range(M):
            answer[m] = w[m] + complex(x[m], x[M + m])
            power += abs2(answer[m])
            rows[K, m], rows[K, M + m] = -2 * answer[m].real, -2 * answer[m].imag
            for j in range(m + 1):
                hessian[m, j] = dual[K] if j == m else 0.0
        actual[K], rows[K, n - 1] = 1 - power, 0.0
        mean = slack[K] * dual[K]
        for k in range(K):
            change = 0j
            for m in range(M):
                change += h[k, m] * complex(x[m], x[M + m])
            actual[k] = evaluate(surrogate, k, surrogate.centre[k] + change) * scale - x[n - 1]
            derivative = 2 * scale * (surrogate.gradient[k] - surrogate.curvature[k] * change.conjugate())
            curvature = dual[k] * scale * surrogate.curvature[k]
            for m in range(M):
                gradient = derivative * h[k, m]
                rows[k, m], rows[k, M + m] = gradient.real, -gradient.imag
                for j in range(m + 1):
                    hessian[m, j] += curvature * h[k, m].conjugate() * h[k, j]
            rows[k, n - 1] = -1.0
            mean += slack[k] * dual[k]

        for a in range(M):
            for b in range(a + 1):
                entry = hessian[a, b]
                newton[a, b] = newton[M + a, M + b] = 2 * entry.real
                newton[M + b, a] = -2 * entry.imag
                newton[M + a, b] = 2 * entry.imag
        newton[n - 1, :] = 0.0
        for k in range(K + 1):
            for i in range(n):
                weighted = rows[k, i] * dual[k] / slack[k]
                for j in range(i + 1):
                    newton[i, j] += weighted * rows[k, j]

        is_close = mean < GAP_TOLERANCE
        if is_close and _gap(h, surrogate, w, answer, dual, scale, hessian, linear) < GAP_TOLERANCE:
            return True
        for i in range(n):
            newton[i, i] *= 1 + 1e-13
        if not cholesky(newton, n):
            return False

        mean /= K + 1
        length = 1.0
        target[:] = 0.0
        for corrector in range(2):
            for i in range(n):
                dx[i] = 1.0 if i == n - 1 else 0.0
            for k in range(K + 1):
                coefficient = (target[k] - dual[k] * (actual[k] - slack[k])) / slack[k]
                for i in range(n):
                    dx[i] += coefficient * rows[k, i]
            solve(newton, dx, n)
            shrink = 1.0
            for k in range(K + 1):
                total = actual[k] - slack[k]
                for i in range(n):
                    total += rows[k, i] * dx[i]
                d_slack[k] = total
                d_dual[k] = (target[k] - dual[k] * total) / slack[k] - dual[k]
                shrink = max(shrink, -total / slack[k], -d_dual[k] / dual[k])
            length = 1 / shrink
            if not corrector:
                total = 0.0
                for k in range(K + 1):
                    total += (slack[k] + length * d_slack[k]) * (dual[k] + length * d_dual[k])
                ratio = total / ((K + 1) * mean)
                for k in range(K + 1):
                    target[k] = max(ratio * ratio * ratio * mean, 1e-10) - length * d_slack[k] * d_dual[k]
        length *= _TO_BOUNDARY
        for i in range(n):
            x[i] += length * dx[i]
        for k in range(K + 1):
            slack[k] += length * d_slack[k]
            dual[k] += length * d_dual[k]
    return False


@kernel
def _gap(
    h: np.ndarray,
    surrogate: Surrogate,
    w: np.ndarray,
    answer: np.ndarray,
    dual: np.ndarray,
    scale: float,
    hessian: np.ndarray,
    linear: np.ndarray,
) -> float:
    """Scale the answer into the ball, and return how far the dual bound lies above its value.

    The bound is the unconstrained maximum of Σₖ λₖfₖ + μ(1 − ‖w‖²), divided by Σₖ λₖ.
    """
    K, M = h.shape
    bound, weights, reached = dual[K], 0.0, math.inf
    for m in range(M):
        bound -= dual[K] * abs2(w[m])
        linear[m] = -dual[K] * w[m]
    if squared_norm(answer) > 1:
        normalise(answer)
    for k in range(K):
        change = 0j
        for m in range(M):
            change += h[k, m] * (answer[m] - w[m])
            linear[m] += dual[k] * scale * (surrogate.gradient[k] * h[k, m]).conjugate()
        reached = min(reached, evaluate(surrogate, k, surrogate.centre[k] + change) * scale)
        bound += dual[k] * scale * surrogate.value[k]
        weights += dual[k]
    if not cholesky(hessian, M):
        return math.inf
    forward(hessian, linear, M)
    for m in range(M):
        bound += abs2(linear[m])
    return bound / weights - reached

"""The best digital multicast beamformer for a fixed channel."""

import numpy as np

from pinchcast.kernels import transmit
from pinchcast.kernels.jit import kernel
from pinchcast.kernels.linalg import backward, expand, forward, span
from pinchcast.kernels.objective import Objective, set_linearised
from pinchcast.kernels.relaxation import relax
from pinchcast.kernels.scalar import copy, normalise, random_normal, receive

_TIGHT = 1 - 1e-5  # a least SNR this close to the bound ends the search
_DRAWS = 16  # each random start is the best of this many draws


@kernel(allocates=True)
def best_beamformer(
    channel: np.ndarray, f: Objective, starts: int, state: np.ndarray, w: np.ndarray, weights: np.ndarray
) -> tuple[float, int]:
    """Fill the unit beamformer w and the relaxation's dual weights; return the least SNR and failed steps.

    channel: (K, n), scaled by the noise. The principal direction of the relaxed solution is usually
    optimal. If it is not, it is refined, and so are ``starts`` Gaussian draws from that solution.
    """
    h, basis = span(channel)
    r = h.shape[1]
    factor = np.empty((r, r), np.complex128)
    signal = np.empty(len(h), np.complex128)
    vectors = np.empty((3, r), np.complex128)
    best, y, draw = vectors[0], vectors[1], vectors[2]
    bound = relax(h, weights, factor)
    reached, failures = -1.0, 0
    for start in range(starts + 1):
        snr = -1.0
        draws, inverse_iterations = (_DRAWS, 0) if start else (1, 12)
        for _ in range(draws):
            for i in range(r):
                draw[i] = random_normal(state)
            backward(factor, draw, r)
            for _ in range(inverse_iterations):
                forward(factor, draw, r)
                backward(factor, draw, r)
                normalise(draw)
            normalise(draw)
            drawn = receive(h, draw, signal)
            if drawn > snr:
                snr = drawn
                copy(draw, y)
        if snr < _TIGHT * bound:
            snr, failed = refine(h, f, y, signal, draw, 1e-6)
            failures += failed
        if snr > reached:
            reached = snr
            copy(y, best)
        if reached >= _TIGHT * bound:
            break
    expand(basis, best, w)
    normalise(w)
    return receive(channel, w, signal), failures


@kernel
def refine(
    channel: np.ndarray,
    f: Objective,
    w: np.ndarray,
    signal: np.ndarray,
    scratch: np.ndarray,
    tolerance: float,
) -> tuple[float, int]:
    """Repeat the linearised transmit step on w. Returns the least SNR, and 1 if a step failed, else 0."""
    snr = receive(channel, w, signal)
    for _ in range(100):
        set_linearised(f, signal)
        closed = transmit.maximise(channel, f, w, scratch)
        before, snr = snr, transmit.adopt(channel, scratch, w, signal)
        if not closed:
            return snr, 1
        if snr <= before * (1 + tolerance):
            break
    return snr, 0


@kernel
def best_beamformers(
    channel: np.ndarray,
    f: Objective,
    starts: int,
    states: np.ndarray,
    w: np.ndarray,
    weights: np.ndarray,
    fallbacks: np.ndarray,
) -> None:
    """``best_beamformer`` for channels (R, K, n)."""
    for r in range(len(channel)):
        fallbacks[r] = best_beamformer(channel[r], f, starts, states[r : r + 1], w[r], weights[r])[1]

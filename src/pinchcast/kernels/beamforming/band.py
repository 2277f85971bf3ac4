"""One beamformer for each subcarrier, by L-BFGS on the soft minimum of the users' mean rates.

    maximise minₖ meanₛ ln(1 + |hₖₛ·wₛ|²)   subject to   ‖wₛ‖ = 1

The subcarriers are optimised together, since a user in a fade on one of them can recover on another.
An array with phase shifters has one set of phases θ for the whole band. Its antenna i sends
wₛ[chain of i]·exp(jθᵢ), over the root of the antennas on a chain.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.soft_minimum import soft_weights
from pinchcast.kernels.support import lbfgs
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import abs2, dot, product, smallest, times, turn

_LEAST_SNR = 1e-100  # keeps the logarithm finite
# These values were found by trial. A longer memory needs fewer steps, but each step costs more.
_MEMORY = 8  # steps that L-BFGS remembers
_TOLERANCE_AT_P1 = 1e-4  # of the cost; it is divided by p, so that the later stages are more exact


class Band(NamedTuple):
    """A channel and working space. The unknowns are the real and imaginary parts of w, and then θ."""

    channel: np.ndarray  # (S, K, n), scaled by √Pt/σ
    chained: np.ndarray  # (S, K, chains) what the RF chains see; it is ``channel`` itself without shifters
    shifts: np.ndarray  # (n,) what multiplies each antenna's channel; empty without shifters
    signal: np.ndarray  # (S, K)
    snr: np.ndarray  # (K,) the SNR that would give each user its mean rate
    weights: np.ndarray  # (K,) of the soft minimum
    descent: lbfgs.Descent

    def cost_and_gradient(self, x: np.ndarray, p: int, gradient: np.ndarray) -> float:
        return _cost(self, x, p, gradient)


def new_band(channel: np.ndarray, w: np.ndarray, phases: np.ndarray | None = None) -> Band:
    """The state for a channel (S, K, n), which is not copied, at w (S, chains) and any phases (n,)."""
    S, K, _ = channel.shape
    angles = np.zeros(0) if phases is None else phases / _phase_unit.py_func(S, len(phases))
    start = np.append(np.ascontiguousarray(w).view(float), angles)
    band = Band(
        channel=channel,
        chained=channel if phases is None else np.zeros((S, K, w.shape[1]), complex),
        shifts=np.zeros(len(angles), complex),
        signal=np.zeros((S, K), complex),
        snr=np.zeros(K),
        weights=np.zeros(K),
        descent=lbfgs.new_descent(len(start), depth=_MEMORY),
    )
    band.descent.x[lbfgs.CURRENT] = start
    return band


def beamformer(band: Band) -> np.ndarray:
    """The present unit beamformers (S, n), for the antennas."""
    S, _, chains = band.chained.shape
    w = band.descent.x[lbfgs.CURRENT, : 2 * S * chains].view(complex).reshape(S, chains)
    w = w / np.linalg.norm(w, axis=1, keepdims=True)
    return w.repeat(len(band.shifts) // chains, axis=1) * band.shifts if len(band.shifts) else w


@kernel(inline=True)
def _phase_unit(subcarriers: int, antennas: int) -> float:
    """Radians for each unit of an unknown. It makes the cost as sensitive to the phases as to w."""
    return math.sqrt(antennas / subcarriers)


@kernel
def descend(band: Band, p: int, steps: int) -> float:
    """Take at most so many steps at the exponent p. Returns the least SNR, and leaves ``signal`` current."""
    descent = band.descent
    lbfgs.minimise(band, descent, p, len(band.signal) / (2 * p), steps, _TOLERANCE_AT_P1 / p)
    _cost(band, descent.x[lbfgs.CURRENT], p, descent.gradient[lbfgs.TRIAL])
    return smallest(band.snr)


@kernel(inline=True)
def weight(x: np.ndarray, chains: int, s: int, chain: int) -> complex:
    """One entry of w among the unknowns x, before it is scaled to unit norm."""
    return complex(x[2 * (s * chains + chain)], x[2 * (s * chains + chain) + 1])


@kernel(inline=True)
def norm(x: np.ndarray, chains: int, s: int) -> float:
    """‖wₛ‖ among the unknowns x."""
    own = x[2 * s * chains : 2 * (s + 1) * chains]
    return math.sqrt(dot(own, own))


@kernel
def _cost(band: Band, x: np.ndarray, p: int, gradient: np.ndarray) -> float:
    """Minus ln of the soft minimum of ``snr`` at the unknowns x. It fills in ``gradient``."""
    (S, K, chains), n = band.chained.shape, len(band.shifts)
    first_phase, per_chain, unit = 2 * S * chains, n // chains, _phase_unit(S, n)
    if n:
        _shift_phases(band, x[first_phase:], unit)
    band.snr[:] = 0.0
    for s in range(S):
        scale = 1 / norm(x, chains, s)
        for k in range(K):
            signal = 0j
            for c in range(chains):
                signal += band.chained[s, k, c] * weight(x, chains, s, c)
            band.signal[s, k] = times(signal, scale)
            band.snr[k] += math.log1p(abs2(band.signal[s, k])) / S
    for k in range(K):
        band.snr[k] = math.expm1(band.snr[k]) + _LEAST_SNR
    least, total = soft_weights(band.snr, p, 0.0, band.weights)
    gradient[:] = 0.0
    for s in range(S):
        scale = 1 / norm(x, chains, s)
        for k in range(K):
            signal = band.signal[s, k]
            derivative = -2 * band.weights[k] * (1 + 1 / band.snr[k]) / (total * S * (1 + abs2(signal)))
            for c in range(chains):
                w = times(weight(x, chains, s, c), scale)
                tangent = signal * band.chained[s, k, c].conjugate() - times(w, abs2(signal))
                change = times(tangent, derivative * scale)
                gradient[2 * (s * chains + c)] += change.real
                gradient[2 * (s * chains + c) + 1] += change.imag
                phase_factor = times(signal.conjugate() * w, derivative * unit)
                for i in range(c * per_chain, (c + 1) * per_chain):
                    gradient[first_phase + i] -= (phase_factor * band.channel[s, k, i] * band.shifts[i]).imag
    return math.log(total) / p - math.log(least)


@kernel
def _shift_phases(band: Band, angles: np.ndarray, unit: float) -> None:
    """Set ``shifts``, and the channel that the RF chains see through them."""
    S, K, chains = band.chained.shape
    per_chain = len(angles) // chains
    for i in range(len(angles)):
        band.shifts[i] = times(turn(angles[i] * unit / (2 * math.pi)), 1 / math.sqrt(per_chain))
    for s in range(S):
        for k in range(K):
            for c in range(chains):
                first, end = c * per_chain, (c + 1) * per_chain
                band.chained[s, k, c] = product(band.channel[s, k, first:end], band.shifts[first:end])

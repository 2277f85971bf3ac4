"""Quadratic surrogates for majorisation-minimisation (MM) and successive convex approximation (SCA).

Each position step and each transmit step for one group maximises minₖ fₖ(gₖ), where gₖ is the signal that
user k receives, and

    fₖ(g) = valueₖ + 2·Re(gradientₖ·(g − centreₖ)) − curvatureₖ·|g − centreₖ|²

An algorithm first chooses the coefficients with one of the ``set_`` functions, and then takes the step.
Expanding about the current signal avoids the cancellation that the paper's coefficients suffer at high SNR.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import abs2

TINY = 1e-300


class Surrogate(NamedTuple):
    """The coefficients above, each of shape (K,)."""

    value: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray
    centre: np.ndarray


def new_surrogate(users: int) -> Surrogate:
    """Allocate coefficients for K users."""
    return Surrogate(np.zeros(users), np.zeros(users, complex), np.zeros(users), np.zeros(users, complex))


@kernel
def evaluate(surrogate: Surrogate, k: int, signal: complex) -> float:
    """fₖ(signal)."""
    step = signal - surrogate.centre[k]
    return surrogate.value[k] + 2 * (surrogate.gradient[k] * step).real - surrogate.curvature[k] * abs2(step)


@kernel
def set_exact(surrogate: Surrogate, signal: np.ndarray) -> None:
    """fₖ = |g|², the SNR itself."""
    for k in range(len(signal)):
        surrogate.value[k], surrogate.gradient[k] = abs2(signal[k]), signal[k].conjugate()
        surrogate.curvature[k], surrogate.centre[k] = -1.0, signal[k]


@kernel
def set_linearised(surrogate: Surrogate, signal: np.ndarray) -> None:
    """fₖ = Re(g·conj(g₀)) / |g₀|, the tangent below |g| at the current signal g₀."""
    for k in range(len(signal)):
        size = math.sqrt(abs2(signal[k]))
        surrogate.value[k], surrogate.curvature[k], surrogate.centre[k] = size, 0.0, signal[k]
        surrogate.gradient[k] = signal[k].conjugate() * (0.5 / size) if size > 0 else 0.5


@kernel
def set_surrogate(surrogate: Surrogate, signal: np.ndarray, scaled: bool) -> None:
    """Lemma 2's minorant of ln(1 + |g|²/σ²), with its constant cₖ kept.

    σ² is 1, the true noise, or if ``scaled`` the noise that puts the strongest user at SNR 1. A factor
    common to all users does not change the max-min solution, but at the true noise a step gains only
    about 1/SNR.
    """
    noise = TINY if scaled else 1.0
    if scaled:
        for k in range(len(signal)):
            noise = max(noise, abs2(signal[k]))
    for k in range(len(signal)):
        snr = abs2(signal[k]) / noise
        surrogate.value[k], surrogate.centre[k] = math.log1p(snr), signal[k]
        surrogate.gradient[k] = signal[k].conjugate() * (1 / (noise * (1 + snr)))
        surrogate.curvature[k] = snr / (noise * (1 + snr))

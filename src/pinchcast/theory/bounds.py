"""Upper bounds on the multicast rate: of any PASS design, and of any digital array."""

import math

import numpy as np

from pinchcast.kernels.jit import kernel
from pinchcast.kernels.table import Scenes, scenes
from pinchcast.model.rate import rate
from pinchcast.model.system import System
from pinchcast.model.users import Layouts

_POINTS_PER_HEIGHT = 12  # the margin then costs 0.0025 bit/s/Hz
_MAX_POINTS = 4096
_FIRST_STEP, _LAST_STEP = 3.0, 0.06


def pass_bound(system: System, layouts: Layouts) -> np.ndarray:
    """A rate that no feasible design exceeds, on or off the grid; shape (R,).

    With aₘₖ(x) the magnitude of one antenna's term over σₖ, and any weights λ ≥ 0 that sum to 1,

        √(min SNR) ≤ √Pt · N · ‖f‖,   fₘ = maxₓ Σₖ λₖ·aₘₖ(x).

    The maximum is taken on a coarse grid of step Δ. Since a'' ≥ −a/h², with or without loss, the true
    maximum is at most 1/(1 − Δ²/8h²) times that. Where such a grid would be too long, each point stands
    for its whole cell instead, with the least distance and loss in it.
    """
    cells = math.ceil(_POINTS_PER_HEIGHT * system.Dx / system.h)
    smooth = cells < _MAX_POINTS
    points, step = np.linspace(0, system.Dx, min(cells + 1, _MAX_POINTS), retstep=True)
    margin, radius = (1 / (1 - step**2 / (8 * system.h**2)), 0.0) if smooth else (1.0, float(step) / 2)
    decay = np.exp(-system.attenuation * np.maximum(points - radius, 0))
    norms = np.zeros(len(layouts))
    magnitudes = np.zeros((system.M, system.K, len(points)))
    scratch = np.zeros((3, system.K))
    _least_norms(scenes(system, layouts), points, decay, radius, magnitudes, points.copy(), scratch, norms)
    return rate((system.N * margin * norms) ** 2)


def digital_bound(channel: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A rate that no unit beamformer exceeds: min SNR ≤ λ_max(Σₖ λₖ·hₖᴴhₖ) for weights λ that sum to 1.

    channel: (R, K, n), scaled by √Pt/σₖ; weights: (R, K), of any scale. The optimal weights give the value
    of the semidefinite relaxation. Returns (R,).
    """
    root = np.sqrt(weights / weights.sum(axis=-1, keepdims=True))[..., None]
    if channel.shape[1] > channel.shape[2]:  # either Gram matrix has the eigenvalue; take the smaller
        rows = channel * root
        gram = rows.conj().transpose(0, 2, 1) @ rows
    else:
        gram = np.vecdot(channel[:, None], channel[:, :, None]) * (root * root.transpose(0, 2, 1))
    largest = np.linalg.eigvalsh(gram)[:, -1]
    return rate(largest * (1 + 1e-12))  # a tight bound must not round to below the rate


@kernel
def _least_norms(
    layouts: Scenes,
    points: np.ndarray,
    decay: np.ndarray,
    radius: float,
    a: np.ndarray,
    mixed: np.ndarray,
    scratch: np.ndarray,
    norms: np.ndarray,
) -> None:
    """Minimise ‖f‖ over λ by multiplicative subgradient steps with momentum; any λ gives a bound."""
    M, K, P = a.shape
    steps = 60 + 12 * min(K, 16)
    weight, slope, momentum = scratch[0], scratch[1], scratch[2]
    ordered = mixed.view(np.int64)  # positive doubles sort as integers, whose maximum vectorises
    for r in range(len(norms)):
        for k in range(K):
            weight[k], momentum[k] = 1 / layouts.gain[r, k] ** 2, 0.0
            x, gain = layouts.x[r, k], layouts.gain[r, k]
            for m in range(M):
                row, lateral = a[m, k], layouts.lateral[r, k, m]
                for p in range(P):
                    row[p] = gain * decay[p] / math.sqrt(max(abs(points[p] - x) - radius, 0.0) ** 2 + lateral)
        norms[r] = math.inf
        for step in range(steps):
            total = square = 0.0
            for k in range(K):
                total += weight[k]
                slope[k] = 0.0
            for k in range(K):
                weight[k] /= total
            for m in range(M):
                for p in range(P):
                    mixed[p] = 0.0
                for k in range(K):
                    row, share = a[m, k], weight[k]
                    for p in range(P):
                        mixed[p] += share * row[p]
                top, best = 0, 0
                for p in range(P):
                    top = max(top, ordered[p])
                while ordered[best] != top:
                    best += 1
                square += mixed[best] ** 2
                for k in range(K):
                    slope[k] += mixed[best] * a[m, k, best]
            norms[r] = min(norms[r], math.sqrt(square))
            length = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** (step / steps)
            for k in range(K):
                momentum[k] = (momentum[k] + max(1 - slope[k] / square, -8.0)) / 2
                weight[k] *= math.exp(length * momentum[k])

"""Upper bounds on the multicast rate, in bit/s/Hz.

Both rest on weak duality: the least of the users' values is at most any weighted mean of them.

- ``pass_bound`` holds for every PASS design. It lets all antennas add in phase at every user (the triangle
  and Cauchy-Schwarz inequalities), and then tightens the weights by exponentiated subgradient steps.
- ``digital_bound`` holds for every beamformer on a given channel. It is the Lagrange dual of the semidefinite
  relaxation (SDR).
"""

import math

import numpy as np

from pinchcast.kernels.search.table import LayoutArrays
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.physics import distance, spread
from pinchcast.model import propagation
from pinchcast.model.rate import harmonic_sum, rate
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.fast.layout_arrays import layout_arrays

_POINTS_PER_HEIGHT = 12  # the margin then costs 0.0025 bit/s/Hz
_MAX_POINTS = 4096
_FIRST_STEP, _LAST_STEP = 3.0, 0.06  # lengths of the subgradient steps, which shrink geometrically
_BASE_STEPS, _STEPS_PER_USER, _MAX_COUNTED_USERS = 60, 12, 16  # how many steps are taken
_TANGENT_AMPLITUDE = 1.9802913  # the a at which log(1 + a²)/a is greatest
_STEEPEST_FALL = -8.0  # limits how fast one weight can shrink


def pass_bound(system: System, layouts: Layouts) -> np.ndarray:
    """A rate that no feasible design exceeds, on or off the grid, if no channel factor exceeds 1; shape (R,).

    With aₘₖ(x) the magnitude of one antenna's term over σₖ, and any weights λ ≥ 0 that sum to 1,

        √(min SNR) ≤ √Pt · N · ‖f‖,   fₘ = maxₓ Σₖ λₖ·aₘₖ(x).

    The maximum is taken on a coarse grid of step Δ, and at the feed. Let every user be at least h below the
    waveguides. On either side of the feed a'' ≥ −a/h², with or without loss, so the true maximum is at most
    1/(1 − Δ²/8h²) times that. Where such a grid would be too long, each point stands for its whole cell
    instead, with the least distance and loss in it.

    If the antennas radiate unequal shares, the sum of their strengths takes the place of N. Several groups
    share the power, and their interference is left out.
    """
    if system.user_height == "file" and len(layouts) > 1:  # each layout has its own highest user
        return np.concatenate([pass_bound(system, layouts.part(r, r + 1)) for r in range(len(layouts))])
    heights = layouts.points[..., 2] if system.user_height == "file" else system.user_height
    h = system.waveguide_h.min() - np.max(heights, initial=0)
    cells = math.ceil(_POINTS_PER_HEIGHT * system.length / h)
    smooth = cells < _MAX_POINTS
    even, step = np.linspace(0, system.length, min(cells + 1, _MAX_POINTS), retstep=True)
    margin, radius = (1 / (1 - step**2 / (8 * h**2)), 0.0) if smooth else (1.0, float(step) / 2)
    starts = system.starts[:, None]
    feeds = system.feeds[:, None] - starts
    points = np.hstack([np.tile(even, (system.M, 1)), feeds])  # from each waveguide's left end
    guided = np.maximum(propagation.guided_length(points, feeds) - radius, 0)
    x, decay = starts + points, propagation.guide_loss(system.attenuation, guided)
    arrays = layout_arrays(system, layouts)
    norms = np.array([_least_norms(arrays, group, x, decay, radius) for group in range(system.G)])
    snr = harmonic_sum((system.strengths.sum() * margin * norms) ** 2)
    return _across_band(system, np.sqrt(snr)) if system.has_band else rate(snr)


def _across_band(system: System, amplitude: np.ndarray) -> np.ndarray:
    """The bound on the mean rate over a band, from the carrier's bound on √SNR.

    The rate is concave in √SNR only above a certain SNR. Below it, giving each user its own subcarriers can
    beat the carrier's bound, so the tangent from the origin takes the rate's place there.
    """
    mean = amplitude * (1 / system.frequency_ratios).mean()
    touching = np.maximum(mean, _TANGENT_AMPLITUDE)
    return rate(touching**2) * mean / touching


def digital_bound(channel: np.ndarray, weights: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
    """A rate that no unit beamformer exceeds: min SNR ≤ λ_max(Σₖ λₖ·hₖᴴhₖ) for weights λ that sum to 1.

    channel: (R, K, n), scaled by √Pt/σₖ; weights: (R, K), of any scale. The optimal weights give the value
    of the semidefinite relaxation. Groups (R, K) have a bound each, and share the power. Returns (R,).
    Over a band the channel is (R, S, K, n), and the subcarriers' bounds on the SNR are averaged.
    """
    shares = certificate(weights, groups)
    members = [1] if groups is None else [groups == g for g in range(groups.max(initial=0) + 1)]
    largest = np.array([_largest_eigenvalue(channel, shares * member) for member in members])
    # The factor keeps a tight bound from rounding to below the rate.
    return rate(harmonic_sum(np.maximum(largest, 0)) * (1 + 1e-12))


def certificate(weights: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    """The weights (R, K), scaled to sum to 1 in each group; equal in a group that has none."""
    if groups is None:
        return weights / weights.sum(axis=-1, keepdims=True)
    together = groups[:, :, None] == groups[:, None]
    filled = weights + ((together * weights[:, None]).sum(axis=-1) == 0)
    return filled / (together * filled[:, None]).sum(axis=-1)


def _largest_eigenvalue(channel: np.ndarray, weights: np.ndarray) -> np.ndarray:
    if channel.ndim == 4:
        count, S, K, size = channel.shape
        of_subcarriers = _largest_eigenvalue(channel.reshape(-1, K, size), weights.repeat(S, axis=0))
        return of_subcarriers.reshape(count, S).mean(axis=1)
    root = np.sqrt(weights)[..., None]
    if channel.shape[1] > channel.shape[2]:  # either Gram matrix has the eigenvalue; take the smaller
        rows = channel * root
        gram = rows.conj().transpose(0, 2, 1) @ rows
    else:
        gram = np.vecdot(channel[:, None], channel[:, :, None]) * (root * root.transpose(0, 2, 1))
    return np.linalg.eigvalsh(gram)[:, -1]


@kernel(allocates=True)
def _least_norms(
    layouts: LayoutArrays, group: int, points: np.ndarray, decay: np.ndarray, radius: float
) -> np.ndarray:
    """Minimise ‖f‖ over one group's λ by multiplicative subgradient steps with momentum; any λ is valid."""
    (count, K), (M, P) = layouts.x.shape, points.shape
    norms, a, mixed = np.zeros(count), np.zeros((M, K, P)), np.zeros(P)
    steps = _BASE_STEPS + _STEPS_PER_USER * min(K, _MAX_COUNTED_USERS)
    weight, slope, momentum = np.zeros(K), np.zeros(K), np.zeros(K)
    ordered = mixed.view(np.int64)  # positive doubles sort as integers, whose maximum vectorises
    for r in range(count):
        for k in range(K):
            weight[k], momentum[k] = (layouts.groups[r, k] == group) / layouts.gain[r, k] ** 2, 0.0
            x, gain = layouts.x[r, k], layouts.gain[r, k]
            for m in range(M):
                row, lateral = a[m, k], layouts.lateral[r, k, m]
                for p in range(P):
                    along = max(abs(points[m, p] - x) - radius, 0.0)
                    row[p] = spread(gain * decay[m, p], distance(along, lateral))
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
                momentum[k] = (momentum[k] + max(1 - slope[k] / square, _STEEPEST_FALL)) / 2
                weight[k] *= math.exp(length * momentum[k])
    return norms

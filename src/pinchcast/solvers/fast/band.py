"""The beamformers over a band, for antennas that stay where they are.

L-BFGS (``kernels/beamforming/band.py``) runs from two starts, and the better result is kept:

- each subcarrier's own max-min beamformer;
- random beamformers, from which different subcarriers can come to serve different users.

A phased array starts from the phases that are best on the middle subcarrier.
"""

import math

import numpy as np

from pinchcast.kernels.beamforming import band as kernel
from pinchcast.model.channel import Transmitter, noise_units
from pinchcast.model.designs import Designs, no_positions
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.fast import max_min
from pinchcast.solvers.fast.unreached import audible, reached, stand_ins

ROUGH, _SHARP = (
    ((4, 30), (32, 30)),
    ((256, 80), (2048, 80)),
)  # the soft minimum's exponent, and the most steps


def beamformers(
    system: System, layouts: Layouts, transmitter: Transmitter, channel: np.ndarray, seeds: np.ndarray
) -> tuple[Designs, np.ndarray]:
    """Designs in √W for channels (R, S, K, n), and dual weights (R, K) that certify a bound on each."""
    scaled, (count, S, _, size) = channel * noise_units(system, layouts), channel.shape
    middle = max_min.best_beamformers(system, transmitter, scaled[:, S // 2], None, seeds)
    w = np.zeros((count, S, size), complex)
    for r in range(count):
        served = scaled[r][:, stand_ins(reached(np.hstack(scaled[r])))]
        if (allowed := transmitter.allowed_beamformers(system)) is not None:
            w[r] = best_allowed(served, allowed)
        else:
            phases = np.angle(middle.w[r]) if transmitter.chains < size else None
            w[r] = _best(audible(served), transmitter.chains, phases, seeds[r])
    return Designs.exact(no_positions(count), w * math.sqrt(system.power), middle.fallbacks), middle.weights


def best_allowed(channel: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """The best of the ``allowed`` beamformers (A, n), for all subcarriers of a scaled channel (S, K, n)."""
    return allowed[np.log1p(np.abs(channel @ allowed.T) ** 2).mean(axis=0).min(axis=0).argmax()]


def descended(band: kernel.Band, stages: tuple[tuple[int, int], ...]) -> float:
    """Run the stages of L-BFGS, and return the SNR that would give the least mean rate."""
    return [kernel.descend(band, p, steps) for p, steps in stages][-1]


def _best(channel: np.ndarray, chains: int, phases: np.ndarray | None, seed: np.uint64) -> np.ndarray:
    """Unit beamformers (S, n) on a scaled channel (S, K, n)."""
    (S, K, size), basis = channel.shape, None
    if phases is None and size > K:  # only the users' span counts
        basis = np.linalg.qr(channel.conj().swapaxes(1, 2)).Q
        channel = channel @ basis
    chained = (
        channel if phases is None else (channel * np.exp(1j * phases)).reshape(S, K, chains, -1).sum(axis=-1)
    )
    separate = max_min.digital_beamformers(audible(chained), np.full(S, seed), 0).w
    drawn = np.random.default_rng(seed).normal(size=(*separate.shape, 2)) @ [1, 1j]
    channel, drawn = np.ascontiguousarray(channel), drawn / np.linalg.norm(drawn, axis=1, keepdims=True)
    start, *bands = (kernel.new_band(channel, w, phases) for w in (separate, separate, drawn))
    best = max(bands, key=lambda band: descended(band, (*ROUGH, _SHARP[0])))
    w = kernel.beamformer(best if descended(best, _SHARP[1:]) > kernel.descend(start, 1, 0) else start)
    return w if basis is None else (basis @ w[..., None])[..., 0]

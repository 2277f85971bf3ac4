"""Max-min beamforming over a band, for antennas that stay where they are.

    maximise minₖ meanₛ log(1 + |hₖₛ·wₛ|²)   subject to   ‖wₛ‖ = 1

Each of R layouts has K users, S subcarriers and n antennas or waveguides. hₖₛ is user k's channel on
subcarrier s, scaled so that |hₖₛ·wₛ|² is its SNR. L-BFGS (``kernels/beamforming/band.py``) maximises a soft
minimum, which approaches the true one as its exponent p rises. It runs from two starts, and the better result
is kept:

- each subcarrier's own max-min beamformer;
- random beamformers, from which different subcarriers can come to serve different users.

A phased array starts from the phases that are best on the middle subcarrier.
"""

import numpy as np

from pinchcast.kernels.beamforming import band as kernel
from pinchcast.kernels.beamforming.multicast import Found
from pinchcast.model.channel import Transmitter
from pinchcast.model.system import System
from pinchcast.solvers.fast import max_min
from pinchcast.solvers.fast.unreached import reached, substitutes, with_zero_rows_filled

# The stages of L-BFGS, each as its exponent p and its most steps. They were found by trial. A low p moves
# far, a high p ends near the true max-min, and more steps are more accurate but take longer.
ROUGH_STAGES = ((4, 30), (32, 30))
_BOTH_STARTS, _BETTER_START = (*ROUGH_STAGES, (256, 80)), ((2048, 80),)


def beamformers(system: System, transmitter: Transmitter, scaled: np.ndarray, seeds: np.ndarray) -> Found:
    """Unit beamformers (R, S, n) for scaled channels (R, S, K, n), and dual weights that certify a bound."""
    count, S, _, size = scaled.shape
    middle = max_min.best_beamformers(system, transmitter, scaled[:, S // 2], None, seeds)
    w = np.zeros((count, S, size), complex)
    for r in range(count):
        served = scaled[r][:, substitutes(reached(np.hstack(scaled[r])))]
        if (allowed := transmitter.allowed_beamformers(system)) is not None:
            w[r] = best_allowed(served, allowed)
        else:
            phases = np.angle(middle.w[r]) if transmitter.chains < size else None
            w[r] = _best(with_zero_rows_filled(served), transmitter.chains, phases, seeds[r])
    return middle._replace(w=w)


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
    chained = channel  # what the RF chains see
    if phases is not None:
        chained = (channel * np.exp(1j * phases)).reshape(S, K, chains, -1).sum(axis=-1)
    separate = max_min.digital_beamformers(with_zero_rows_filled(chained), np.full(S, seed), starts=0).w
    sampled = np.random.default_rng(seed).normal(size=(*separate.shape, 2)) @ [1, 1j]
    channel, sampled = np.ascontiguousarray(channel), sampled / np.linalg.norm(sampled, axis=1, keepdims=True)
    start, *bands = (kernel.new_band(channel, w, phases) for w in (separate, separate, sampled))
    best = max(bands, key=lambda band: descended(band, _BOTH_STARTS))
    improved = descended(best, _BETTER_START) > kernel.descend(start, p=1, steps=0)
    w = kernel.beamformer(best if improved else start)
    return w if basis is None else (basis @ w[..., None])[..., 0]

"""Simulated annealing of the least mean rate over a band, among a few candidate positions on each waveguide.

With Rₖ as user k's mean rate in nats, the energy is Σₖ exp(−p·Rₖ). Each term is a power of the product of 1 +
SNR over the subcarriers, so a scan needs no logarithm. A sweep takes the waveguides in turn:

1. For each antenna, compute the energy at all free candidates, and sample one by the Gumbel-max trick.
2. Take a few L-BFGS steps on the beamformers (``beamforming/band.py``).
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.beamforming import band as beams
from pinchcast.kernels.search.scan import GUMBEL_PERIOD
from pinchcast.kernels.support import lbfgs
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import random, times

_STEPS = 2  # of L-BFGS, after each waveguide; found by trial. More fit w better, but slow down a sweep
_LEAST_SNR, _MOST_SQUARINGS = 1e-9, 40  # these keep the energy's exponent finite at a very low SNR


class Candidates(NamedTuple):
    """The P positions on each waveguide that the antennas may take, the design, and working space."""

    x: np.ndarray  # (M, P) in metres, sorted; a position may be listed twice
    table: np.ndarray  # (M, S, K, 2, P) real and imaginary parts of each position's term, scaled by √Pt/σ
    spacing: float
    strengths: np.ndarray  # (M, N) of the antennas, in the order of their x
    keeps_order: bool  # the strengths differ, so no antenna may pass another
    optimises_w: bool  # w is optimised
    point: np.ndarray  # (M, N) the index in ``x`` of each antenna
    gumbel: np.ndarray  # (GUMBEL_PERIOD,) Gumbel samples
    state: np.ndarray  # (1,) of the random numbers
    product: np.ndarray  # (P,)
    energy: np.ndarray  # (P,)


@kernel
def anneal(candidates: Candidates, band: beams.Band, exponents: np.ndarray, temperatures: np.ndarray) -> None:
    """Do one sweep for each exponent p and temperature. ``band.channel`` must be that of the design."""
    M, N = candidates.point.shape
    for sweep in range(len(exponents)):
        for m in range(M):
            snr = beams.descend(band, exponents[sweep], _STEPS if candidates.optimises_w else 0)
            for n in range(N):
                _add(candidates, band, m, n, -1.0)
                rounded_p = _set_energy(candidates, band, m, n, max(snr, _LEAST_SNR), exponents[sweep])
                candidates.point[m, n] = _sampled_point(candidates, m, n, temperatures[sweep] * rounded_p)
                _add(candidates, band, m, n, 1.0)


@kernel(inline=True)
def _unit_weight(band: beams.Band, s: int, m: int) -> complex:
    x, M = band.descent.x[lbfgs.CURRENT], band.channel.shape[2]
    return times(beams.weight(x, M, s, m), 1 / beams.norm(x, M, s))


@kernel
def _add(candidates: Candidates, band: beams.Band, m: int, n: int, sign: float) -> None:
    """Add antenna n to the channel and the signals, or with the sign −1 remove it."""
    terms, point = candidates.table[m], candidates.point[m, n]
    for s in range(len(terms)):
        w = _unit_weight(band, s, m)
        for k in range(terms.shape[1]):
            term = complex(terms[s, k, 0, point], terms[s, k, 1, point])
            term = times(term, sign * candidates.strengths[m, n])
            band.channel[s, k, m] += term
            band.signal[s, k] += term * w


@kernel
def _set_energy(candidates: Candidates, band: beams.Band, m: int, n: int, snr: float, p: int) -> float:
    """The energy at each candidate for the removed antenna; a user with this ``snr`` adds 1 to it.

    The product's exponent is rounded to a power of two. Returns the exponent p, in ln SNR, that results.
    """
    terms, product, energy = candidates.table[m], candidates.product, candidates.energy
    S, K = terms.shape[:2]
    per_subcarrier, unit = (1 + 1 / snr) / S, 1 / (1 + snr)
    squarings = min(int(np.rint(math.log2(p * per_subcarrier))), _MOST_SQUARINGS)
    energy[:] = 0.0
    for k in range(K):
        product[:] = 1.0
        for s in range(S):
            w, rest = times(_unit_weight(band, s, m), candidates.strengths[m, n]), band.signal[s, k]
            re, im = terms[s, k, 0], terms[s, k, 1]
            for i in range(len(product)):
                real = rest.real + w.real * re[i] - w.imag * im[i]
                imag = rest.imag + w.real * im[i] + w.imag * re[i]
                product[i] *= (1 + real * real + imag * imag) * unit
        for _ in range(abs(squarings)):
            for i in range(len(product)):
                product[i] = product[i] * product[i] if squarings > 0 else math.sqrt(product[i])
        for i in range(len(product)):
            energy[i] += 1 / product[i]
    return 2.0**squarings / per_subcarrier


@kernel
def _sampled_point(candidates: Candidates, m: int, n: int, temperature: float) -> int:
    """A free candidate, with probability ∝ exp(−energy / temperature). The present one has the energy 1."""
    x, row, energy = candidates.x[m], candidates.point[m], candidates.energy
    offset, chosen, unit = int(random(candidates.state) * GUMBEL_PERIOD), row[n], 1 / energy[row[n]]
    best = temperature * candidates.gumbel[(offset + chosen) % GUMBEL_PERIOD] - 1
    for i in range(len(x)):
        score = temperature * candidates.gumbel[(offset + i) % GUMBEL_PERIOD] - energy[i] * unit
        if score > best and _is_free(candidates, m, n, x[i]):
            chosen, best = i, score
    return chosen


@kernel(inline=True)
def _is_free(candidates: Candidates, m: int, n: int, x: float) -> bool:
    for other in range(candidates.point.shape[1]):
        apart = x - candidates.x[m, candidates.point[m, other]]
        passes = candidates.keeps_order and (apart > 0) != (n > other)
        if other != n and (abs(apart) < candidates.spacing or passes):
            return False
    return True

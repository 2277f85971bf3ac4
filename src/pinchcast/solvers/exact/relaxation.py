"""Semidefinite relaxation (SDR) for several groups or for sensing targets: the least power, or max-min.

There are K users in G groups, and T targets. Each of them is one constraint i on the beams w_g:

    minimise Σ_g ‖w_g‖²   subject to   Σ_g c_gi·|hᵢ·w_g|² ≥ 1.

For a user with the SINR target γ, c is 1/γ on its own beam and −1 on the others. A target has c = 1 on all
beams, since its channel is scaled by its illumination. The relaxation puts a matrix X_g in place of w_g·w_gᴴ.
Its dual has only K + T unknowns:

    maximise Σᵢ yᵢ   subject to   y ≥ 0  and  Z_g = I − Σᵢ yᵢ·c_gi·hᵢᴴhᵢ ⪰ 0.

A barrier method solves that, and beam g is the principal eigenvector of X_g. Max-min seeks the highest γ that
needs no more than Pt. If the beams reach the relaxation's value, they are optimal. That is usual for unicast
with up to two targets, and certain if each input carries one beam. Otherwise they are a warm start.
"""

import math

import numpy as np

from pinchcast.model.chain import merits_of
from pinchcast.model.channel import noise_units
from pinchcast.model.rate import rate, sinr_for
from pinchcast.model.system import watts
from pinchcast.model.users import Layouts
from pinchcast.solvers.exact.powers import HIGHEST_SNR, Solved, design_of, highest_sinr, needed_rates
from pinchcast.solvers.plan import Plan

_GAP = 1e-6  # of the power; a smaller duality gap would be lost to rounding
_RESERVE = 1 + 1e-5  # max-min leaves this much of Pt for the gap, so that no target is missed by it
_TIGHT = 1e-3  # in bit/s/Hz or dB; beams this close to the relaxation's value count as optimal
_FAR_ABOVE_PT = 100  # max-min need not know a higher power than this
_BARRIER_GROWTH, _CENTRED, _MOST_STEPS = 30, 0.25, 200  # the second is a squared Newton decrement
_FRACTIONS = 1 / (1 + np.exp(np.linspace(-8, 12, 41)))  # of the way to the boundary, for the line search


def best_beams(plan: Plan, layout: Layouts, channel: np.ndarray) -> Solved | None:
    """The design for a channel (K + E + T, n); None if even the relaxation is infeasible."""
    system, groups, rates = plan.system, layout.labels[0], needed_rates(plan.system, layout)
    K, rows = len(groups), channel[: len(groups)] * noise_units(system, layout)[0]
    if (level := system.illumination_dbm) is not None:
        rows = np.vstack([rows, channel[layout.listeners :] * np.sqrt(system.power / watts(level))])
    if plan.is_divided:
        bases = np.eye(system.G, dtype=complex)[..., None]
    else:
        bases = np.tile(np.linalg.qr(rows.conj().T).Q, (system.G, 1, 1))  # the span of the channels
    alone, found = np.vecdot(rows[:K], rows[:K]).real.min(), []

    def power_for(sinrs: np.ndarray | float, highest: float) -> float:
        c = np.ones((system.G, len(rows)))
        c[:, :K] = np.where(groups == np.arange(system.G)[:, None], 1 / np.reshape(sinrs, (-1, 1)), -1)
        power, beams = _least_power(rows, c, bases, highest)
        if power < math.inf:
            found.append(beams if rates is not None else beams / np.linalg.norm(beams))
        return power

    if rates is not None:
        bound = -system.Pt_dbm - 10 * math.log10(power_for(sinr_for(rates), HIGHEST_SNR / alone))
    else:
        sinr = highest_sinr(lambda sinr: _RESERVE * power_for(sinr, _FAR_ABOVE_PT), alone, tolerance=1e-4)
        bound = -math.inf if sinr is None else float(rate(sinr))
    if bound == -math.inf:
        return None
    designs = design_of(system, np.array(found))
    merits = merits_of(system, layout, channel, designs)
    best = designs.replace(beamformer=designs.beamformer[len(found) - 1 - merits[::-1].argmax()])
    return Solved(best, is_final=merits.max() > bound - _TIGHT)


def _least_power(
    rows: np.ndarray, c: np.ndarray, bases: np.ndarray, highest: float
) -> tuple[float, np.ndarray]:
    """The relaxation's power and its beams (n, G). The power is infinite if it is above ``highest``.

    Newton's method maximises t·Σy + Σ_g ln det Z_g + Σᵢ ln yᵢ, while t grows. Beam g lies in the span of
    ``bases[g]`` (n, d). Each step changes that basis so that Z_g is the identity in it, which keeps the
    method accurate at a high SNR.
    """
    size = bases.shape[0] * bases.shape[2] + len(rows)  # the duality gap is size/t
    y = 1 / (2 * len(rows) * np.abs(c).max(axis=0) * np.vecdot(rows, rows).real)
    seen, t, has_scale = rows @ bases, 0.0, False
    values, vectors = _change_of_z(seen, c * y)
    for _ in range(_MOST_STEPS):
        t = t if has_scale else 1 / y.sum()  # a large t would make y creep along the boundary
        whitening = vectors / np.sqrt(1 - values)[:, None]
        bases, seen = bases @ whitening, seen @ whitening
        overlaps, weights = np.abs(seen @ seen.conj().swapaxes(1, 2)) ** 2, c * y
        hessian = (weights[:, :, None] * overlaps * weights[:, None]).sum(axis=0) + np.eye(len(y))
        barrier_gradient = 1 - (weights * np.vecdot(seen, seen).real).sum(axis=0)
        step = np.linalg.solve(hessian, t * y + barrier_gradient)  # relative to y
        is_centred = step @ (t * y + barrier_gradient) < _CENTRED
        if is_centred and size / t > _GAP * y.sum():
            t, has_scale, is_centred = t * _BARRIER_GROWTH, True, False
            step = np.linalg.solve(hessian, t * y + barrier_gradient)
        values, vectors = _change_of_z(seen, weights * step)
        shrinking = np.append(values, -step)
        if is_centred:
            roots = bases @ (vectors * np.sqrt(np.maximum(1 + values, 0) / t)[:, None])  # X_g = root·rootᴴ
            directions, sizes, _ = np.linalg.svd(roots, full_matrices=False)
            return y.sum(), directions[..., 0].T * sizes[:, 0]
        if shrinking.max() <= 0 or y.sum() > highest:  # the dual is unbounded, or too high already
            return math.inf, np.zeros(0)
        lengths = _FRACTIONS / shrinking.max()
        gains = t * y @ step * lengths + np.log1p(-lengths[:, None] * shrinking).sum(axis=1)
        length = lengths[gains.argmax()]
        y, values = y * (1 + length * step), length * values
    raise FloatingPointError("The barrier method has not converged.")


def _change_of_z(seen: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues (G, d) and eigenvectors of Σᵢ weight_gi·hᵢᴴhᵢ, for channels ``seen`` (G, K + T, d)."""
    return np.linalg.eigh(seen.conj().swapaxes(1, 2) @ (weights[..., None] * seen))

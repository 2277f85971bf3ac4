"""Beamforming for any objective and multiple access, for antennas that stay where they are.

The problems have many local optima, which differ in the groups that they serve. So L-BFGS on the softened
objective (``kernels/beamforming/multigroup.py``) runs from many starts, in rounds that keep only the best:

- the max-min solution, and the same with each group switched off or left alone;
- random mixes of the users' channels.

A phased array then starts from that digital solution (``kernels/beamforming/hybrid.py``).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pinchcast.kernels.beamforming import multigroup
from pinchcast.kernels.objectives.cost import merit
from pinchcast.kernels.objectives.goal import INFEASIBLE, LEAST_POWER, MAX_MIN, PLUG_IN, limit_snr
from pinchcast.kernels.support import linalg
from pinchcast.solvers.fast.aim import Aim

_RANDOM_STARTS = 10
_MOST_SWITCHED = 8  # groups that get the two starts of their own
_SWITCHED_OFF = 0.01  # the amplitude that is left, so that a beam can come back
_FIRST_SNR = 1e3  # times the target SINR: the least power is first sought below this SNR
_FAINT = 1e-9  # stands for a channel of 0, as a share of the strongest
_PHASED_LOSS = 1e3  # a phased array's least power is first sought within this factor of the digital one
# The rounds: how many starts run, best first, and the exponents between which p grows.
_ROUNDS = ((None, 2, 8), (4, 32, 128), (2, multigroup.SHARP, multigroup.SHARPEST))


@dataclass(frozen=True)
class _Start:
    w: np.ndarray  # (beams, n)
    shares: np.ndarray
    noise: float = 1.0
    merit: float = -math.inf


def audible(channel: np.ndarray) -> np.ndarray:
    """A channel (K, n) in which no row is all zeros, since the kernels divide by each user's signal."""
    reached = channel.any(axis=1, keepdims=True)
    return np.where(reached, channel, _FAINT * (np.abs(channel).max() or 1))


def digital(aim: Aim, channel: np.ndarray, seed: int, allowed: np.ndarray | None) -> tuple[np.ndarray, int]:
    """The best unit beams (B, n) on a scaled channel (K + E, n), and the failed steps that were met.

    The shares and the noise that belong to them are left in ``aim``. ``allowed`` lists the only beams to try.
    """
    reduced, basis = linalg.span(channel) if allowed is None else (channel, np.eye(channel.shape[1]))
    beams, goal, snr = multigroup.new_beams(reduced, aim.smooth), aim.goal, _snr(channel)

    def improved(start: _Start, first_p: int, last_p: int) -> _Start:
        aim.smooth.shares[:], goal.state["noise"] = (
            start.shares,
            max(start.noise, goal.state["least_noise"][0]),
        )
        multigroup.set_beamformer(beams, start.w)
        reached = multigroup.optimise(beams, first_p, last_p)
        return _Start(beams.w.copy(), aim.smooth.shares.copy(), goal.state["noise"][0], reached)

    if allowed is None:
        limit_snr(goal, snr, _FIRST_SNR * (1 + goal.threshold) if goal.form == LEAST_POWER else math.inf)
        starts = _starts(aim, reduced, seed, improved)
        for count, first_p, last_p in _ROUNDS:
            starts = sorted(
                (improved(each, first_p, last_p) for each in starts[:count]), key=lambda each: -each.merit
            )
            limit_snr(goal, snr, math.inf)
    else:  # without a step, only the power is chosen
        starts = [_Start(w[None].copy(), aim.smooth.shares) for w in allowed]
        for _ in range(3):
            starts = sorted((improved(each, 1, 0) for each in starts), key=lambda each: -each.merit)
    aim.check()
    aim.smooth.shares[:], goal.state["noise"] = starts[0].shares, starts[0].noise
    w = starts[0].w @ basis.conj()
    return w / np.linalg.norm(w), int(beams.failures[0])


def phased(
    aim: Aim, channel: np.ndarray, w: np.ndarray, project: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Beams for a phased array, from the digital ones ``w``. ``project`` runs its multi-start search.

    That search holds the power, so it is repeated if a plug-in then prefers another, or if the least power
    lies beyond where it was first sought.
    """
    beams, goal, state = multigroup.new_beams(channel, aim.smooth), aim.goal, aim.goal.state
    if goal.form == LEAST_POWER:
        state["least_noise"] = max(state["least_noise"][0], state["noise"][0] / _PHASED_LOSS)
    for _ in range(2):
        noise, w = state["noise"][0], project(w)
        multigroup.set_beamformer(beams, w)
        reached = [merit(aim.smooth, goal) for _ in range(3)][-1]  # each call refines the power
        if goal.form == LEAST_POWER and (reached <= INFEASIBLE or state["noise"] == state["least_noise"]):
            limit_snr(goal, _snr(channel), math.inf)
        elif goal.form != PLUG_IN or math.isclose(noise, state["noise"][0], rel_tol=0.1):
            break
    aim.check()
    return w


def _snr(channel: np.ndarray) -> float:
    return float(np.vecdot(channel, channel).real.mean())


def _starts(
    aim: Aim, channel: np.ndarray, seed: int, improved: Callable[[_Start, int, int], _Start]
) -> list[_Start]:
    K, B, rng = len(aim.goal.users), aim.smooth.signal.shape[1], np.random.default_rng(seed)
    member = aim.smooth.groups[:K] == np.arange(B)[:, None]
    matched = channel[:K].conj() / np.vecdot(channel[:K], channel[:K]).real[:, None]
    mixes = rng.normal(size=(_RANDOM_STARTS, 1, K, 2)) @ [1, 1j]
    starts = [_Start(w, np.zeros_like(aim.smooth.shares)) for w in (mixes * member) @ matched]
    if aim.goal.form in (MAX_MIN, LEAST_POWER):
        return starts
    aim.goal.state["warming"] = True
    fair = improved(starts[0], 2, 32)
    aim.goal.state["warming"] = False
    starts[0] = fair
    for beam in rng.permutation(B)[: _MOST_SWITCHED if B > 1 else 0]:
        chosen = (np.arange(B) == beam)[:, None]
        starts += [_Start(fair.w * np.where(off, _SWITCHED_OFF, 1), fair.shares) for off in (chosen, ~chosen)]
    if B == 1:  # a shared beam may serve only its strongest user
        starts += [
            _Start(row[None], starts[-1].shares) for row in matched[rng.permutation(K)[:_MOST_SWITCHED]]
        ]
    return starts

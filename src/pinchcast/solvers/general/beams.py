"""Changes to the beams' powers that a gradient method cannot find, because a beam of zero power has no gradient."""

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.solvers.general.score import Candidate

_OFF = 1e-9  # a beam with less than this fraction of the power is off
_NO_DIRECTION = 1e-200  # below this fraction, underflow may have spoilt its direction
_RESTART_FRACTION = 0.1  # of the power, with which an extra beam restarts; the groups' beams get at most this


def restore_zero_beams(candidate: Candidate, is_divided: bool) -> Candidate:
    """The design with no beam switched off, at the same total power.

    A group's beam is raised until its mean SNR at the users is about 1. An extra beam, such as RSMA's common
    stream, restarts with a fixed fraction of the power. A beam of zeros takes the strongest one's direction, or its own input if W ``is_divided``.
    """
    system, design, (noise,) = candidate.system, candidate.design, candidate.layout.noise
    if system.beam_count == 1 or not access_of(system).directions:
        return candidate
    beams = design.beams(system)
    powers = (np.abs(beams) ** 2).sum(axis=0)
    total, spare = powers.sum(), np.eye(*beams.shape) if is_divided else beams[:, [powers.argmax()]]
    directions = np.where(powers > _NO_DIRECTION * total, beams, spare)
    directions /= np.linalg.norm(directions, axis=0)
    gains = (np.abs(candidate.channel[: len(noise)] @ directions) ** 2 / noise[:, None]).mean(axis=0)
    least = 1 / np.maximum(gains, system.G / (_RESTART_FRACTION * total))
    least[system.G :] = _RESTART_FRACTION * total * (powers[system.G :] < _OFF * total)
    raised = np.maximum(powers, least)
    return candidate.changed(design.replace(beamformer=directions * np.sqrt(raised * total / raised.sum())))


def common_stream_start(candidate: Candidate) -> Candidate:
    """The design with nearly all power in its extra beams, and the groups' beams at the level of the noise.

    That is often best if the groups cannot be kept apart, and a search from equal powers misses it.
    """
    system, w = candidate.system, candidate.design.beamformer
    beams = w * np.where(np.arange(system.beam_count) < system.G, _OFF, 1)
    beams *= np.linalg.norm(w) / np.linalg.norm(beams)
    return restore_zero_beams(candidate.changed(candidate.design.replace(beamformer=beams)), is_divided=False)

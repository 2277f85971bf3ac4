"""Changes to the beams' powers that a gradient method cannot find, because a beam of zero power has no gradient."""

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.solvers.general.score import Candidate

_OFF = 1e-9  # a beam with less than this fraction of the power is off
_RESTART_FRACTION = 0.1  # of the power, with which an extra beam restarts; the groups' beams get at most this


def restore_zero_beams(candidate: Candidate) -> Candidate:
    """The design with no beam switched off, at the same total power.

    A group's beam is raised until its mean SNR at the users is about 1. An extra beam, such as RSMA's common
    stream, restarts with a fixed fraction of the power. A beam of zeros takes the direction of the others' sum.
    """
    system, design, (noise,) = candidate.system, candidate.design, candidate.layout.noise
    if system.beam_count == 1 or not access_of(system).directions:
        return candidate
    beams = design.beams(system)
    beams = np.where(beams.any(axis=0), beams, _OFF * beams.sum(axis=1, keepdims=True))
    powers, received = (np.abs(beams) ** 2).sum(axis=0), np.abs(candidate.channel[: len(noise)] @ beams) ** 2
    snr = np.maximum((received / noise[:, None]).mean(axis=0), np.finfo(float).tiny)
    least = np.minimum(powers / snr, _RESTART_FRACTION * powers.sum() / system.G)
    least[system.G :] = _RESTART_FRACTION * powers.sum() * (powers[system.G :] < _OFF * powers.sum())
    raised = np.maximum(powers, least)
    return candidate.changed(
        design.replace(beamformer=beams * np.sqrt(raised / powers * powers.sum() / raised.sum()))
    )


def common_stream_start(candidate: Candidate) -> Candidate:
    """The design with nearly all power in its extra beams, and the groups' beams at the level of the noise.

    That is often best if the groups cannot be kept apart, and a search from equal powers misses it.
    """
    system, w = candidate.system, candidate.design.beamformer
    beams = w * np.where(np.arange(system.beam_count) < system.G, _OFF, 1)
    beams *= np.linalg.norm(w) / np.linalg.norm(beams)
    return restore_zero_beams(candidate.changed(candidate.design.replace(beamformer=beams)))

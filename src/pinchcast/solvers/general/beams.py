"""Re-initialisation of the beams' powers and of declared variables, which a gradient method cannot do.

W has a column for each of the G groups' beams, and then any extra beams, such as the common stream of rate
splitting (RSMA). A beam of zero power has a gradient of zero, so it would never come on again.
"""

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.access.uplink import Uplink
from pinchcast.model.variables.declared import sampled
from pinchcast.solvers.general.score import Candidate, SmoothScore
from pinchcast.solvers.general.settings import SETTINGS

_OFF = 1e-9  # a beam with less than this fraction of the power is off
_NO_DIRECTION = 1e-200  # below this fraction, underflow may have spoilt its direction
_RESTART_FRACTION = 0.1  # of the power; the most that all the groups' restarted beams get together


def reinitialised(candidate: Candidate) -> Candidate:
    """A start for the gradient method."""
    return with_sampled_variables(restore_zero_beams(candidate))


def with_sampled_variables(candidate: Candidate) -> Candidate:
    """Random search on a plug-in's declared variables, in which the objective may have several optima."""
    system, design = candidate.system, candidate.design
    if not system.declared:
        return candidate
    tried = np.vstack([design.declared, sampled(system, np.random.default_rng(0), SETTINGS.choices)])
    scores = SmoothScore(candidate)(candidate.channel, design.replace(declared=tried), SETTINGS.ranking_p)
    return candidate.changed(design.replace(declared=tried[scores.argmax()]))


def restore_zero_beams(candidate: Candidate) -> Candidate:
    """The design with no beam switched off, at the same total power.

    A group's beam is raised until its mean SNR at the users is about 1, and an extra beam to a fixed power. A
    beam of zeros takes the direction of the others' sum, which all users receive, unless W must be diagonal.
    In the uplink, each user's own power is raised in the same way, and the total power rises with it.
    """
    system, design, (noise,) = candidate.system, candidate.design, candidate.layout.noise
    if system.power_control:
        uplink, gains = Uplink(system), (np.abs(candidate.channel[: len(noise)]) ** 2).sum(axis=-1) / noise
        least = 1 / np.maximum(gains, system.G / (_RESTART_FRACTION * system.power))
        return candidate.changed(uplink.sending(design, np.maximum(uplink.sent(design), least)))
    if system.beam_count == 1 or not access_of(system).directions:
        return candidate
    beams = design.beams(system)
    powers = (np.abs(beams) ** 2).sum(axis=0)
    total, is_divided = powers.sum(), candidate.transmitter.is_divided(system)
    spare = np.eye(*beams.shape) if is_divided else beams.sum(axis=1, keepdims=True)
    directions = np.where(powers > _NO_DIRECTION * total, beams, spare)
    directions /= np.linalg.norm(directions, axis=0)
    gains = (np.abs(candidate.channel[: len(noise)] @ directions) ** 2 / noise[:, None]).mean(axis=0)
    least = 1 / np.maximum(gains, system.G / (_RESTART_FRACTION * total))
    least[system.G :] = SETTINGS.extra_beam_restart * total * (powers[system.G :] < _OFF * total)
    raised = np.maximum(powers, least)
    return candidate.with_beamformer(directions * np.sqrt(raised * total / raised.sum()))


def common_stream_start(candidate: Candidate, groups: int | None = None) -> Candidate:
    """The design with the private beams at the level of the noise, so that the extra beams carry their data.

    That is often best if the groups cannot be kept apart, and a search from equal powers misses it. With a
    number of ``groups``, only that many give up their beams: those with the most power, which are the hardest
    to keep apart.
    """
    w = candidate.design.beamformer.copy()
    w[:, np.argsort(-np.linalg.norm(w[:, : candidate.system.G], axis=0))[:groups]] *= _OFF
    w *= np.linalg.norm(candidate.design.beamformer) / np.linalg.norm(w)
    return restore_zero_beams(candidate.with_beamformer(w))

"""Reparametrisation of the beamformer W, for a gradient method. It is one part of ``unknowns.py``.

All unknowns are 0 at the start, and every value within their bounds is a W that the hardware can form:

    w_b ∝ exp(j·phases) ⊙ (d_b + S_b·steps_b) · a_b·exp(amplitudes_b),   with ‖W‖² = P·exp(power).

Here d_b, a_b and P are the start's unit direction, amplitude and total power. The columns of S_b are the
directions in which beam b may change. ``phases`` exist only for an array with phase shifters.

For unicast on a given channel, most such changes would spoil the nulls. There the amplitudes are those of the
dual uplink, and the RF chains' weights are its MMSE filters. So there are no ``steps``.
"""

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.access.uplink import dual_powers, mmse_filters
from pinchcast.model.variables.powers import LOG_RANGE
from pinchcast.solvers.general.score import TINY, Candidate
from pinchcast.solvers.plan import plan_for

_LEAST_SINGULAR_VALUE = 1e-10  # a smaller one counts as 0


class BeamUnknowns:
    """The unknowns around one candidate's W. Unless the power is ``limited``, it may rise above Pt."""

    def __init__(self, start: Candidate, limited: bool) -> None:
        system, layout, transmitter = start.system, start.layout, start.transmitter
        beams, copies = start.design.beams(system), len(start.channel) // start.receivers
        channel = start.channel / np.sqrt(np.tile(layout.receivers.noise, copies).T)
        self._amplitudes = np.linalg.norm(beams, axis=0) + TINY
        self._power, self._directions = (self._amplitudes**2).sum(), beams / self._amplitudes
        if access_of(system).directions == 1:  # under NOMA, all messages share one beam
            self._directions = self._directions[:, [self._amplitudes.argmax()]]
        self._steps = _free_steps(start, channel, self._directions)
        self.bounds = {}  # (size, 2) for each kind of unknown
        is_known = start.given and not start.draws  # whether the channel is given and certain
        self._is_dual = is_known and plan_for(system, layout.objective, transmitter).has_dual_uplink
        if self._is_dual:
            self._channel = channel[layout.labels[0].argsort()]  # row g is group g's user
            self._amplitudes = np.sqrt(dual_powers(self._channel, beams, to_uplink=True)) + TINY
        else:
            at_power = channel * np.sqrt(self._power)
            self._steps = _preconditioned(self._steps, at_power, self._directions, copies)
            self.bounds["steps"] = _within(np.inf, 2 * self._steps.shape[0] * self._steps.shape[2])
        headroom = max(np.log(system.power / self._power), 0) if limited else LOG_RANGE
        self.bounds["phases"] = _within(np.inf, len(beams) if transmitter.chains < len(beams) else 0)
        self.bounds["amplitudes"] = _within(LOG_RANGE, beams.shape[1] if beams.shape[1] > 1 else 0)
        self.bounds["power"] = np.array([[-LOG_RANGE, headroom]])

    def beams(self, part: dict[str, np.ndarray]) -> np.ndarray:
        """W (S, n, B) for S values of each kind of unknown."""
        beams, turns = self._directions[None], np.exp(1j * np.asarray(part.get("phases", 0)))[..., None]
        if "steps" in part:
            steps = part["steps"].copy().view(complex).reshape(len(part["steps"]), len(self._steps), -1)
            beams = beams + (self._steps @ steps.transpose(1, 2, 0)).T
        beams = beams * turns * (self._amplitudes * np.exp(part.get("amplitudes", 0)))[..., None, :]
        power = (beams.real**2 + beams.imag**2).sum(axis=(1, 2), keepdims=True)
        beams = beams * np.sqrt(self._power * np.exp(part["power"][..., None]) / power)
        if not self._is_dual:
            return beams
        analog, amplitudes = turns * self._steps, np.linalg.norm(beams, axis=1)
        channel = self._channel @ analog
        filters = mmse_filters(channel * amplitudes[..., None], np.arange(len(self._channel)), cancels=False)
        powers = dual_powers(channel, filters * amplitudes[:, None], to_uplink=False)
        return analog @ filters * np.sqrt(powers)[:, None]


def _within(limit: float, size: int) -> np.ndarray:
    return np.full((size, 2), [-limit, limit])


def _free_steps(start: Candidate, channel: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Orthonormal columns (n, r) along which the hardware can change a direction, and which can help.

    Only what reaches a receiver can help, unless the objective reads W itself. Draws reach into every
    direction, but the weak directions would only fit their noise.
    """
    system, transmitter = start.system, start.transmitter
    size, chains = len(directions), transmitter.chains
    if transmitter.allowed_beamformers(system) is not None or transmitter.is_divided(system):
        return np.zeros((size, 0))
    if chains < size:  # one weight for each chain, behind the present phase shifts
        on_chain = np.arange(size)[:, None] * chains // size == np.arange(chains)
        phases = np.exp(1j * np.angle(directions.sum(axis=1, keepdims=True)))
        return on_chain * phases * np.sqrt(chains / size)
    if start.layout.objective.reads_design:
        return np.eye(size)
    matched = channel.conj().T / (np.linalg.norm(channel, axis=1) + TINY)
    basis, sizes, _ = np.linalg.svd(np.hstack([matched, directions]), full_matrices=False)
    return basis[:, sizes > _LEAST_SINGULAR_VALUE][:, : 2 * start.receivers + directions.shape[1]]


def _preconditioned(
    steps: np.ndarray, channel: np.ndarray, directions: np.ndarray, copies: int
) -> np.ndarray:
    """Preconditioning: S (directions, n, r), which is the ``steps`` shortened where they would spoil a null.

    Each then changes the logarithms of the received powers about equally, which a gradient method needs.
    On draws, the channel has so many ``copies`` of each receiver.
    """
    sensitivity = (channel @ steps) / np.sqrt(copies * (1 + np.abs(channel @ directions).T ** 2))[..., None]
    identity = np.broadcast_to(np.eye(steps.shape[1]), (len(sensitivity), *steps.shape[1:] * 2))
    return steps @ np.linalg.inv(np.linalg.qr(np.concatenate([sensitivity, identity], axis=1)).R)

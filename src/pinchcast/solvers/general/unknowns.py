"""Reparametrisation: the continuous variables of a design as one real vector x, for a gradient method.

x = 0 is the start, and every x within the ``bounds`` is a design that the hardware can form. Beam b is

    w_b ∝ exp(j·phases) ⊙ (d_b + S_b·steps_b) · a_b·exp(amplitudes_b),   with ‖W‖² = P·exp(power),

where d_b, a_b and P are the start's unit direction, amplitude and total power. The columns of S_b are the
directions in which the beam may change. ``phases`` exist only for an array with phase shifters. Each optional
variable brings its own part of x (``model/variables/``), and the positions may be a part too.

For unicast through phase shifters, any change of a phase would spoil the nulls. There the amplitudes are those
of the dual uplink, and the RF chains' weights follow from them as its MMSE filters.
"""

from collections.abc import Collection

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.access.uplink import dual_powers, mmse_filters
from pinchcast.model.channel import Transmitter
from pinchcast.model.designs import Variables
from pinchcast.model.objective import LeastPower
from pinchcast.model.system import System
from pinchcast.model.variables import VARIABLES
from pinchcast.model.variables.powers import LOG_RANGE
from pinchcast.solvers.general.score import Candidate
from pinchcast.solvers.plan import plan_for

_TINY, _NEGLIGIBLE = 1e-150, 1e-10  # the first avoids a division by 0; the second is a singular value of 0


class Unknowns:
    """x around one candidate: W, the ``free`` optional variables, and with a ``spacing`` the positions."""

    def __init__(self, start: Candidate, free: Collection[str], spacing: float | None) -> None:
        system, design = self._system, self._start = start.system, start.design
        beams, count, transmitter = design.beams(system), access_of(system).directions, start.transmitter
        self._limited = not isinstance(start.layout.objective.form, LeastPower)  # whether Pt limits the power
        parts = {}  # the bounds (size, 2) of each part of x
        if count:  # the uplink has no beams to choose
            self._amplitudes = np.linalg.norm(beams, axis=0) + _TINY
            self._power, directions = (self._amplitudes**2).sum(), beams / self._amplitudes
            self._directions = directions[:, [self._amplitudes.argmax()]] if count == 1 else directions
            scaled = start.channel * np.sqrt(self._power / start.layout.receivers.noise.T)  # gives the SNRs
            steps = _free_steps(system, transmitter, scaled, self._directions)
            self._steps = _preconditioned(steps, scaled, self._directions)
            headroom = max(np.log(system.power / self._power), 0) if self._limited else LOG_RANGE
            parts["steps"] = _within(np.inf, 2 * self._steps.shape[0] * self._steps.shape[2])
            self._dual = None  # if it is set: the channel over the noise, with row g for group g's user
            if plan_for(system, start.layout.objective, transmitter).has_dual_uplink:
                self._dual = (start.channel[: system.K] / np.sqrt(start.layout.noise.T))[
                    start.layout.labels[0].argsort()
                ]
                self._amplitudes = np.sqrt(dual_powers(self._dual, beams, to_uplink=True)) + _TINY
                self._analog = steps
                del parts["steps"]
            parts["phases"] = _within(np.inf, len(beams) if transmitter.chains < len(beams) else 0)
            parts["amplitudes"] = _within(LOG_RANGE, beams.shape[1] if beams.shape[1] > 1 else 0)
            parts["power"] = np.array([[-LOG_RANGE, headroom]])
        for name, values in design.optional().items():
            if name in free:
                parts[name] = VARIABLES[name].bounds(system, values, self._limited)
        if spacing is not None:  # in this unit, a position changes the score as fast as W does
            self._unit = system.wavelength * np.sqrt(design.positions.size) / (2 * np.pi * system.n_eff)
            parts["positions"] = _room_to_move(system, design.positions, spacing) / self._unit
        self.bounds = np.concatenate([np.zeros((0, 2)), *parts.values()])
        self._slices, end = {}, 0
        for name in (name for name in parts if len(parts[name])):
            self._slices[name] = slice(end, end + len(parts[name]))
            end += len(parts[name])

    def designs(self, x: np.ndarray) -> Variables:
        """The designs (S, ...) for vectors x (S, size). ``completed`` gives them any derived variables."""
        system, start = self._system, self._start
        part = {name: x[:, where] for name, where in self._slices.items()}
        held = {
            name: each for name, each in start.optional().items() if not VARIABLES[name].is_derived(system)
        }
        held |= {"positions": start.positions, "beamformer": start.beamformer}
        found = {name: each[None].repeat(len(x), axis=0) for name, each in held.items()}
        if "power" in part:
            found["beamformer"] = system.beamformer_of(self._beams(part))
        if "positions" in part:
            found["positions"] += self._unit * part["positions"].reshape(-1, system.M, system.N)
        for name in VARIABLES.keys() & part.keys():
            found[name] = VARIABLES[name].step(system, getattr(start, name), part[name], self._limited)
        return Variables(**found)

    def _beams(self, part: dict[str, np.ndarray]) -> np.ndarray:
        """The equation at the top of this file; shape (S, n, B)."""
        beams = self._directions[None]
        if "steps" in part:
            steps = part["steps"].copy().view(complex).reshape(len(part["steps"]), len(self._steps), -1)
            beams = beams + (self._steps @ steps.transpose(1, 2, 0)).T
        if "phases" in part:
            beams = beams * np.exp(1j * part["phases"])[..., None]
        beams = beams * (self._amplitudes * np.exp(part.get("amplitudes", 0)))[..., None, :]
        power = (beams.real**2 + beams.imag**2).sum(axis=(1, 2), keepdims=True)
        beams = beams * np.sqrt(self._power * np.exp(part["power"][..., None]) / power)
        if self._dual is None:
            return beams
        analog, amplitudes = (
            np.exp(1j * part["phases"])[..., None] * self._analog,
            np.linalg.norm(beams, axis=1),
        )
        channel = self._dual @ analog
        filters = mmse_filters(channel * amplitudes[..., None], np.arange(len(self._dual)), cancels=False)
        powers = dual_powers(channel, filters * amplitudes[:, None], to_uplink=False)
        return analog @ filters * np.sqrt(powers)[:, None]


def _within(limit: float, size: int) -> np.ndarray:
    return np.full((size, 2), [-limit, limit])


def _free_steps(
    system: System, transmitter: Transmitter, channel: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    """Orthonormal columns (n, r) along which the hardware can change a direction, and which can help."""
    size, chains = len(directions), transmitter.chains
    if transmitter.allowed_beamformers(system) is not None or transmitter.is_divided(system):
        return np.zeros((size, 0))
    if chains < size:  # one weight for each chain, behind the present phase shifts
        on_chain = np.arange(size)[:, None] * chains // size == np.arange(chains)
        phases = np.exp(1j * np.angle(directions.sum(axis=1, keepdims=True)))
        return on_chain * phases * np.sqrt(chains / size)
    matched = channel.conj().T / (np.linalg.norm(channel, axis=1) + _TINY)
    basis, sizes, _ = np.linalg.svd(np.hstack([matched, directions]), full_matrices=False)
    return basis[:, sizes > _NEGLIGIBLE]


def _preconditioned(steps: np.ndarray, channel: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Preconditioning: S (directions, n, r), which is the ``steps`` shortened where they would spoil a null.

    Each then changes the logarithms of the received powers about equally, which a gradient method needs.
    """
    sensitivity = (channel @ steps) / np.sqrt(1 + np.abs(channel @ directions).T ** 2)[..., None]
    identity = np.broadcast_to(np.eye(steps.shape[1]), (len(sensitivity), *steps.shape[1:] * 2))
    return steps @ np.linalg.inv(np.linalg.qr(np.concatenate([sensitivity, identity], axis=1)).R)


def _room_to_move(system: System, positions: np.ndarray, spacing: float) -> np.ndarray:
    """How far each of the sorted antennas (M, N) may move left and right, in metres; shape (M·N, 2)."""
    low, high = (limit[:, None] for limit in system.limits(spacing))
    half_gaps = (np.diff(positions) - spacing) / 2
    left = np.hstack([positions[:, :1] - low, half_gaps])
    right = np.hstack([half_gaps, high - positions[:, -1:]])
    return np.clip(np.stack([left, right], axis=-1), 0, system.wavelength).reshape(-1, 2) * [-1, 1]

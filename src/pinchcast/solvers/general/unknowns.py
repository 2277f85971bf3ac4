"""The continuous variables of a design as one real vector, for a gradient method. Zero is the start.

Every vector within the ``bounds`` is a design that the hardware can form:

    W = (the phase shifts) · (each beam's direction + a step) · (each message's amplitude), at some power

The users' powers in the uplink, the shares of adjustable antennas and the positions may be unknowns too.
"""

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.channel import Pinched, Transmitter, noise_units
from pinchcast.model.designs import Variables
from pinchcast.model.objective import LeastPower
from pinchcast.model.system import System
from pinchcast.model.users import Layouts

_TINY, _NEGLIGIBLE = 1e-150, 1e-10
_LOG_RANGE = 40.0  # how far the logarithm of an amplitude or of the power may move
_QUIETEST_USER = 1e-15  # of the loudest user's power; a power of 0 has no logarithm


class Unknowns:
    """The unknowns around one design on its channel. With a ``spacing``, the antennas move too."""

    def __init__(
        self,
        system: System,
        layout: Layouts,
        transmitter: Transmitter,
        channel: np.ndarray,
        start: Variables,
        spacing: float | None = None,
    ) -> None:
        self._system, self._start = system, start
        beams, count = start.beams(system), access_of(system).directions
        self._amplitudes = np.linalg.norm(beams, axis=0) + _TINY
        self._power = (self._amplitudes**2).sum()
        directions = beams / self._amplitudes
        self._directions = directions[:, [self._amplitudes.argmax()]] if count == 1 else directions
        scaled = channel * noise_units(system, layout.receivers)[0] * np.sqrt(self._power / system.power)
        self._steps = _whitened(
            _free_steps(system, transmitter, scaled, self._directions), scaled, self._directions
        )
        self._unit = system.wavelength * np.sqrt(start.positions.size) / (2 * np.pi * system.n_eff)  # m

        limited = not isinstance(layout.objective.form, LeastPower)
        self._highest = system.power if limited else np.inf
        headroom = max(np.log(system.power / self._power), 0) if limited else _LOG_RANGE
        parts = {
            "steps": [(-np.inf, np.inf)] * (2 * self._steps.shape[0] * self._steps.shape[2]),
            "phases": [(-np.inf, np.inf)] * (len(beams) if transmitter.chains < len(beams) else 0),
            "amplitudes": [(-_LOG_RANGE, _LOG_RANGE)] * (beams.shape[1] if beams.shape[1] > 1 else 0),
            "power": [(-_LOG_RANGE, headroom)],
        } if count else {}  # fmt: skip
        if start.user_powers is not None:
            self._user_powers = np.maximum(start.user_powers, _QUIETEST_USER * start.user_powers.max())
            headrooms = (
                np.log(system.power / self._user_powers).clip(0) if limited else [_LOG_RANGE] * system.G
            )
            parts["user_powers"] = [(-_LOG_RANGE, each) for each in headrooms]
        if adjusts(system, transmitter):
            self._amplitude_shares = np.sqrt(np.asarray(start.shares))
            parts["shares"] = [(-each, np.inf) for each in self._amplitude_shares.ravel()]
        if spacing is not None:
            parts["moves"] = list(_room_to_move(system, start.positions, spacing) / self._unit)
        self._sizes = {name: len(part) for name, part in parts.items() if part}
        self.bounds = [bound for part in parts.values() for bound in part]

    def designs(self, x: np.ndarray) -> Variables:
        """The designs (S, ...) for vectors x (S, size). The access scheme chooses their decoding order."""
        part = dict(zip(self._sizes, np.split(x, np.cumsum([*self._sizes.values()]), axis=1), strict=False))
        beams = np.broadcast_to(self._directions, (len(x), *self._directions.shape))
        if "steps" in part:
            steps = part["steps"].copy().view(complex).reshape(len(x), len(self._steps), -1)
            beams = beams + (self._steps @ steps.transpose(1, 2, 0)).T
        if "phases" in part:
            beams = beams * np.exp(1j * part["phases"])[..., None]
        beams = beams * (self._amplitudes * np.exp(part.get("amplitudes", 0)))[..., None, :]
        power = self._power * np.exp(part["power"][..., None]) if "power" in part else self._power
        beams = beams * np.sqrt(power / (np.abs(beams) ** 2).sum(axis=(1, 2), keepdims=True))
        positions = np.broadcast_to(self._start.positions, (len(x), *self._start.positions.shape))
        if "moves" in part:
            positions = positions + self._unit * part["moves"].reshape(positions.shape)
        shares, powers = self._start.shares, None
        if "shares" in part:
            shares = (self._amplitude_shares + part["shares"].reshape(positions.shape)).clip(0) ** 2
            shares = np.where(shares > _NEGLIGIBLE**2, shares, 0) / (
                shares.sum(axis=-1, keepdims=True) + _TINY
            )
        elif shares is not None:
            shares = np.broadcast_to(shares, positions.shape)
        if "user_powers" in part:
            powers = np.minimum(self._user_powers * np.exp(part["user_powers"]), self._highest)
        return Variables(positions, self._system.beamformer_of(beams), shares=shares, user_powers=powers)


def adjusts(system: System, transmitter: Transmitter) -> bool:
    """Whether the shares are unknowns. They are held if the transmitter is given without them."""
    return (
        system.radiation == "adjustable"
        and isinstance(transmitter, Pinched)
        and transmitter.shares is not None
    )


def _free_steps(
    system: System, transmitter: Transmitter, channel: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    """Orthonormal columns (n, r) along which the hardware can change a direction, and which can help."""
    size, chains = len(directions), transmitter.chains
    if transmitter.allowed_beamformers(system) is not None or transmitter.is_divided(system):
        return np.zeros((size, 0))
    if chains < size:  # one weight for each chain, behind the present phase shifts
        on_chain = np.arange(size)[:, None] * chains // size == np.arange(chains)
        return (
            on_chain * np.exp(1j * np.angle(directions.sum(axis=1, keepdims=True))) * np.sqrt(chains / size)
        )
    basis, sizes, _ = np.linalg.svd(np.hstack([_unit_columns(channel.conj().T), directions]), False)
    return basis[:, sizes > _NEGLIGIBLE]


def _unit_columns(matrix: np.ndarray) -> np.ndarray:
    return matrix / (np.linalg.norm(matrix, axis=0) + _TINY)


def _whitened(steps: np.ndarray, channel: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The steps (D, n, r) for each direction, shortened where they would spoil a null.

    Each then changes the logarithms of the received powers about equally, which a gradient method needs.
    """
    sensitivity = (channel @ steps) / np.sqrt(1 + np.abs(channel @ directions).T ** 2)[..., None]
    identity = np.broadcast_to(np.eye(steps.shape[1]), (len(sensitivity), *steps.shape[1:] * 2))
    return steps @ np.linalg.inv(np.linalg.qr(np.concatenate([sensitivity, identity], axis=1)).R)


def _room_to_move(system: System, positions: np.ndarray, spacing: float) -> np.ndarray:
    """How far each of the sorted antennas (M, N) may move left and right, in metres; shape (M·N, 2)."""
    low, high = (limit[:, None] for limit in system.limits(spacing))
    half_gaps = (np.diff(positions) - spacing) / 2
    left, right = (
        np.hstack([positions[:, :1] - low, half_gaps]),
        np.hstack([half_gaps, high - positions[:, -1:]]),
    )
    return np.clip(np.stack([left, right], axis=-1), 0, system.wavelength).reshape(-1, 2) * [-1, 1]

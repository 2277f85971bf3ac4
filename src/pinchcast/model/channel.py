"""The channels of the waveguides and of fixed antennas: line-of-sight terms times the channel's factor.

Users have the coordinates x and y, and with ``user_height`` a third, their height. Shapes below show two.
Over a band, every channel and term has one more axis, for the subcarriers. It comes just before the users'.
"""

import math
from dataclasses import dataclass

import numpy as np

from pinchcast.model import propagation
from pinchcast.model.arrays import like, namespace
from pinchcast.model.links import NO_WAVEGUIDE, Sites
from pinchcast.model.system import System
from pinchcast.model.users import Layouts

_CACHED_ELEMENTS = 8192  # temporaries of this size stay in the processor's cache


def lateral_squared(system: System, users: np.ndarray) -> np.ndarray:
    """Squared distance from each user to the axis of each waveguide: (..., K, 2) → (..., K, M), in m²."""
    return propagation.lateral(users, like(users, system.waveguide_y), like(users, system.waveguide_h))


def usual_drop(system: System, users: np.ndarray) -> float:
    """How far users usually are below the waveguides, in metres. It sets the size of a search's windows."""
    return float(np.median(system.waveguide_h) - np.mean(propagation.heights(users)))


def antenna_terms(system: System, users: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """What an antenna with an equal fraction of the power adds to the channel, in line of sight.

        √(η/N) · 10^(−loss·s/20) · exp(−jκ(D + n_eff·s)) / D,   s = |x − x of the feed|

    users: (..., K, 2) and positions: (..., M, P), in metres. Returns (..., K, M, P).
    """
    x, xp = positions[..., None, :, :], namespace(positions)
    guided = propagation.guided_length(x, like(x, system.feeds[:, None]))
    along, lateral = x - users[..., 0, None, None], lateral_squared(system, users)[..., None]
    distance = propagation.distance(along, lateral, xp)
    amplitude = math.sqrt(system.eta / system.N) * propagation.guide_loss(system.attenuation, guided, xp)
    cycles = propagation.path(distance, guided, system.n_eff) / system.wavelength
    return _waves(system, propagation.spread(amplitude, distance), cycles, 3)


def guided_wave(system: System, guided: np.ndarray) -> np.ndarray:
    """The loss and the phase of so many metres of waveguide, at the carrier."""
    cycles = propagation.path(0.0, guided, system.n_eff) / system.wavelength
    return _wave(propagation.guide_loss(system.attenuation, guided), cycles)


def antenna_points(system: System, positions: np.ndarray) -> np.ndarray:
    """Positions on the waveguides as points in the room: (..., M, P) → (..., M, P, 3)."""
    points = np.empty((*positions.shape, 3))
    y, z = system.waveguide_y[:, None], system.waveguide_h[:, None]
    points[..., 0], points[..., 1], points[..., 2] = positions, y, z
    return points


def antenna_sites(system: System, positions: np.ndarray) -> Sites:
    """Positions (..., M, P) as a channel's factor takes them, in one list of M·P antennas."""
    count = system.M * positions.shape[-1]
    points = antenna_points(system, positions).reshape(*positions.shape[:-2], count, 3)
    return Sites(points, np.arange(system.M).repeat(positions.shape[-1]))


def factors(layouts: Layouts, users: np.ndarray, antennas: Sites) -> np.ndarray:
    """The channel's factors for users (R, S, K, 2) and antennas (R, S, P); shape (R, S, K, P).

    S counts variants of each layout, such as draws of the errors. Either array may have 1 in place of R or S.
    """
    assert layouts.factor
    points, waveguide = antennas
    count, K, P = len(layouts), users.shape[2], points.shape[2]
    variants = max(users.shape[1], points.shape[1], len(layouts.redraws))
    found = np.empty((count, variants, K, P), complex)
    users, points = (np.broadcast_to(each, (count, *each.shape[1:])) for each in (users, points))
    points = np.broadcast_to(points, (count, variants, P, 3))
    for r in range(count):
        if users.shape[1] == 1 and not layouts.redraws:
            # The users do not move, so one call covers all variants.
            together = Sites(points[r].reshape(-1, 3), np.tile(waveguide, variants))
            answer = layouts.factor(layouts.first + r, users[r, 0], together)
            found[r] = answer.reshape(K, -1, P).swapaxes(0, 1)
        else:
            for s, redraw in enumerate(layouts.redraws or [()] * variants):
                moved, sites = users[r, s % users.shape[1]], Sites(points[r, s], waveguide)
                found[r, s] = layouts.factor(layouts.first + r, moved, sites, *redraw)
    return found


def true_terms(system: System, layouts: Layouts, users: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """``antenna_terms`` on the layouts' channel: (R, S, K, 2), (R, S, M, P) → (R, S, K, M, P)."""
    terms = antenna_terms(system, users, positions)
    if layouts.factor:
        found = factors(layouts, users, antenna_sites(system, positions))
        terms = terms * system.for_all_subcarriers(found.reshape(*found.shape[:3], *terms.shape[-2:]), 3)
    return terms


def terms_at(system: System, layout: Layouts, positions: np.ndarray) -> np.ndarray:
    """What an antenna at each position (M, P) adds at each receiver of one layout; (M, P, K + E + T)."""
    terms = true_terms(system, layout.receivers, layout.receivers.users[None], positions[None, None])[0, 0]
    return np.moveaxis(terms, 0, -1).copy()


def with_shares(
    system: System, terms: np.ndarray, positions: np.ndarray, shares: np.ndarray | None = None
) -> np.ndarray:
    """Give terms (..., K, M, N) their ``shares`` (..., M, N), or those of their ranks in the positions."""
    if shares is None and system.radiation != "proportional":
        return terms
    xp = namespace(terms)
    strengths = strengths_at(system, positions) if shares is None else xp.sqrt(system.N * shares)
    return terms * system.for_all_subcarriers(strengths[..., None, :, :], 3)


def strengths_at(system: System, positions: np.ndarray, rows: int | slice = slice(None)) -> np.ndarray:
    """Each antenna's amplitude relative to an equal power fraction, for positions in any order.

    The positions are (..., M, N), or (..., N) if ``rows`` is the number of one waveguide.
    """
    if system.radiation != "proportional":
        return np.ones(positions.shape)
    xp = namespace(positions)
    away = like(positions, np.where(system.is_fed_from_right, -1.0, 1.0)[rows, None])
    return like(positions, system.strengths)[xp.argsort(xp.argsort(away * positions, axis=-1), axis=-1)]


@dataclass(frozen=True)
class Pinched:
    """Antennas on the waveguides, for R layouts."""

    positions: np.ndarray  # (R, M, N), metres
    shares: np.ndarray | None = None  # (R, M, N) of each waveguide's power, where a design chooses them

    hardware = None  # the system says how many RF chains and antennas are in use

    @property
    def chains(self) -> int:
        """The number of RF chains: one for each waveguide."""
        return int(self.positions.shape[-2])

    def allowed_beamformers(self, system: System) -> np.ndarray | None:
        """The only unit beamformers that it can form, one in each row; None if there is no such list."""
        return system.allowed_beamformers

    def is_divided(self, system: System) -> bool:
        """Whether each input carries one beam of its own, so that only their powers are free."""
        return system.divided

    def channels(self, system: System, layout: Layouts) -> np.ndarray:
        """H (R, K, M) if all R placements are for a single layout."""
        terms = true_terms(system, layout, layout.users[None], self.positions[None])[0]
        return with_shares(system, terms, self.positions, self.shares).sum(axis=-1)

    def part(self, start: int, stop: int) -> "Pinched":
        """The antennas of the layouts ``start:stop``. A single placement serves all."""
        if len(self.positions) == 1:
            return self
        return Pinched(self.positions[start:stop], None if self.shares is None else self.shares[start:stop])

    def channel(
        self, system: System, layouts: Layouts, users: np.ndarray, shifts: np.ndarray | None = None
    ) -> np.ndarray:
        """H (R, S, K, M) for users (R, S, K, 2). Antennas move by shifts (R, S, M, N) within their guide."""
        return self.terms(system, layouts, users, shifts).sum(axis=-1)

    def terms(
        self, system: System, layouts: Layouts, users: np.ndarray, shifts: np.ndarray | None
    ) -> np.ndarray:
        """What each antenna adds to that channel; shape (R, S, K, M, N)."""
        x, shares = self.positions[:, None], None if self.shares is None else self.shares[:, None]
        if shifts is not None:
            x = np.clip(x + shifts, system.starts[:, None], system.ends[:, None])
        return with_shares(system, true_terms(system, layouts, users, x), x, shares)


@dataclass(frozen=True)
class Fixed:
    """Antennas without a waveguide. Each RF chain drives a run of adjacent ones through phase shifters."""

    points: np.ndarray  # (R, P, 3), or (1, P, 3) for all layouts; metres
    chains: int  # the number of RF chains; P for a digital array
    beamformer: np.ndarray | None = None  # (R, P) or (R, P, B), if the baseline brings its own
    divided: bool = False

    @property
    def hardware(self) -> tuple[int, int]:
        """The numbers of RF chains and of antennas."""
        return self.chains, self.points.shape[1]

    def allowed_beamformers(self, system: System) -> None:
        """The key ``combining`` is for the waveguides, and does not bind these antennas."""

    def is_divided(self, system: System) -> bool:
        """Whether each input carries one beam of its own, so that only their powers are free."""
        return self.divided

    def part(self, start: int, stop: int) -> "Fixed":
        """The antennas of the layouts ``start:stop``."""
        return self if len(self.points) == 1 else Fixed(self.points[start:stop], self.chains)

    def channel(self, system: System, layouts: Layouts, users: np.ndarray) -> np.ndarray:
        """H[k, i] = √η·exp(−jκD)/D times the factor; (R, S, K, P). These antennas have no placement error."""
        size = self.points.shape[1]
        channel = np.empty((*users.shape[:2], *system.band_shape, users.shape[2], size), complex)
        block = max(1, _CACHED_ELEMENTS // math.prod(channel.shape[1:]))
        for start in range(0, len(users), block):
            x, y, z = np.moveaxis(self.part(start, start + block).points[:, None, None], -1, 0).copy()
            some = users[start : start + block]
            distance = propagation.distance(x - some[..., :1], propagation.lateral(some, y, z))
            amplitude = propagation.spread(np.sqrt(system.eta), distance)
            channel[start : start + block] = _waves(system, amplitude, distance / system.wavelength, 2)
        if not layouts.factor:
            return channel
        antennas = Sites(self.points[:, None], np.full(size, NO_WAVEGUIDE))
        return channel * system.for_all_subcarriers(factors(layouts, users, antennas), 2)

    def terms(
        self, system: System, layouts: Layouts, users: np.ndarray, shifts: np.ndarray | None
    ) -> np.ndarray:
        """The same with one antenna behind each input; shape (R, S, K, P, 1)."""
        return self.channel(system, layouts, users)[..., None]


Transmitter = Pinched | Fixed


def channel_of(system: System, layouts: Layouts, transmitter: Transmitter) -> np.ndarray:
    """The channel H without position errors; shape (R, K, inputs), for M waveguides or P fixed antennas."""
    return transmitter.channel(system, layouts, layouts.users[:, None])[:, 0]


def noise_units(system: System, layouts: Layouts) -> np.ndarray:
    """√Pt/σ as (R, K, 1). It scales a channel so that |H·w|² is the SNR for ‖w‖ = 1."""
    return system.for_all_subcarriers(np.sqrt(system.power / layouts.noise)[..., None], 2)


def _waves(system: System, amplitude: np.ndarray, cycles: np.ndarray, own_axes: int) -> np.ndarray:
    """The carrier's waves on each subcarrier. At a higher frequency a path has more cycles, and η is less."""
    if not system.has_band:
        return _wave(amplitude, cycles)
    ratios = system.frequency_ratios.reshape(-1, *(1,) * own_axes)
    amplitude, cycles = (system.for_all_subcarriers(each, own_axes) for each in (amplitude, cycles))
    return _wave(amplitude / ratios, cycles * ratios)


def _wave(amplitude: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """amplitude · exp(−2πj·cycles).

    For speed it takes one sine, of a quarter of the angle, and applies the double-angle formulas twice.
    """
    xp = namespace(cycles)
    sin = xp.sin((xp.round(cycles) - cycles) * (np.pi / 2))
    square = sin * sin
    sin, cos = 2 * sin * xp.sqrt(1 - square), 1 - 2 * square  # of half the angle
    if xp is not np:  # arrays that carry gradients cannot be filled in place
        return amplitude * (1 - 2 * sin * sin + 2j * sin * cos)
    wave = np.empty(sin.shape, complex)
    np.multiply(amplitude, 1 - 2 * sin * sin, out=wave.real)
    np.multiply(amplitude, 2 * sin * cos, out=wave.imag)
    return wave

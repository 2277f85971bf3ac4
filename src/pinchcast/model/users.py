"""Where the users stand, and how noisy their receivers are."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.errors import UsageError
from pinchcast.model import draws
from pinchcast.model.links import Factor, Overheard
from pinchcast.model.objective import Objective
from pinchcast.model.system import System, watts


@dataclass(frozen=True)
class Errors:
    """The Gaussian errors in the positions, and how designs deal with them.

    Attributes:
        position: The standard deviation of each antenna along its waveguide, in metres.
        user: The standard deviation of each user in x and in y, in metres.
        robust: Whether designs should aim for the highest mean rate under the errors.
        retune: Whether the beamformer is chosen again on each true channel.
    """

    position: float = 0.0
    user: float = 0.0
    robust: bool = False
    retune: bool = False

    def __bool__(self) -> bool:
        return self.position > 0 or self.user > 0


@dataclass(frozen=True)
class Layouts:
    """R consecutive realizations, numbered from ``first``; ``seed`` feeds their random starts."""

    users: np.ndarray  # (R, K, 2), metres
    noise_dbm: np.ndarray  # (R, K)
    seed: int = 0
    first: int = 0
    groups: np.ndarray | None = None  # (R, K) numbered from 0; None for one group
    factor: Factor | None = None  # the channel; None for line of sight
    errors: Errors = Errors()
    objective: Objective = dataclasses.field(default_factory=Objective)
    eavesdroppers: "Layouts | None" = None  # their places and noise

    def __len__(self) -> int:
        return len(self.users)

    def part(self, start: int, stop: int) -> "Layouts":
        """The layouts at ``start:stop``, which keep their numbers."""
        return dataclasses.replace(
            self,
            users=self.users[start:stop],
            noise_dbm=self.noise_dbm[start:stop],
            groups=None if self.groups is None else self.groups[start:stop],
            first=self.first + start,
            eavesdroppers=None if self.eavesdroppers is None else self.eavesdroppers.part(start, stop),
        )

    def only(self, index: np.ndarray) -> "Layouts":
        """The users at ``index`` (R, K') of each layout, who keep their own channels."""
        rows, factor = np.arange(len(self))[:, None], self.factor

        def factor_of_chosen(number: int, users: np.ndarray, antennas: np.ndarray) -> np.ndarray:
            assert factor
            everyone, chosen = self.users[number - self.first].copy(), index[number - self.first]
            everyone[chosen] = users
            return factor(number, everyone, antennas)[chosen]

        return dataclasses.replace(
            self,
            users=self.users[rows, index],
            noise_dbm=self.noise_dbm[rows, index],
            groups=None if self.groups is None else self.groups[rows, index],
            factor=factor and factor_of_chosen,
            eavesdroppers=None,
        )

    def on_channel(self, factor: Factor | None) -> "Layouts":
        """The same layouts on a channel to the users and the eavesdroppers; None is line of sight."""
        if factor and self.eavesdroppers is not None:
            factor = Overheard(factor, dict(enumerate(self.eavesdroppers.users, self.first)))
        return dataclasses.replace(self, factor=factor)

    @property
    def receivers(self) -> "Layouts":
        """The users and then the eavesdroppers, all as users."""
        if self.eavesdroppers is None:
            return self
        return dataclasses.replace(
            self,
            users=np.concatenate([self.users, self.eavesdroppers.users], axis=1),
            noise_dbm=np.concatenate([self.noise_dbm, self.eavesdroppers.noise_dbm], axis=1),
            factor=self.factor.of_everyone if isinstance(self.factor, Overheard) else self.factor,
            eavesdroppers=None,
        )

    def for_users(self, index: np.ndarray) -> "Layouts":
        """As ``only``, with the eavesdroppers still listening."""
        if self.eavesdroppers is None:
            return self.only(index)
        K, count = self.users.shape[1], index.shape[1]
        listening = np.broadcast_to(
            np.arange(K, self.receivers.users.shape[1]), self.eavesdroppers.noise_dbm.shape
        )
        everyone = self.receivers.only(np.concatenate([index, listening], axis=1))
        return _split(everyone, count)

    @property
    def labels(self) -> np.ndarray:
        """Each user's group, also if there is only one; shape (R, K)."""
        return np.zeros(self.noise_dbm.shape, np.int64) if self.groups is None else self.groups

    @property
    def noise(self) -> np.ndarray:
        """Noise power σ² in watts, shape (R, K)."""
        return watts(self.noise_dbm)

    def turns(self) -> list[list[np.ndarray]]:
        """For each time slot of TDMA and each layout, the users served: a group, or with one group a user."""
        count, K = self.noise_dbm.shape
        if self.groups is None:
            return [[np.array([user])] * count for user in range(K)]
        slots = range(self.groups.max(initial=0) + 1)
        return [[np.flatnonzero(each == slot) for each in self.groups] for slot in slots]

    def seeds(self, stream: draws.Stream) -> np.ndarray:
        """One uint64 seed for each layout, shape (R,)."""
        return draws.words(self.seed, stream, self.first, len(self), 1).reshape(-1)


def draw_layouts(system: System, count: int, seed: int = 0, first: int = 0) -> Layouts:
    """Draw users uniformly over the floor, along the line y = ``line_y``, or in hotspots.

    User k of a layout depends on the seed and the layout's number alone, scaled by Dx and Dy. So a
    larger K adds users to the same layout, and all comparisons are paired.
    """
    unit = np.stack(
        [draws.uniform(seed, draws.Stream.USERS, first, count, 2, lane=k) for k in range(system.K)], axis=1
    )
    users = (unit - [0.0, 0.5]) * [system.Dx, system.Dy]
    if system.placement == "line":
        users[..., 1] = system.line_y
    if system.placement == "hotspot":
        users = _in_hotspots(system, unit, seed, first)
    if system.eavesdroppers:  # anywhere on the floor, whatever the users' placement
        lanes = range(system.eavesdroppers)
        unit = np.stack(
            [draws.uniform(seed, draws.Stream.EAVESDROPPERS, first, count, 2, e) for e in lanes], 1
        )
        users = np.concatenate([users, (unit - [0.0, 0.5]) * [system.Dx, system.Dy]], axis=1)
    return given_layouts(system, users, seed=seed, first=first)


def _in_hotspots(system: System, unit: np.ndarray, seed: int, first: int) -> np.ndarray:
    """Uniform in discs that lie anywhere inside the room; one too wide for the room is squeezed to fit."""
    room = np.array([system.Dx, system.Dy])
    radii = np.minimum(system.hotspot_radius_m, room / 2)
    lanes = [k % system.hotspots for k in range(system.K)]
    spots = [draws.uniform(seed, draws.Stream.HOTSPOTS, first, len(unit), 2, lane=lane) for lane in lanes]
    centres = radii + np.stack(spots, axis=1) * (room - 2 * radii) - [0, system.Dy / 2]
    offsets = np.sqrt(unit[..., 0]) * np.exp(2j * np.pi * unit[..., 1])
    return centres + radii * np.stack([offsets.real, offsets.imag], axis=-1)


def given_layouts(
    system: System,
    users: ArrayLike,
    noise_dbm: ArrayLike | None = None,
    seed: int = 0,
    first: int = 0,
    groups: ArrayLike | None = None,
) -> Layouts:
    """Wrap coordinates of shape (K, 2) or (R, K, 2). The noise and the groups default to the system's.

    Any eavesdroppers follow the K users, in the coordinates and in the noise.
    """
    rows = system.K + system.eavesdroppers
    if np.iscomplexobj(users):
        raise UsageError("users holds complex numbers: give rows of x and y.")
    try:
        xy = np.array(users, dtype=float, order="C", ndmin=3)
        noise = np.asarray(system.noise_dbm if noise_dbm is None else noise_dbm, dtype=float)
    except (TypeError, ValueError) as error:
        raise UsageError(f"users and noise_dbm must be arrays of numbers: {error}") from None
    if xy.shape[1:] != (rows, 2):
        raise UsageError(f"users has shape {np.shape(users)}, but K={system.K}: give K rows of (x, y).")
    if noise.shape not in ((), (rows,), xy.shape[:2]):
        raise UsageError(f"noise_dbm has shape {noise.shape}: give one number, or one for each user.")
    if not (np.isfinite(xy).all() and np.isfinite(noise).all()):
        raise UsageError("users or noise_dbm holds nan or inf: give finite numbers.")
    everyone = Layouts(
        users=xy,
        noise_dbm=np.array(np.broadcast_to(noise, xy.shape[:2]), order="C"),
        seed=seed,
        first=first,
        groups=_checked_groups(system, np.arange(system.K) % system.G if groups is None else groups, len(xy)),
    )
    return _split(everyone, system.K) if system.eavesdroppers else everyone


def _split(everyone: Layouts, K: int) -> Layouts:
    """Layouts in which all but the first K receivers are eavesdroppers."""
    users, others = (
        (everyone.users[:, rows].copy(), everyone.noise_dbm[:, rows].copy()) for rows in np.s_[:K, K:]
    )
    split = dataclasses.replace(everyone, users=users[0], noise_dbm=users[1], eavesdroppers=Layouts(*others))
    return split.on_channel(everyone.factor)


def _checked_groups(system: System, groups: ArrayLike, count: int) -> np.ndarray | None:
    labels = np.asarray(groups)
    if labels.shape not in ((system.K,), (count, system.K)):
        raise UsageError(
            f"groups has shape {labels.shape}: give one group for each of the K={system.K} users."
        )
    member = labels[..., None] == np.arange(system.G)
    if not member.any(axis=-1).all():
        raise UsageError(f"groups must be whole numbers from 0 to G − 1 = {system.G - 1}.")
    if (empty := np.argwhere(~member.any(axis=-2))).size:
        raise UsageError(f"Group {empty[0, -1]} of G={system.G} is empty: give each group a user.")
    return np.array(np.broadcast_to(labels, (count, system.K)), np.int64, order="C") if system.G > 1 else None

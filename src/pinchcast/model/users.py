"""Where the users stand, and how noisy their receivers are."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.errors import UsageError
from pinchcast.model.draws import Stream, uniform, words
from pinchcast.model.links import Factor, Overheard, Sites, in_space
from pinchcast.model.objective import Objective
from pinchcast.model.system import System, watts

if TYPE_CHECKING:
    from pinchcast.model.channel import Transmitter

_POSITION_STREAMS = (Stream.USERS, Stream.EAVESDROPPERS, Stream.TARGETS)
_HEIGHT_STREAMS = (Stream.USER_HEIGHTS, Stream.EAVESDROPPER_HEIGHTS, Stream.TARGET_HEIGHTS)


@dataclass(frozen=True)
class Errors:
    """What a designer does not know, and how designs deal with it. It is true if there is an error.

    Attributes:
        position: The standard deviation of each antenna along its waveguide, in metres.
        user: The standard deviation of each user in x and in y, in metres.
        robust: Whether designs should aim for the best mean value under the errors.
        retune: Whether the beamformer is chosen again on each true channel.
        channel: ε, the fraction of each link's power that is estimation error.
        statistical: Whether the designer knows only the channel model, and not this layout's draw of it.
        outage_limit: If it is given, designs aim for the value that all but this share of the draws reach.
    """

    position: float = 0.0
    user: float = 0.0
    robust: bool = False
    retune: bool = False
    channel: float = 0.0
    statistical: bool = False
    outage_limit: float | None = None

    def __bool__(self) -> bool:
        return self.position > 0 or self.user > 0 or self.channel > 0

    @property
    def need_draws(self) -> bool:
        """Whether a design should be chosen on draws."""
        return self.statistical or (self.robust and bool(self))


@dataclass(frozen=True)
class Layouts:
    """R consecutive realizations, numbered from ``first``; ``seed`` feeds their random starts."""

    users: np.ndarray  # (R, K, 2) x and y in metres; with ``user_height``, the height is a third coordinate
    noise_dbm: np.ndarray  # (R, K)
    seed: int = 0
    first: int = 0
    groups: np.ndarray | None = None  # (R, K) numbered from 0; None for one group
    factor: Factor | None = None  # the channel; None for line of sight
    errors: Errors = Errors()
    objective: Objective = dataclasses.field(default_factory=Objective)
    eavesdroppers: "Layouts | None" = None  # their positions and noise
    targets: "Layouts | None" = None  # their positions
    given: "Transmitter | None" = None  # the antennas of designs that have no positions, for the objective
    csi: str = "perfect"  # what the designer knows of the channel; see ``knowledge.py``
    # If these are given, each variant of a layout has its own draw of the channel.
    redraws: Sequence[tuple[int, int]] = ()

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
            given=self.given and self.given.part(start, stop),
            eavesdroppers=None if self.eavesdroppers is None else self.eavesdroppers.part(start, stop),
            targets=None if self.targets is None else self.targets.part(start, stop),
        )

    def only(self, index: np.ndarray) -> "Layouts":
        """The users at ``index`` (R, K') of each layout, who keep their own channels."""
        rows, factor = np.arange(len(self))[:, None], self.factor

        def factor_of_chosen(number: int, users: np.ndarray, antennas: Sites, *redraw: int) -> np.ndarray:
            assert factor
            everyone, chosen = self.users[number - self.first].copy(), index[number - self.first]
            everyone[chosen] = users
            return factor(number, everyone, antennas, *redraw)[chosen]

        return dataclasses.replace(
            self,
            users=self.users[rows, index],
            noise_dbm=self.noise_dbm[rows, index],
            groups=None if self.groups is None else self.groups[rows, index],
            factor=factor and factor_of_chosen,
            eavesdroppers=None,
            targets=None,
        )

    def with_more_noise(self, decibels: float) -> "Layouts":
        """The same layouts with more noise at the users and the eavesdroppers."""
        eavesdroppers = self.eavesdroppers and self.eavesdroppers.with_more_noise(decibels)
        return dataclasses.replace(self, noise_dbm=self.noise_dbm + decibels, eavesdroppers=eavesdroppers)

    def on_channel(self, factor: Factor | None) -> "Layouts":
        """The same layouts on a channel to all their receivers; None is line of sight."""
        if factor and self._has_others:
            others = self.receivers.users[:, self.users.shape[1] :]
            factor = Overheard(factor, dict(enumerate(others, self.first)))
        return dataclasses.replace(self, factor=factor)

    @property
    def by_role(self) -> dict[str, "Layouts"]:
        """These layouts, and then those of any eavesdroppers and targets."""
        roles = {"user": self, "eavesdropper": self.eavesdroppers, "target": self.targets}
        return {role: each for role, each in roles.items() if each is not None}

    @property
    def _has_others(self) -> bool:
        return self.eavesdroppers is not None or self.targets is not None

    @property
    def receivers(self) -> "Layouts":
        """The users, the eavesdroppers and then the targets, all as users."""
        return self._as_users if self._has_others else self

    @functools.cached_property
    def _as_users(self) -> "Layouts":
        return dataclasses.replace(
            self.without_others(),
            users=np.concatenate([each.users for each in self.by_role.values()], axis=1),
            noise_dbm=np.concatenate([each.noise_dbm for each in self.by_role.values()], axis=1),
            factor=self.factor.of_everyone if isinstance(self.factor, Overheard) else self.factor,
        )

    @functools.cached_property
    def points(self) -> np.ndarray:
        """x, y and the height of every receiver; shape (R, K + E + T, 3)."""
        return in_space(self.receivers.users)

    @property
    def listeners(self) -> int:
        """K + E, the number of receivers who decode a message."""
        return self.users.shape[1] + (0 if self.eavesdroppers is None else self.eavesdroppers.users.shape[1])

    def without_others(self) -> "Layouts":
        """The same layouts with the users alone."""
        return dataclasses.replace(self, eavesdroppers=None, targets=None)

    def without_targets(self) -> "Layouts":
        """The same layouts with the users and the eavesdroppers."""
        if self.targets is None:
            return self
        users = np.tile(np.arange(self.users.shape[1]), (len(self), 1))
        return dataclasses.replace(self.for_users(users), groups=self.groups)

    def for_users(self, index: np.ndarray) -> "Layouts":
        """As ``only``, with the eavesdroppers still listening, and without the targets."""
        if self.eavesdroppers is None:
            return self.only(index)
        listening = np.tile(np.arange(self.users.shape[1], self.listeners), (len(self), 1))
        everyone = dataclasses.replace(self.receivers, groups=None).only(np.hstack([index, listening]))
        return _split(everyone, index.shape[1], listening.shape[1])

    @property
    def labels(self) -> np.ndarray:
        """Each user's group, also if there is only one; shape (R, K)."""
        return np.zeros(self.noise_dbm.shape, np.int64) if self.groups is None else self.groups

    @property
    def noise(self) -> np.ndarray:
        """Noise power σ² in watts, shape (R, K)."""
        return watts(self.noise_dbm)

    def batched(self, values: np.ndarray) -> np.ndarray:
        """Values (R, ...) that broadcast against a batch of designs. With one layout, R is dropped."""
        return values[0] if len(self.users) == 1 else values

    def turns(self) -> list[list[np.ndarray]]:
        """For each time slot of TDMA and each layout, the users served: a group, or with one group a user."""
        count, K = self.noise_dbm.shape
        if self.groups is None:
            return [[np.array([user])] * count for user in range(K)]
        slots = range(self.groups.max(initial=0) + 1)
        return [[np.flatnonzero(each == slot) for each in self.groups] for slot in slots]

    def seeds(self, stream: Stream) -> np.ndarray:
        """One uint64 seed for each layout, shape (R,)."""
        return words(self.seed, stream, self.first, len(self), 1).reshape(-1)


def sample_layouts(system: System, count: int, seed: int = 0, first: int = 0) -> Layouts:
    """Sample users uniformly over the floor, along the line y = ``line_y``, or in hotspots.

    User k of a layout depends on the seed and the layout's number alone, scaled by Dx and Dy. So a
    larger K adds users to the same layout, and all comparisons are paired. Eavesdroppers and targets
    may be anywhere on the floor, whatever the users' placement.
    """
    if system.user_height == "file":
        check_heights(system, None)
    unit = _for_each_receiver(system, _POSITION_STREAMS, seed, first, count, 2)
    receivers = (unit - [0.0, 0.5]) * [system.Dx, system.Dy]
    if system.placement == "line":
        receivers[:, : system.K, 1] = system.line_y
    if system.placement == "hotspot":
        receivers[:, : system.K] = _in_hotspots(system, unit[:, : system.K], seed, first)
    return given_layouts(system, receivers, seed=seed, first=first)


def _for_each_receiver(
    system: System, streams: Sequence[Stream], seed: int, first: int, count: int, width: int
) -> np.ndarray:
    """Uniform numbers (count, K + E + T, width). Each receiver has its own lane in its role's stream."""
    sizes = (system.K, system.eavesdroppers, system.targets)
    lanes = [(stream, lane) for stream, size in zip(streams, sizes, strict=True) for lane in range(size)]
    return np.stack([uniform(seed, stream, first, count, width, lane) for stream, lane in lanes], axis=1)


def _in_hotspots(system: System, unit: np.ndarray, seed: int, first: int) -> np.ndarray:
    """Uniform in discs that lie anywhere inside the room; one too wide for the room is squeezed to fit."""
    room = np.array([system.Dx, system.Dy])
    radii = np.minimum(system.hotspot_radius_m, room / 2)
    lanes = [k % system.hotspots for k in range(system.K)]
    spots = [uniform(seed, Stream.HOTSPOTS, first, len(unit), 2, lane=lane) for lane in lanes]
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

    Any eavesdroppers and then any targets follow the K users. With ``user_height=file``, each row also has
    its height. Other heights are added here.
    """
    rows = system.K + system.eavesdroppers + system.targets
    if np.iscomplexobj(users):
        raise UsageError("users holds complex numbers: give rows of x and y.")
    try:
        xy = np.array(users, dtype=float, order="C", ndmin=3)
        noise = np.asarray(system.noise_dbm if noise_dbm is None else noise_dbm, dtype=float)
    except (TypeError, ValueError) as error:
        raise UsageError(f"users and noise_dbm must be arrays of numbers: {error}") from None
    if (xy.shape[-1], system.user_height == "file") in ((2, True), (3, False)):
        raise UsageError(
            f"users has shape {np.shape(users)}, but user_height={system.user_height}. For rows of x, y and "
            "height, set user_height=file. With any other user_height, give rows of x and y."
        )
    if xy.shape[1:] not in ((rows, 2), (rows, 3)):
        raise UsageError(f"users has shape {np.shape(users)}, but K={system.K}: give K rows of (x, y).")
    noise, listeners = system.listener_noise(noise), rows - system.targets
    if noise.shape not in ((), (listeners,), (len(xy), listeners)):
        raise UsageError(f"noise_dbm has shape {noise.shape}: give one number, or one for each user.")
    if not (np.isfinite(xy).all() and np.isfinite(noise).all()):
        raise UsageError("users or noise_dbm holds nan or inf: give finite numbers.")
    everyone = Layouts(
        users=_with_heights(system, xy, seed, first),
        # A search scales every row of a channel by a noise, so the targets get that of the last listener.
        noise_dbm=np.pad(np.full((len(xy), listeners), noise), [(0, 0), (0, system.targets)], mode="edge"),
        seed=seed,
        first=first,
        groups=_checked_groups(system, np.arange(system.K) % system.G if groups is None else groups, len(xy)),
    )
    return _split(everyone, system.K, system.eavesdroppers) if rows > system.K else everyone


def _with_heights(system: System, places: np.ndarray, seed: int, first: int) -> np.ndarray:
    """The receivers (R, K + E + T, 2 or 3) with the heights that ``user_height`` gives them."""
    if system.user_height == "file":
        check_heights(system, places[..., 2])
    if system.user_height in (0, "file"):
        return places
    unit = _for_each_receiver(system, _HEIGHT_STREAMS, seed, first, len(places), 1)
    low, high = np.full(2, system.user_height)
    return np.concatenate([places, low + (high - low) * unit], axis=-1)


def check_heights(system: System, heights: np.ndarray | None) -> None:
    """Refuse the heights for ``user_height=file`` if they are missing, or outside the room."""
    if heights is None:
        raise UsageError("user_height=file needs given users: set users=, or give user_height in metres.")
    if (wrong := (heights < 0) | (heights > system.highest_receiver)).any():
        raise UsageError(
            f"A receiver has the height z = {heights[wrong][0]:g} m, but it must be above the ground and "
            f"1 cm below every antenna: give z from 0 to {system.highest_receiver:.6g}, or raise h and "
            "waveguide_h."
        )


def _split(everyone: Layouts, K: int, E: int) -> Layouts:
    """Layouts whose receivers are K users, E eavesdroppers, and then targets."""
    users, eavesdroppers, targets = (
        Layouts(everyone.users[:, rows].copy(), everyone.noise_dbm[:, rows].copy())
        for rows in np.s_[:K, K : K + E, K + E :]
    )
    return dataclasses.replace(
        everyone,
        users=users.users,
        noise_dbm=users.noise_dbm,
        eavesdroppers=eavesdroppers if E else None,
        targets=targets if targets.users.shape[1] else None,
    ).on_channel(everyone.factor)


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

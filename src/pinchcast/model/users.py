"""Where the users stand, and how noisy their receivers are."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.errors import UsageError
from pinchcast.model import draws
from pinchcast.model.system import System, watts


@dataclass(frozen=True)
class Layouts:
    """R consecutive realizations, numbered from ``first``; ``seed`` feeds their random starts."""

    users: np.ndarray  # (R, K, 2), metres
    noise_dbm: np.ndarray  # (R, K)
    seed: int = 0
    first: int = 0

    def __len__(self) -> int:
        return len(self.users)

    def part(self, start: int, stop: int) -> "Layouts":
        """The layouts at ``start:stop``, which keep their numbers."""
        return Layouts(self.users[start:stop], self.noise_dbm[start:stop], self.seed, self.first + start)

    @property
    def noise(self) -> np.ndarray:
        """Noise power σ² in watts, shape (R, K)."""
        return watts(self.noise_dbm)

    def seeds(self, stream: draws.Stream) -> np.ndarray:
        """One uint64 seed for each layout, shape (R,)."""
        return draws.words(self.seed, stream, self.first, len(self), 1).reshape(-1)


def draw_layouts(system: System, count: int, seed: int = 0, first: int = 0) -> Layouts:
    """Draw users uniformly over the floor, or along the line y = ``line_y``.

    User k of a layout depends on the seed and the layout's number alone, scaled by Dx and Dy. So a
    larger K adds users to the same layout, and all comparisons are paired.
    """
    unit = np.stack(
        [draws.uniform(seed, draws.Stream.USERS, first, count, 2, lane=k) for k in range(system.K)], axis=1
    )
    users = (unit - [0.0, 0.5]) * [system.Dx, system.Dy]
    if system.placement == "line":
        users[..., 1] = system.line_y
    return given_layouts(system, users, seed=seed, first=first)


def given_layouts(
    system: System, users: ArrayLike, noise_dbm: ArrayLike | None = None, seed: int = 0, first: int = 0
) -> Layouts:
    """Wrap coordinates of shape (K, 2) or (R, K, 2). The noise defaults to the system's."""
    try:
        xy = np.array(users, dtype=float, order="C", ndmin=3)
        noise = np.asarray(system.noise_dbm if noise_dbm is None else noise_dbm, dtype=float)
    except (TypeError, ValueError) as error:
        raise UsageError(f"users and noise_dbm must be arrays of numbers: {error}") from None
    if xy.shape[1:] != (system.K, 2):
        raise UsageError(f"users has shape {np.shape(users)}, but K={system.K}: give K rows of (x, y).")
    if noise.shape not in ((), (system.K,), xy.shape[:2]):
        raise UsageError(f"noise_dbm has shape {noise.shape}: give one number, or one for each user.")
    if not (np.isfinite(xy).all() and np.isfinite(noise).all()):
        raise UsageError("users or noise_dbm holds nan or inf: give finite numbers.")
    return Layouts(xy, np.array(np.broadcast_to(noise, xy.shape[:2]), order="C"), seed, first)

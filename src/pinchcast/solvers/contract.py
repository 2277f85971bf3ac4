"""What a plugged-in algorithm or baseline is given, and what it returns."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.errors import UsageError
from pinchcast.model.channel import Pinched, true_terms, with_shares
from pinchcast.model.designs import Antennas, Design, Designs
from pinchcast.model.rate import rate, sinr
from pinchcast.model.results import Stop
from pinchcast.model.system import POSITION_TOLERANCE, System
from pinchcast.model.traits import Traits, with_traits
from pinchcast.model.uncertainty import draw_errors
from pinchcast.model.users import Errors, Layouts, given_layouts
from pinchcast.solvers.shared.starts import random_starts
from pinchcast.solvers.shared.under_errors import rates_under_errors

__all__ = ["Antennas", "Design", "Designs", "Problem", "Stop", "Traits", "random_starts", "with_traits"]


@dataclass(frozen=True)
class Problem:
    """One layout, as a plug-in sees it. Its channel is the true one, or line of sight under ``csi=los``."""

    system: System
    users: np.ndarray  # (K, 2), metres
    noise: np.ndarray  # (K,), watts
    start_positions: np.ndarray  # (M, N), metres: the random start on the grid that all solvers share
    start_beamformer: np.ndarray  # (M,), or (M, G) for several groups; √W
    rng: np.random.Generator  # this layout's own; any other source of chance breaks reproducibility
    source: Layouts | None = field(default=None, repr=False)  # the layout with its channel, groups and errors
    consulted: set[str] = field(default_factory=set, repr=False, compare=False)

    @property
    def groups(self) -> np.ndarray:
        """Each user's group, from 0; shape (K,)."""
        return self._layout().labels[0].copy()

    @property
    def errors(self) -> Errors:
        """``position`` and ``user``, the deviations in metres, and whether to be ``robust`` against them."""
        self.consulted.add("errors")
        return self._layout().errors

    def terms(self, x: ArrayLike) -> np.ndarray:
        """What an antenna at x adds to the channel H[k, m]: x of shape (P,) or (M, P) → (K, M, P).

        It is 0 where x is beyond a segment. It has 1/N of the power, unless x is a whole placement (M, N),
        whose order gives each antenna its share.
        """
        system, given = self.system, np.asarray(x, float)
        points = np.broadcast_to(given, (system.M, given.shape[-1]))
        terms = true_terms(system, self._layout(), self.users[None, None], points[None, None])[0, 0]
        if system.in_a_row:
            middles = (system.feeds + system.length / 2)[:, None]
            terms *= np.abs(points - middles) <= system.length / 2 + POSITION_TOLERANCE
        return with_shares(system, terms, points) if given.shape == (system.M, system.N) else terms

    def channel(self, positions: ArrayLike) -> np.ndarray:
        """H for positions (..., M, N); shape (..., K, M)."""
        system, x = self.system, np.asarray(positions, float)
        x = np.broadcast_to(x, (system.M, len(x))) if x.ndim == 1 else x
        if x.ndim < 2 or x.shape[-2] not in (1, system.M):
            raise UsageError(
                f"positions has shape {x.shape}: give (..., M, N) = (..., {system.M}, {system.N})."
            )
        flat = np.broadcast_to(x, (*x.shape[:-2], system.M, x.shape[-1])).reshape(
            1, -1, system.M, x.shape[-1]
        )
        terms = true_terms(system, self._layout(), self.users[None, None], flat)
        return with_shares(system, terms, flat).sum(axis=-1).reshape(*x.shape[:-2], len(self.users), system.M)

    def rate(self, positions: ArrayLike, beamformer: ArrayLike | None = None) -> Any:
        """The model's multicast rate in bit/s/Hz: a float, or shape (...) for positions (..., M, N).

        The beamformer is one for all positions or one for each; by default, each one's best.
        """
        w = self.best_beamformer(positions) if beamformer is None else np.asarray(beamformer)
        groups = None if self.system.G == 1 else self.groups
        rates = rate(sinr(self.channel(positions), w, self.noise, groups).min(axis=-1))
        return rates if rates.ndim else float(rates)

    def best_beamformer(self, positions: ArrayLike) -> np.ndarray:
        """The w in √W with the highest rate, for positions (..., M, N); shape (..., M), or (..., M, G)."""
        from pinchcast.solvers.shared.beamforming import best_beamformers

        system, channel = self.system, self.channel(positions)
        flat = channel.reshape(-1, *channel.shape[-2:]) * np.sqrt(system.power / self.noise)[:, None]
        groups = None if system.G == 1 else np.tile(self.groups, (len(flat), 1))
        pinched = Pinched(np.asarray(positions, float))
        w = best_beamformers(system, pinched, flat, groups, np.ones(len(flat), np.uint64)).w
        return math.sqrt(system.power) * w.reshape(*channel.shape[:-2], *w.shape[1:])

    def sample_errors(self, count: int, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the true users (count, K, 2) and of the antennas' errors (count, M, N), in metres.

        They are the same at each call, and are never those that score the design.
        """
        self.consulted.add("errors")
        users, shifts = draw_errors(self.system, self._layout(), first, count, scoring=False)
        moved = np.zeros((count, self.system.M, self.system.N)) if shifts is None else shifts[0]
        return np.broadcast_to(users[0], (count, *self.users.shape)).copy(), moved

    def sample_rates(
        self, positions: ArrayLike, beamformer: ArrayLike, count: int = 100, first: int = 0
    ) -> np.ndarray:
        """The rates of one design in those draws; shape (count,)."""
        self.consulted.add("errors")
        pinched = Pinched(np.sort(np.asarray(positions, float))[None])
        draws = range(first, first + count)
        return rates_under_errors(self.system, self._layout(), pinched, np.asarray(beamformer), draws)

    def _layout(self) -> Layouts:
        if self.source is None:
            system = self.system
            if len(self.users) != system.K:
                system = dataclasses.replace(system, K=len(self.users), noise_dbm=0)
            return given_layouts(system, self.users, 10 * np.log10(self.noise) + 30)
        return self.source

"""Simulated annealing in short windows, which finds compact clusters of antennas for some of the users.

There are M waveguides with N antennas each. A cluster is the N antennas of one waveguide, close together. It
has a wide beam, which suits many users, or users whose positions are uncertain. Moving one antenna at a time
over a whole waveguide never forms one. So:

1. ``Windows`` describes short parts of the grid.
2. ``annealed_clusters`` maximises the users' least SNR with all N antennas inside each window (``run.py``).
3. ``assembled`` joins clusters on different waveguides into a design, and divides the power among them.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinchcast.model import propagation
from pinchcast.model.channel import guided_wave
from pinchcast.model.designs import Designs
from pinchcast.model.links import Sites, in_space
from pinchcast.model.system import Grid, System
from pinchcast.model.uncertainty import coherence
from pinchcast.model.users import Errors, Layouts
from pinchcast.solvers.annealing.run import annealed
from pinchcast.solvers.annealing.schedule import MANY_USERS_EXPONENTS, MANY_USERS_TEMPERATURES, Schedule
from pinchcast.solvers.fast.grid_search import best_of

# The search for one cluster that serves all users. These values were found by trial. Larger ones find a
# better cluster and take longer, but a much wider window would no longer force the antennas together.
_CENTRES = 9  # evenly spaced along the room
_WINDOW = 256  # grid points around each centre
_SCHEDULE = Schedule(runs=8, sweeps=30, temperatures=MANY_USERS_TEMPERATURES, exponents=MANY_USERS_EXPONENTS)


@dataclass(frozen=True)
class Clusters:
    """C clusters for the same users."""

    users: np.ndarray  # their indices
    waveguide: np.ndarray  # (C,)
    positions: np.ndarray  # (C, N), metres
    snr: np.ndarray  # (C,) the least SNR on the channel's mean over the errors, with all the power


@dataclass(frozen=True)
class Windows:
    """C short parts of the grid."""

    waveguide: np.ndarray  # (C,)
    centres: np.ndarray  # (C,), metres
    size: int  # about this many grid points

    def on_grid(self, system: System, grid: Grid) -> tuple[np.ndarray, int]:
        """Their first indices, and their common size. Each holds N antennas, and lies on its waveguide."""
        first, sizes = grid.rows(system.M)
        size = min(max(self.size, system.N * grid.gap), sizes.min())
        wanted = np.rint(self.centres / grid.step).astype(np.int64) - size // 2
        return np.clip(wanted, first[self.waveguide], (first + sizes - size)[self.waveguide]), size


def annealed_clusters(
    system: System, layout: Layouts, grid: Grid, users: np.ndarray, windows: Windows, schedule: Schedule
) -> Clusters:
    """Anneal one cluster for these ``users`` in each window.

    Each window is a layout of a system with one short waveguide, with the users shifted to match. That
    waveguide is fed at its left end, so a factor corrects the phase and the loss for a feed elsewhere.
    """
    (starts, size), waveguide = windows.on_grid(system, grid), windows.waveguide
    served, errors, feeds = layout.only(users[None]), layout.errors, system.feeds[waveguide]
    raised = system.waveguide_h[waveguide] - system.h
    corners = np.column_stack([starts * grid.step, system.waveguide_y[waveguide], raised])
    inside = np.clip(windows.centres, corners[:, 0], corners[:, 0] + size * grid.step)
    anchors = np.column_stack([inside, corners[:, 1]])  # the phases of the mean channel refer to these points
    to_corner = propagation.guided_length(corners[:, 0], feeds)
    first = layout.first * len(starts)

    def factor(number: int, _: np.ndarray, antennas: Sites, *redraw: int) -> np.ndarray:
        cluster, user_xy = number - first, served.users[0]
        sites = Sites(antennas.points + corners[cluster], antennas.waveguide + waveguide[cluster])
        found = coherence(system, errors, user_xy, sites, anchors[cluster])
        if system.feed_x is not None:
            guided = propagation.guided_length(sites.points[:, 0], feeds[cluster])
            found = found * guided_wave(system, guided - to_corner[cluster] - antennas.points[:, 0])
        return found * served.factor(layout.first, user_xy, sites) if served.factor else found

    plain: dict[str, Any] = {"given_y": None, "given_h": None, "feed_x": None, "waveguides": "parallel"}
    short = dataclasses.replace(system, M=1, G=1, Dx=system.length, combining="multiplex", **plain)
    feed_loss = propagation.guide_loss(system.attenuation, to_corner)
    shifted = Layouts(
        users=in_space(served.users) - corners[:, None],
        noise_dbm=served.noise_dbm - 20 * np.log10(feed_loss)[:, None],
        seed=layout.seed,
        first=first,
        factor=factor if errors.robust or layout.factor or system.feed_x is not None else None,
    )
    found = annealed(short, shifted, Grid(size=size, step=grid.step, gap=grid.gap), schedule)
    return Clusters(
        users=users,
        waveguide=waveguide,
        positions=(np.rint(found.positions[:, 0] / grid.step) + starts[:, None]) * grid.step,
        snr=np.expm1(found.trace[:, -1] * math.log(2)),
    )


def assembled(
    system: System, layout: Layouts, spare: np.ndarray, chosen: list[tuple[Clusters, int]]
) -> Designs:
    """Clusters on different waveguides, with powers that equalise their SNRs; the rest stay at ``spare``."""
    positions, w = spare.copy(), np.zeros((system.M, system.G), complex)
    for clusters, cluster in chosen:
        m = clusters.waveguide[cluster]
        positions[m] = clusters.positions[cluster]
        w[m, layout.labels[0, clusters.users[0]]] = max(clusters.snr[cluster], 1e-30) ** -0.5
    w = w.reshape(system.beamformer_shape(system.M))
    if (allowed := system.allowed_beamformers) is not None:
        w = allowed[np.abs(allowed @ w).argmax()]
    return Designs.exact(positions[None], w[None] * (math.sqrt(system.power) / np.linalg.norm(w)))


def or_one_cluster(system: System, layouts: Layouts, grid: Grid, designs: Designs) -> Designs:
    """For each layout, its design or one cluster for all users. A wide beam has no fades."""
    centres = np.linspace(0, system.Dx, _CENTRES)
    x = centres[:, None]
    nearest = np.hypot(np.clip(x, system.starts, system.ends) - x, system.waveguide_y).argmin(axis=1)
    windows, everyone = Windows(nearest, centres, _WINDOW), np.arange(layouts.users.shape[1])
    candidates = []
    for r, spare in enumerate(designs.positions):
        layout = dataclasses.replace(layouts.part(r, r + 1), errors=Errors())
        found = annealed_clusters(system, layout, grid, everyone, windows, _SCHEDULE)
        candidates.append(assembled(system, layout, spare, [(found, int(found.snr.argmax()))]))
    return best_of(system, layouts, [designs, Designs.joined(candidates)]) if candidates else designs

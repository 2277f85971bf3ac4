"""Simulated annealing and L-BFGS on the model itself, in plain NumPy.

Both climb the objective with every minimum softened, since a search on a true minimum jams at a tie.

- ``tuned`` improves the continuous variables by L-BFGS, with finite differences as its gradient.
- ``annealed`` moves one antenna at a time. It scores many grid points in one batch, adds Gumbel noise to the
  scores, and takes the best. The noise falls, while the minima sharpen and a dimmed channel brightens.
- ``beamformer`` tunes several starts, for antennas that stay where they are.
"""

import dataclasses
import itertools
from collections.abc import Iterable

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.chain import completed, merits_of, outcome_of
from pinchcast.model.channel import Pinched, Transmitter, channel_of, noise_units, strengths_at, true_terms
from pinchcast.model.designs import Variables, no_positions
from pinchcast.model.softening import soft_merits
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.general.unknowns import Unknowns

POINTS_AT_ONCE = 250  # a move tries a random choice of so many grid points
_SHARPNESS = (1.0, 4.0)  # the soft minimum's exponent in the first and the last sweep
_TEMPERATURE = (0.12, 0.02)  # likewise; it is in units of the lead of a move's best score over the median
_FIRST_SNR = 0.2  # of the first sweep; at a high SNR, a search would keep its first fragile nulls
_STEPS_BETWEEN_WAVEGUIDES = 2  # of L-BFGS
_ROUGH, _SHARP, _STEPS = (2, 8), (8, 32, 128, 512, 2048), 40  # exponents for L-BFGS, and its steps at each
_RANDOM_STARTS = 6
_DIFFERENCE = 1e-6  # the step of a finite difference
_VERY_BAD = -1e30  # stands for the score of an infeasible design


def scores(
    system: System, layout: Layouts, channel: np.ndarray, designs: Variables, sharpness: float
) -> np.ndarray:
    """The softened objective for a batch of channels or of designs. Higher is better."""
    outcome = outcome_of(system, layout, channel, completed(system, layout, channel, designs), sharpness)
    return np.fmax(soft_merits(layout.objective, outcome, sharpness), _VERY_BAD)


def tuned(
    system: System,
    layout: Layouts,
    transmitter: Transmitter,
    channel: np.ndarray,
    design: Variables,
    sharpnesses: Iterable[float] = _SHARP,
    steps: int = _STEPS,
    spacing: float | None = None,
) -> Variables:
    """Improve a design on its channel (K + E, n). With a ``spacing``, its sorted antennas leave the grid."""
    from scipy.optimize import minimize

    def channels(designs: Variables) -> np.ndarray:
        if spacing is None:
            return channel
        return Pinched(designs.positions).channels(system, layout.receivers)

    def cost_and_gradient(x: np.ndarray, unknowns: Unknowns, sharpness: float) -> tuple[float, np.ndarray]:
        trials = unknowns.designs(np.vstack([x, x + _DIFFERENCE * np.eye(len(x))]))
        found = scores(system, layout, channels(trials), trials, sharpness)
        return -found[0], np.where(found[1:] > _VERY_BAD, found[0] - found[1:], 0) / _DIFFERENCE

    for sharpness in sharpnesses:
        unknowns = Unknowns(system, layout, transmitter, channel, design, spacing)
        if bounds := unknowns.bounds:
            options = {"maxiter": steps, "ftol": 1e-10, "gtol": 0}
            zero, arguments = np.zeros(len(bounds)), (unknowns, sharpness)
            found = minimize(
                cost_and_gradient, zero, arguments, "L-BFGS-B", True, bounds=bounds, options=options
            )
            design = unknowns.designs(found.x[None])[0]
            channel = channels(design[None]).reshape(channel.shape)
    return design


def annealed(
    system: System, layout: Layouts, grid: Grid, start: Variables, sweeps: int, rng: np.random.Generator
) -> Variables:
    """One cooling from a start on the grid. It returns the best design that it met, tuned once more."""
    first, sizes = grid.rows(system.M)
    places = (first[:, None] + np.minimum(np.arange(sizes.max()), sizes[:, None] - 1)) * grid.step  # (M, P)
    table = true_terms(system, layout.receivers, layout.receivers.users[None], places[None, None])[0, 0]
    points = np.rint(start.positions / grid.step).astype(np.int64) - first[:, None]
    pinched = Pinched(start.positions[None])
    design, channel, met = start, channel_of(system, layout.receivers, pinched)[0], []
    snr = (np.abs(channel * noise_units(system, layout.receivers)[0]) ** 2).sum(axis=-1).mean()
    first_dimming = np.sqrt(_FIRST_SNR / max(snr, _FIRST_SNR))
    hot, cold = np.transpose([_SHARPNESS, _TEMPERATURE, (first_dimming, 1)])
    schedule = np.geomspace(hot, cold, sweeps)
    for (sharpness, temperature, dimming), m in itertools.product(schedule, range(system.M)):
        design = tuned(
            system, layout, pinched, dimming * channel, design, [sharpness], _STEPS_BETWEEN_WAVEGUIDES
        )
        for n in range(system.N):
            rows = _trial_rows(points[m], n, sizes[m], grid.gap, rng)
            strengths, stays = strengths_at(system, rows), np.arange(system.N) != n
            trials = np.repeat(channel[None], len(rows), axis=0)
            trials[..., m] = strengths[:, stays] @ table[:, m, points[m, stays]].T
            trials[..., m] += strengths[:, [n]] * table[:, m, rows[:, n]].T
            found = scores(system, layout, dimming * trials, design, sharpness)
            lead = found.max() - np.median(found[found > _VERY_BAD] if found.max() > _VERY_BAD else found)
            chosen = (found + temperature * lead * rng.gumbel(size=len(found))).argmax()
            points[m], channel = rows[chosen], trials[chosen]
        positions = np.sort(np.take_along_axis(places, points, axis=1))
        met.append((channel, dataclasses.replace(design, positions=positions)))
    channel, design = max(
        reversed(met), key=lambda each: merits_of(system, layout, each[0][None], each[1])[0]
    )
    return _best(system, layout, channel, [design, tuned(system, layout, pinched, channel, design)])


def beamformer(
    system: System,
    layout: Layouts,
    transmitter: Transmitter,
    channel: np.ndarray,
    rng: np.random.Generator,
    start: Variables | None = None,
) -> Variables:
    """The best design on a channel (K + E, n), from the given ``start`` or else from several of its own."""
    starts = [start] if start else _starts(system, layout, transmitter, channel, rng)
    rough = [tuned(system, layout, transmitter, channel, each, _ROUGH) for each in starts]
    best = max(rough, key=lambda each: scores(system, layout, channel[None], each, _ROUGH[-1])[0])
    return _best(system, layout, channel, [tuned(system, layout, transmitter, channel, best), *rough])


def _trial_rows(row: np.ndarray, n: int, size: int, gap: int, rng: np.random.Generator) -> np.ndarray:
    """Copies (P, N) of a waveguide's grid points with antenna n on a free point. The first is unchanged."""
    tried = rng.choice(size, min(size, POINTS_AT_ONCE), replace=False)
    free = tried[(np.abs(tried - np.delete(row, n)[:, None]) >= gap).all(axis=0)]
    rows = np.tile(row, (1 + len(free), 1))
    rows[1:, n] = free
    return rows


def _starts(
    system: System, layout: Layouts, transmitter: Transmitter, channel: np.ndarray, rng: np.random.Generator
) -> list[Variables]:
    """The beamformers that the hardware prescribes, or else random mixes of each group's channels."""
    if (allowed := transmitter.allowed_beamformers(system)) is not None:
        beams = allowed[..., None]
    else:
        K, size = layout.users.shape[1], channel.shape[1]
        wanted = layout.labels[0, :, None] == np.arange(system.G)
        mixes = rng.normal(size=(_RANDOM_STARTS, K, 1, 2)) @ [1, 1j]
        beams = np.exp(-1j * np.angle(channel[:K].T)) @ (mixes * wanted)
        if access_of(system).directions == 1:
            beams = beams.sum(axis=-1, keepdims=True).repeat(system.G, axis=-1)
        if transmitter.chains < size:  # keep the phases, and give each chain a random weight for each beam
            weights = rng.normal(size=(_RANDOM_STARTS, transmitter.chains, access_of(system).directions))
            phases = np.exp(1j * np.angle(beams.sum(axis=-1, keepdims=True)))
            beams = phases * weights.repeat(size // transmitter.chains, axis=1) * np.ones(system.G)
    beams = beams * np.sqrt(system.power) / np.linalg.norm(beams, axis=(1, 2), keepdims=True)
    return [Variables(no_positions(1)[0], system.beamformer_of(each)) for each in beams]


def _best(system: System, layout: Layouts, channel: np.ndarray, designs: list[Variables]) -> Variables:
    """The design with the best true value on a channel."""
    return max(designs, key=lambda design: merits_of(system, layout, channel[None], design)[0])

"""L-BFGS on the model itself, for the continuous variables of a design, with finite differences as slopes.

It climbs the softened objective, since a search on a true minimum jams at a tie. A channel here belongs to
one layout, and has the shape (K + E + T, n).
"""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.chain import completed, merits_of, outcome_of
from pinchcast.model.channel import Transmitter, true_terms
from pinchcast.model.designs import Variables, no_positions
from pinchcast.model.softening import Softened
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.general.unknowns import Unknowns, adjusts

ROUGH, SHARP = (2, 8, 32), (32, 128, 1024, 16384)  # the soft minimum's exponents, in turn
_STEPS, _ROUGH_STEPS = 40, 20  # of L-BFGS at each of them
_RANDOM_STARTS, _BESIDE_KNOWN = 6, 3
_LOWEST_START = 0.01  # of a power that is drawn for a start, relative to the highest
_DIFFERENCE = 1e-6  # the step of a finite difference; it shrinks where the minima are very sharp
_SILENT, _REVIVED = 1e-9, 0.1  # the amplitude of a beam that is off, and the most power that it restarts with
VERY_BAD = -1e30  # stands for the score of an infeasible design


class Scorer:
    """The softened objective of one layout, in the units that it has around one design."""

    def __init__(self, system: System, layout: Layouts, channel: np.ndarray, design: Variables) -> None:
        self._system, self._layout, self._soft = system, layout, Softened(layout.objective)
        if layout.objective.form is None:
            outcome = outcome_of(system, layout, channel, completed(system, layout, channel, design))
            self._soft = Softened.around(layout.objective, outcome)

    def __call__(self, channel: np.ndarray, designs: Variables, sharpness: float) -> np.ndarray:
        """The scores of a batch of channels or of designs. Higher is better."""
        designs = completed(self._system, self._layout, channel, designs)
        outcome = outcome_of(self._system, self._layout, channel, designs, sharpness)
        return np.fmax(self._soft.merits(outcome, sharpness), VERY_BAD)


def tuned(
    system: System,
    layout: Layouts,
    transmitter: Transmitter,
    channel: np.ndarray,
    design: Variables,
    sharpnesses: Iterable[float] = SHARP,
    steps: int = _STEPS,
    spacing: float | None = None,
) -> Variables:
    """Improve a design on its channel. With a ``spacing``, its sorted antennas leave the grid."""
    from scipy.optimize import minimize

    terms = terms_at(system, layout, design.positions) if adjusts(system, transmitter) else None
    design = completed(system, layout, channel, design)

    def channels(designs: Variables) -> np.ndarray:
        if spacing is not None:
            return designs.pinched.channels(system, layout.receivers)
        if terms is None or designs.shares is None:
            return channel
        return (np.sqrt(system.N * designs.shares).swapaxes(0, 1) @ terms).transpose(1, 2, 0)

    def cost(x: np.ndarray, unknowns: Unknowns, scorer: Scorer, sharpness: float) -> tuple[float, np.ndarray]:
        step = _DIFFERENCE / max(1, sharpness / SHARP[1])
        trials = unknowns.designs(_reach(sharpness) * x + step * np.eye(len(x) + 1, len(x), -1))
        found = scorer(channels(trials), trials, sharpness)
        return -found[0], np.where(found[1:] > VERY_BAD, found[0] - found[1:], 0) * _reach(sharpness) / step

    for sharpness in sharpnesses:
        unknowns = Unknowns(system, layout, transmitter, channel, design, spacing)
        if bounds := [np.divide(each, _reach(sharpness)) for each in unknowns.bounds]:
            options = {"maxiter": steps, "maxfun": 2 * steps + 5, "ftol": 1e-10, "gtol": 0}
            arguments = unknowns, Scorer(system, layout, channel, design), sharpness
            found = minimize(
                cost, np.zeros(len(bounds)), arguments, "L-BFGS-B", True, bounds=bounds, options=options
            )
            design = unknowns.designs(_reach(sharpness) * found.x[None])[0]
            channel = channels(design[None]).reshape(channel.shape)
    return design


def terms_at(system: System, layout: Layouts, places: np.ndarray) -> np.ndarray:
    """What an antenna at each of the places (M, P) adds at each receiver; shape (M, P, K + E + T)."""
    terms = true_terms(system, layout.receivers, layout.receivers.users[None], places[None, None])[0, 0]
    return np.moveaxis(terms, 0, -1).copy()


def _reach(sharpness: float) -> float:
    """The length of the first step. On sharp minima, the optimum is close to that of the stage before."""
    return min(1, ROUGH[1] / sharpness)


def revived(system: System, layout: Layouts, channel: np.ndarray, design: Variables, snr: float) -> Variables:
    """The design with no beam switched off, since such a beam has no slope and would never come back.

    A group's beam is raised until the users hear it at about this ``snr``. An extra beam that is off
    restarts with a good share of the power. A beam without a direction becomes a mix of the others.
    """
    if system.beam_count == 1 or not access_of(system).directions:
        return design
    beams, (noise,) = design.beams(system), layout.noise
    beams = np.where(beams.any(axis=0), beams, _SILENT * beams.sum(axis=1, keepdims=True))
    powers, heard = (np.abs(beams) ** 2).sum(axis=0), np.abs(channel[: len(noise)] @ beams) ** 2
    loudness = np.maximum((heard / noise[:, None]).mean(axis=0), np.finfo(float).tiny)
    least = np.minimum(powers * snr / loudness, _REVIVED * powers.sum() / system.G)
    least[system.G :] = _REVIVED * powers.sum() * (powers[system.G :] < _SILENT * powers.sum())
    raised = np.maximum(powers, least)
    return dataclasses.replace(
        design, beamformer=beams * np.sqrt(raised / powers * powers.sum() / raised.sum())
    )


def layered(system: System, layout: Layouts, channel: np.ndarray, design: Variables) -> Variables:
    """The design with nearly all power in its extra beams, and the groups' beams at the level of the noise.

    Such layers are often best if the groups cannot be kept apart, and a search from equal powers misses them.
    """
    beams = design.beamformer * np.where(np.arange(system.beam_count) < system.G, _SILENT, 1)
    loud = dataclasses.replace(
        design, beamformer=beams * np.linalg.norm(design.beamformer) / np.linalg.norm(beams)
    )
    return revived(system, layout, channel, loud, 1.0)


def roughly_tuned(
    system: System,
    layout: Layouts,
    transmitter: Transmitter,
    channel: np.ndarray,
    design: Variables,
    known: bool,
) -> Variables:
    """The nearest optimum on soft minima. The softest would lead a ``known`` design far away."""
    design = revived(system, layout, channel, design, 1.0)
    return tuned(system, layout, transmitter, channel, design, ROUGH[known:], _ROUGH_STEPS)


def most_promising(
    system: System, layout: Layouts, channels: Sequence[np.ndarray], designs: Sequence[Variables]
) -> int:
    """Which of the designs, each on its own channel, has the best softened score."""
    scorer = Scorer(system, layout, channels[0], designs[0])
    pairs = zip(channels, designs, strict=True)
    return int(np.argmax([scorer(channel[None], design, ROUGH[-1])[0] for channel, design in pairs]))


def best_index(system: System, layout: Layouts, channel: np.ndarray, designs: Variables) -> int:
    """Which of a batch of designs has the best true value; if none is feasible, which comes closest."""
    soft = Scorer(system, layout, channel, designs[0])(channel, designs, ROUGH[1])
    return int(np.lexsort([soft, merits_of(system, layout, channel, designs)])[-1])


def beamformer(
    system: System,
    layout: Layouts,
    transmitter: Transmitter,
    channel: np.ndarray,
    known: Sequence[Variables],
    rng: np.random.Generator | None = None,
) -> Variables:
    """The best completed design on a channel: from the ``known`` ones, and with an ``rng`` from its own."""
    count = _BESIDE_KNOWN if known else _RANDOM_STARTS
    starts = [*known, *(_starts(system, layout, transmitter, channel, rng, count) if rng else ())]
    rough = [
        roughly_tuned(system, layout, transmitter, channel, each, i < len(known))
        for i, each in enumerate(starts)
    ]
    finalists = [*rough, *known]
    best = finalists[most_promising(system, layout, [channel] * len(finalists), finalists)]
    finalists.insert(0, tuned(system, layout, transmitter, channel, best))
    best = max(finalists, key=lambda design: merits_of(system, layout, channel[None], design)[0])
    return completed(system, layout, channel, best)


def _starts(
    system: System,
    layout: Layouts,
    transmitter: Transmitter,
    channel: np.ndarray,
    rng: np.random.Generator,
    count: int,
) -> list[Variables]:
    """The beamformers that the hardware prescribes, or else random mixes of each group's channels."""
    if system.link == "uplink":  # the filters follow from the users' powers
        drawn = (
            system.power * _LOWEST_START ** rng.random((count, system.G)) if system.power_control else [None]
        )
        beams = np.ones(system.beamformer_shape(channel.shape[1]), complex)
        return [Variables(no_positions(1)[0], beams, user_powers=each) for each in drawn]
    if (allowed := transmitter.allowed_beamformers(system)) is not None:
        beams = allowed[..., None]
    elif transmitter.is_divided(system):
        beams = np.eye(system.G, dtype=complex) * np.sqrt(_LOWEST_START ** rng.random((count, 1, system.G)))
    else:
        (K, size), B = (layout.users.shape[1], channel.shape[1]), system.beam_count
        wanted = (layout.labels[0, :, None] == np.arange(B)) | (np.arange(B) >= system.G)
        mixes = rng.normal(size=(count, K, B, 2)) @ [1, 1j]
        beams = np.exp(-1j * np.angle(channel[:K].T)) @ (mixes * wanted)
        if access_of(system).directions == 1:
            beams = beams.sum(axis=-1, keepdims=True).repeat(B, axis=-1)
        if transmitter.chains < size:  # keep the phases, and give each chain a random weight for each beam
            weights = rng.normal(size=(count, transmitter.chains, access_of(system).directions))
            phases = np.exp(1j * np.angle(beams.sum(axis=-1, keepdims=True)))
            beams = phases * weights.repeat(size // transmitter.chains, axis=1) * np.ones(B)
    beams = beams * np.sqrt(system.power) / np.linalg.norm(beams, axis=(1, 2), keepdims=True)
    starts = [Variables(no_positions(1)[0], system.beamformer_of(each)) for each in beams]
    if system.beam_count > system.G:
        starts[1:] = [layered(system, layout, channel, each) for each in starts[1:]]
    return starts

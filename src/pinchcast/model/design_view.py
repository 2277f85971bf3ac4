"""What an objective may read of a batch of designs, beside their rates. ``Outcome`` hands it out.

A search asks for thousands of outcomes, so each array is made only when the objective reads it.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.channel import Fixed, Pinched, antenna_sites, channel_of, guided_wave, strengths_at
from pinchcast.model.designs import Variables, no_positions
from pinchcast.model.feasibility import spread_out
from pinchcast.model.objective import Objective
from pinchcast.model.outcome import Outcome, outcome_at
from pinchcast.model.propagation import guided_length
from pinchcast.model.system import System, watts
from pinchcast.model.users import Layouts
from pinchcast.model.variables import declared

_TRIAL_ILLUMINATION_DBM = -60.0


@dataclass(frozen=True)
class DesignView:
    """Arrays whose leading axes are those of the ``batch``."""

    system: System
    batch: tuple[int, ...]
    arrays: dict[str, np.ndarray]

    def part(self, designs: slice) -> "DesignView":
        """Some designs of the batch."""
        arrays = {name: each[designs] for name, each in self.arrays.items()}
        return DesignView(self.system, (len(range(self.batch[0])[designs]), *self.batch[1:]), arrays)

    def read(self, name: str, batch: tuple[int, ...]) -> np.ndarray | None:
        """A copy of one attribute of an ``Outcome``, whose ``batch`` may have more leading axes."""
        if "positions" in self.arrays and name in ("positions", "points", "radiated"):
            values = self._pinched(name)
        else:  # fixed antennas radiate the beamformer itself
            values = self.arrays.get("beamformer" if name == "radiated" else name)
        if values is None:
            return None
        return np.broadcast_to(values, batch + values.shape[len(self.batch) :]).copy()

    def variables(self, batch: tuple[int, ...]) -> dict[str, np.ndarray]:
        """The declared variables by name."""
        return declared.by_name(self.system, self.read("declared", batch))

    def probes(self, count: int, change: float) -> Iterator["DesignView"]:
        """Batches of designs near a single one, which show how much a plug-in's answers can change.

        In the first, powers change by factors up to exp(``change``), and declared variables by that fraction
        of their range. In the second, the antennas move by up to so many metres.
        """
        rng = np.random.default_rng(0)
        arrays = {name: each[None].repeat(count, axis=0) for name, each in self.arrays.items()}
        if "declared" in arrays:
            steps = rng.uniform(-change, change, arrays["declared"].shape)
            arrays["declared"] = declared.Declared().step(self.system, self.arrays["declared"], steps, True)
        for name in arrays.keys() & {"beamformer", "channel"}:
            amplitudes = np.exp(np.linspace(-change, change, count) / 2)
            arrays[name] = np.multiply.outer(amplitudes, self.arrays[name])
        yield DesignView(self.system, (count,), arrays)
        if "positions" in arrays:
            moved = arrays["positions"] + rng.uniform(-change, change, arrays["positions"].shape)
            moved = moved.clip(self.system.starts[:, None], self.system.ends[:, None])
            yield DesignView(self.system, (count,), arrays | {"positions": moved})

    def _pinched(self, name: str) -> np.ndarray | None:
        """An attribute that follows from the positions. A search may hold them in any order."""
        system, order = self.system, self.arrays["positions"].argsort(axis=-1)
        x = np.take_along_axis(self.arrays["positions"], order, -1)
        if name != "radiated":
            return x if name == "positions" else antenna_sites(system, x).points
        if system.has_band:
            raise UsageError("outcome.radiated is for the carrier alone: set bandwidth_mhz=0.")
        amplitudes = strengths_at(system, x) / math.sqrt(system.N)
        if "shares" in self.arrays:
            amplitudes = np.sqrt(np.take_along_axis(self.arrays["shares"], order, -1))
        waves = amplitudes * guided_wave(system, guided_length(x, system.feeds[:, None]))
        beams = waves[..., None] * Variables(x, self.arrays["beamformer"]).beams(system)[..., None, :]
        return system.beamformer_of(beams.reshape(*self.batch, -1, system.beam_count))


def view_of(
    system: System, layouts: Layouts, channel: np.ndarray, design: Variables, batch: tuple[int, ...]
) -> DesignView | None:
    """As much of the designs as the objective has asked for; None if that is nothing."""
    if not (system.declared or layouts.objective.reads_design):
        return None
    if not layouts.objective.reads_design:
        values = np.broadcast_to(design.declared, (*batch, system.declared_size))
        return DesignView(system, batch, {"declared": values})
    given = None if design.positions.shape[-1] else layouts.given
    if isinstance(given, Pinched):
        design = design.replace(**{k: layouts.batched(v) for k, v in vars(given).items() if v is not None})
    arrays = {name: each for name, each in vars(design.for_batch(system, batch)).items() if each is not None}
    arrays["channel"] = np.broadcast_to(channel, batch + channel.shape[-2 - len(system.band_shape) :])
    if isinstance(given, Fixed):
        arrays["points"] = np.broadcast_to(layouts.batched(given.points), batch + given.points.shape[1:])
        del arrays["positions"]
    return DesignView(system, batch, arrays)


def trial_view(system: System, layout: Layouts, batch: tuple[int, ...]) -> DesignView | None:
    """Random designs at Pt, for a ``batch`` of () or (count,). A single one has the default variables."""
    rng, count, values = np.random.default_rng(0), math.prod(batch), None
    if system.declared:
        values = declared.sampled(system, rng, count) if batch else declared.middle(system)
    if not layout.objective.reads_design:
        return None if values is None else DesignView(system, batch, {"declared": values})
    if layout.given:
        positions, channel = no_positions(1), channel_of(system, layout.receivers, layout.given)
    else:
        positions = spread_out(system, rng.random((count, system.M, system.N)))
        channel = Pinched(positions).channels(system, layout.receivers)
    beams = rng.normal(size=(count, channel.shape[-1], system.beam_count, 2)) @ [1, 1j]
    beams *= math.sqrt(system.power) / np.linalg.norm(beams, axis=(1, 2), keepdims=True)
    which = slice(None) if batch else 0
    design = Variables(positions[which], system.beamformer_of(beams)[which], declared=values)
    return view_of(system, layout, channel[which], design, batch)


def trial_outcome(system: System, layout: Layouts, rates: np.ndarray, power: np.ndarray | float) -> Outcome:
    """An outcome for trying a plug-in on rates: each target just has its illumination, or else a nanowatt."""
    level = _TRIAL_ILLUMINATION_DBM if system.illumination_dbm is None else system.illumination_dbm
    lit = np.full((*rates.shape[:-1], system.targets), watts(level))
    view = trial_view(system, layout, rates.shape[:-1])
    return outcome_at(system, layout, rates, power, illumination=lit, design=view)


def with_design_held(system: System, layout: Layouts) -> Objective:
    """The layout's objective as a function of the rates and the power alone. It always sees one design."""
    objective, held = layout.objective, trial_view(system, layout, ())

    def function(outcome: Outcome) -> Any:
        return objective.function(dataclasses.replace(outcome, design=held))

    return dataclasses.replace(objective, function=function, reads_design=False)


def behind_beams(objective: Objective, channel: np.ndarray, directions: np.ndarray) -> Objective:
    """The objective for a search that takes an array's beam ``directions`` (P, B) as its inputs.

    It still sees the array's own beamformer, and its own ``channel`` (K + E + T, P).
    """

    def function(outcome: Outcome) -> Any:
        view = outcome.design
        assert view
        beams = directions @ Variables(np.zeros(0), view.arrays["beamformer"]).beams(view.system)
        arrays = view.arrays | {"beamformer": view.system.beamformer_of(beams)}
        arrays["channel"] = np.broadcast_to(channel, view.batch + channel.shape)
        view = dataclasses.replace(view, arrays=arrays)
        return objective.function(dataclasses.replace(outcome, design=view))

    return dataclasses.replace(objective, function=function) if objective.reads_design else objective

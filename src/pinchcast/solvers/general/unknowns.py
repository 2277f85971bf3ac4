"""Reparametrisation: the continuous variables of a design as one real vector x, for a gradient method.

x = 0 is the start, and every x within the ``bounds`` is a design that the hardware can form. The beamformer W
has its part of x (``beam_unknowns.py``), and so has each optional variable (``model/variables/``). The
positions may be a part too.
"""

from collections.abc import Collection

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.designs import Variables
from pinchcast.model.objective import LeastPower
from pinchcast.model.system import System
from pinchcast.model.variables import VARIABLES
from pinchcast.solvers.general.beam_unknowns import BeamUnknowns
from pinchcast.solvers.general.score import Candidate


class Unknowns:
    """x around one candidate: the ``free`` variables, such as W, and with a ``spacing`` the positions."""

    def __init__(self, start: Candidate, free: Collection[str], spacing: float | None) -> None:
        system, design = self._system, self._start = start.system, start.design
        self._limited = not isinstance(start.layout.objective.form, LeastPower)  # whether Pt limits the power
        # On draws, a design holds its decoding order, as it does when it is scored.
        self._derived = {name for name in VARIABLES if VARIABLES[name].is_derived(system) and not start.draws}
        has_free_beams = "beamformer" in free and access_of(system).directions
        self._beams = BeamUnknowns(start, self._limited) if has_free_beams else None
        parts = dict(self._beams.bounds) if self._beams else {}  # the bounds (size, 2) of each part of x
        for name, values in design.optional().items():
            if name in free:
                parts[name] = VARIABLES[name].bounds(system, values, self._limited)
        if spacing is not None:  # in this unit, a position changes the score as fast as W does
            self._unit = system.wavelength * np.sqrt(design.positions.size) / (2 * np.pi * system.n_eff)
            parts["positions"] = _room_to_move(system, design.positions, spacing) / self._unit
        self.bounds = np.concatenate([np.zeros((0, 2)), *parts.values()])
        self._slices, end = {}, 0
        for name in (name for name in parts if len(parts[name])):
            self._slices[name] = slice(end, end + len(parts[name]))
            end += len(parts[name])

    def designs(self, x: np.ndarray) -> Variables:
        """The designs (S, ...) for vectors x (S, size). ``completed`` gives them any derived variables."""
        system, start = self._system, self._start
        part = {name: x[:, where] for name, where in self._slices.items()}
        held = {"positions": start.positions, "beamformer": start.beamformer, **start.optional()}
        found = {name: held[name][None].repeat(len(x), axis=0) for name in held.keys() - self._derived}
        if self._beams:
            found["beamformer"] = system.beamformer_of(self._beams.beams(part))
        if "positions" in part:
            found["positions"] += self._unit * part["positions"].reshape(-1, system.M, system.N)
        for name in VARIABLES.keys() & part.keys():
            found[name] = VARIABLES[name].step(system, getattr(start, name), part[name], self._limited)
        return Variables(**found)


def _room_to_move(system: System, positions: np.ndarray, spacing: float) -> np.ndarray:
    """How far each of the sorted antennas (M, N) may move left and right, in metres; shape (M·N, 2)."""
    low, high = (limit[:, None] for limit in system.limits(spacing))
    half_gaps = (np.diff(positions) - spacing) / 2
    left = np.hstack([positions[:, :1] - low, half_gaps])
    right = np.hstack([half_gaps, high - positions[:, -1:]])
    return np.clip(np.stack([left, right], axis=-1), 0, system.wavelength).reshape(-1, 2) * [-1, 1]

"""Numbers the groups in the order of their first users, so that a built-in search ignores their labels."""

import dataclasses

import numpy as np

from pinchcast.config.plugins import Plugin
from pinchcast.model.designs import Designs
from pinchcast.model.objective import LeastPower, MaxMin
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.plan import Search, plan_for


class Renumbering:
    """The ``layouts`` for a scheme. If the objective may tell the groups apart, they keep their numbers."""

    def __init__(self, plugin: Plugin, system: System, layouts: Layouts) -> None:
        self.layouts, self._numbers = layouts, None
        alike = isinstance(layouts.objective.form, MaxMin | LeastPower)
        alike &= plan_for(system, layouts.objective).search is not Search.GENERAL
        if layouts.groups is not None and alike and plugin.traits.batched and len(layouts):
            firsts = (layouts.groups[..., None] == np.arange(layouts.groups.max() + 1)).argmax(axis=1)
            self._numbers = firsts.argsort(axis=1).argsort(axis=1)  # (R, G) each group's new number
            groups = np.take_along_axis(self._numbers, layouts.groups, axis=1)
            self.layouts = dataclasses.replace(layouts, groups=groups)

    def restored_axis(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Values (R, ...) whose axis over the groups, counted from the end, is back in the original order."""
        if self._numbers is None:
            return values
        return np.stack([row.take(own, axis=axis) for row, own in zip(values, self._numbers, strict=True)])

    def restored(self, designs: Designs) -> Designs:
        """Designs for the groups under their original numbers."""
        order = designs.decoding_order
        if order is not None and self._numbers is not None:
            order = np.take_along_axis(self._numbers.argsort(axis=1), order, axis=1)
        beamformer = self.restored_axis(designs.beamformer, -1)
        return dataclasses.replace(designs, beamformer=beamformer, decoding_order=order)

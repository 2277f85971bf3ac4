"""Warm starts for an access scheme that no kernel knows, such as rate splitting (RSMA) or OMA.

Each solves the same layout with a scheme that the compiled kernels do know. The original beamformer has a
beam for each of the G groups, and then any extra beams, such as RSMA's common stream. A simpler problem's
``mixes`` say how its own beams form those: (original beams) = (own beams) @ mix. If it has several mixes, the
best is taken.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from pinchcast.model.designs import Designs
from pinchcast.model.objective import Objective
from pinchcast.model.system import AccessRule
from pinchcast.solvers.general.score import TINY
from pinchcast.solvers.plan import Plan
from pinchcast.solvers.warm_starts.base import ONLY_LOWER_POWER, Original, Simpler, WarmStart
from pinchcast.solvers.warm_starts.objectives import best_groups


class Sdma(WarmStart):
    """Interference is treated as noise, and any extra beams, such as RSMA's common stream, are off."""

    ACCESS = "sdma"

    def applies(self, plan: Plan) -> bool:
        return plan.unsupported == "access"

    def problems(self, original: Original) -> Iterator[Simpler]:
        simpler = original.changed(access=self.ACCESS)
        yield simpler.replace(mixes=simpler.mixes[:, : original.system.G])


class Oma(Sdma):
    """Equal time slots, for an access scheme with variables of its own, which are often time fractions."""

    ACCESS = "oma"

    def applies(self, plan: Plan) -> bool:
        is_own = isinstance(plan.system.access, AccessRule) and bool(plan.system.declared)
        return super().applies(plan) and is_own and plan.system.G > 1


class Noma(WarmStart):
    """NOMA for two groups. The message that both decode moves to the last extra beam."""

    def applies(self, plan: Plan) -> bool:
        return plan.unsupported == "access" and plan.system.G == 2 < plan.system.beam_count

    def problems(self, original: Original) -> Iterator[Simpler]:
        first, second, *_, common = np.eye(original.system.beam_count)
        mixes = np.array([[common, second], [first, common]])
        yield original.changed(access="noma").replace(mixes=mixes)


class OneStream(WarmStart):
    """One multicast beam for all users. Either all groups share it, or it becomes one of the extra beams."""

    def applies(self, plan: Plan) -> bool:
        return plan.unsupported == "access" and plan.system.G > 1 and not plan.system.divided

    def problems(self, original: Original) -> Iterator[Simpler]:
        G, beams = original.system.G, np.eye(original.system.beam_count)
        system = dataclasses.replace(original.system, access="sdma")
        layout = dataclasses.replace(original.layout, groups=None)
        merged = dataclasses.replace(original, system=system, layout=layout)
        mixes = np.vstack([beams[:G].sum(axis=0) / G**0.5, beams[G:]])[:, None]
        yield merged.serving(np.zeros(1, int), Objective()).replace(mixes=mixes, warm_starts=ONLY_LOWER_POWER)


class FewPrivateStreams(OneStream):
    """Rate splitting with more groups than waveguides: a common stream, and M private streams.

    The multicast beam becomes the common stream. Each waveguide's best group gets a weak zero-forcing beam.
    """

    PRIVATE_FRACTION = 0.02  # of the power, for those beams together; the gradient method then adjusts it

    def applies(self, plan: Plan) -> bool:
        return super().applies(plan) and plan.system.is_overloaded_rsma and plan.given is None

    def mapped_back(self, original: Original, simpler: Simpler, design: Designs, H: np.ndarray) -> Designs:
        system, groups = original.system, original.layout.labels[0]
        chosen = best_groups(groups, original.snr, np.ones(system.G))
        forcing = np.linalg.pinv(H[0, np.flatnonzero(np.isin(groups, chosen))])
        beams = forcing @ (groups[np.isin(groups, chosen), None] == np.arange(system.beam_count))
        beams *= np.sqrt(self.PRIVATE_FRACTION * system.power) / max(np.linalg.norm(beams), TINY)
        beams[:, -1] = design.beamformer[0] * np.sqrt(1 - self.PRIVATE_FRACTION)
        return design.replace(beamformer=beams[None])

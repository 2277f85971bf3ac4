"""Warm starts for an access scheme that no kernel knows, such as RSMA: the schemes that the kernels do know."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from pinchcast.model.designs import Designs
from pinchcast.model.objective import Objective
from pinchcast.solvers.plan import Plan
from pinchcast.solvers.warm_starts.base import TINY, Original, Simpler, WarmStart, without_other_starts
from pinchcast.solvers.warm_starts.objectives import best_groups


class Sdma(WarmStart):
    """Interference is treated as noise, and any extra beams, such as RSMA's common stream, are off."""

    def applies(self, plan: Plan) -> bool:
        return plan.unsupported == "access"

    def problems(self, original: Original) -> Iterator[Simpler]:
        sdma = original.changed(access="sdma")
        yield dataclasses.replace(sdma, mixes=sdma.mixes[:, : original.system.G])


class Noma(WarmStart):
    """NOMA for two groups. The message that both decode moves to the last extra beam."""

    def applies(self, plan: Plan) -> bool:
        return plan.unsupported == "access" and plan.system.G == 2 < plan.system.beam_count

    def problems(self, original: Original) -> Iterator[Simpler]:
        first, second, *_, common = np.eye(original.system.beam_count)
        mixes = np.array([[common, second], [first, common]])
        yield dataclasses.replace(original.changed(access="noma"), mixes=mixes)


class OneStream(WarmStart):
    """One multicast beam for all users. Either all groups share it, or it becomes one of the extra beams."""

    def applies(self, plan: Plan) -> bool:
        return plan.unsupported == "access" and plan.system.G > 1 and not plan.system.divided

    def problems(self, original: Original) -> Iterator[Simpler]:
        G, beams = original.system.G, np.eye(original.system.beam_count)
        system = dataclasses.replace(original.system, access="sdma")
        merged = dataclasses.replace(
            original, system=system, layout=dataclasses.replace(original.layout, groups=None)
        )
        mixes = np.vstack([beams[:G].sum(axis=0) / G**0.5, beams[G:]])[:, None]
        yield without_other_starts(
            dataclasses.replace(merged.serving(np.zeros(1, int), Objective()), mixes=mixes)
        )


class FewPrivateStreams(OneStream):
    """Rate splitting with more groups than RF chains: a common stream, and a private one for each chain.

    The multicast beam becomes the common stream. The best group for each chain gets a weak zero-forcing beam.
    """

    PRIVATE_FRACTION = 0.02  # of the power, for those beams together; the gradient method then adjusts it

    def applies(self, plan: Plan) -> bool:
        chains = plan.system.M if plan.given is None else plan.given.chains
        return (
            super().applies(plan) and chains < plan.system.G < plan.system.beam_count and plan.given is None
        )

    def mapped_back(
        self, original: Original, simpler: Simpler, design: Designs, channel: np.ndarray
    ) -> Designs:
        system, groups = original.system, original.layout.labels[0]
        chosen = best_groups(groups, original.snr, np.ones(system.G))
        forcing = np.linalg.pinv(channel[0, np.flatnonzero(np.isin(groups, chosen))])
        beams = forcing @ (groups[np.isin(groups, chosen), None] == np.arange(system.beam_count))
        beams *= np.sqrt(self.PRIVATE_FRACTION * system.power) / max(np.linalg.norm(beams), TINY)
        beams[:, -1] = design.beamformer[0] * np.sqrt(1 - self.PRIVATE_FRACTION)
        return design.replace(beamformer=beams[None])

"""Warm starts that hold one of the design's variables fixed, or reverse the link.

``applies`` says which problems try one, and ``problems`` builds the simpler problem. ``plan.unsupported`` is
the key whose value the compiled searches (the kernels) cannot handle.
"""

from collections.abc import Iterator

import numpy as np

from pinchcast.model.access.uplink import Uplink, dual_powers
from pinchcast.model.designs import Designs
from pinchcast.model.objective import LeastPower, Objective
from pinchcast.solvers.plan import Plan, Search
from pinchcast.solvers.warm_starts.base import Original, Simpler, WarmStart

# The antennas whose designs are a special case of each kind.
PLAINER_RADIATION = {"adjustable": "switched", "switched": "equal"}


class PlainerAntennas(WarmStart):
    """Switched antennas in place of adjustable ones, and all antennas on in place of switched ones."""

    def applies(self, plan: Plan) -> bool:
        return plan.unsupported == "radiation"

    def problems(self, original: Original) -> Iterator[Simpler]:
        yield original.changed(radiation=PLAINER_RADIATION[original.system.radiation])


class PresetPowers(WarmStart):
    """Waveguide division with powers that are fixed in advance, for which the kernels can place antennas."""

    def applies(self, plan: Plan) -> bool:
        is_placed = plan.given is None and plan.fast_paths
        is_plain = not (plan.objective.constrained or plan.depends_on_design)
        return plan.unsupported == "combining" and is_placed and is_plain

    def problems(self, original: Original) -> Iterator[Simpler]:
        yield original.changed().replace(search=Search.WEIGHTED)


class FullPower(WarmStart):
    """The uplink without power control. The least power has no meaning there, so max-min replaces it."""

    def applies(self, plan: Plan) -> bool:
        return plan.unsupported == "power_control"

    def problems(self, original: Original) -> Iterator[Simpler]:
        is_least_power = isinstance(original.layout.objective.form, LeastPower)
        yield original.changed(Objective() if is_least_power else None, power_control=False)


class Downlink(WarmStart):
    """Uplink-downlink duality: the downlink's design, whose dual powers give the uplink the same SINRs."""

    def applies(self, plan: Plan) -> bool:
        return plan.unsupported == "power_control" and plan.objective.form is not None

    def problems(self, original: Original) -> Iterator[Simpler]:
        yield original.changed(link="downlink", access="sdma", power_control=False, G=int(original.system.G))

    def mapped_back(self, original: Original, simpler: Simpler, design: Designs, H: np.ndarray) -> Designs:
        scaled = H / np.sqrt(original.layout.noise.T)
        powers = dual_powers(scaled, design.beams(simpler.system), to_uplink=True)
        return Uplink(original.system).sending(design, powers)

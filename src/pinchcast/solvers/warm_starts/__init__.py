"""Warm starts: a simpler problem is solved first, and its design is mapped to the original problem.

That design competes with the search's own, so no result is below it. ``base.py`` says what a warm start
declares. The simpler problem has a plan and warm starts of its own.
"""

from collections.abc import Collection

from pinchcast.solvers.plan import Beamformer, Plan
from pinchcast.solvers.shared.fallbacks import Fallbacks
from pinchcast.solvers.warm_starts import access, hardware, objectives, targets
from pinchcast.solvers.warm_starts.base import LowerPower, OnChannel, Original, WarmStart

# Of two equally good designs, that of the earlier warm start wins.
WARM_STARTS = (
    *(objectives.MaxMinRate(), objectives.FewerGroups(), LowerPower()),
    *(objectives.Penalties(), objectives.HeldDesign(), objectives.EqualRates(), objectives.MinimumRates()),
    objectives.GivenPositions(),
    *(hardware.PlainerAntennas(), hardware.PresetPowers(), hardware.FullPower(), hardware.Downlink()),
    *(access.Sdma(), access.Oma(), access.Noma(), access.OneStream(), access.FewPrivateStreams()),
    *(targets.NoTargets(), targets.TargetsAsUsers()),
)


def warm_starts_for(plan: Plan, only: Collection[type] | None = None) -> list[WarmStart]:
    """Those that apply to a plan, or ``only`` those of some classes. The paper's problem needs none."""
    if plan.is_one_stream or (plan.given is not None and plan.beamformer is Beamformer.FILTERS):
        return []
    return [each for each in WARM_STARTS if each.applies(plan) and (only is None or type(each) in only)]


def warm_designs(starts: Collection[WarmStart], original: Original, fallbacks: Fallbacks) -> list[OnChannel]:
    """The designs that these warm starts give. Each failure on the way to them counts as a fallback."""
    found = []
    for start in starts:
        with fallbacks:
            for design, channel in start.designs(original):
                fallbacks.count += int(design.fallbacks[0])
                found.append((design, channel))
    return found

"""Time-division multiple access (TDMA): PASS serves each group in a time slot of its own.

With one group, each user has a slot. The slots do not interfere, so each is a single-group multicast problem,
for which ``anneal`` places the antennas anew. ``model/time_division.py`` shares the time among the slots.
Each slot sends at Pt, unless the objective is the least power or a plug-in.
"""

import dataclasses

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.designs import Designs, Turns
from pinchcast.model.objective import Objective, WeightedSum
from pinchcast.model.system import AccessRule, System
from pinchcast.model.traits import Options, Traits, with_traits
from pinchcast.model.users import Layouts
from pinchcast.objectives import secrecy
from pinchcast.solvers import anneal
from pinchcast.solvers.plan import plan_for

_ANNEAL: Traits = vars(anneal.solve)["traits"]


def _work(system: System, options: Options) -> float:
    return _ANNEAL.work(slot_system(system), options)


def _check(system: System, options: Options) -> None:
    for refused, cause in (
        (system.targets, f"cannot illuminate targets, but targets={system.targets}"),
        (system.chooses_shares, f"cannot optimise the power fractions of radiation={system.radiation}"),
        (isinstance(system.access, AccessRule), f"is an access scheme itself, but access={system.access}"),
    ):
        if refused:
            raise UsageError(f"baseline=tdma {cause}: use baseline=uniform or a fixed array.")


@with_traits(**vars(_ANNEAL) | {"work": _work, "check": _check, "lacks": ("design",)})
def design(
    system: System, layouts: Layouts, *, effort: anneal.Effort = 1.0, continuous: bool | None = None
) -> Turns:
    """Return each slot's designs for the R layouts.

    ``effort`` and ``continuous`` are those of ``anneal``. If unset, ``continuous`` follows the algorithm's.
    """

    def solve(r: int, users: np.ndarray) -> Designs:
        slot = slot_of(system, layouts.part(r, r + 1), users)
        return anneal.solve(*slot, effort=effort, continuous=bool(continuous))

    # Without layouts, one empty slot still loads the kernels.
    slots = ([solve(r, users) for r, users in enumerate(slot)] for slot in layouts.turns())
    return Turns([Designs.joined(slot or [solve(0, np.zeros(1, int))]) for slot in slots])


def slot_system(system: System) -> System:
    """A slot has one message. A single sender has the same rate as on the downlink, so that stands in."""
    access = "sdma" if system.has_access_rule else system.access
    plain = system.with_plain_waveguides
    return dataclasses.replace(plain, G=1, link="downlink", access=access, power_control=False)


def slot_of(system: System, layout: Layouts, users: np.ndarray) -> tuple[System, Layouts]:
    """The problem of one slot: one message to some users of a layout, kept from any eavesdroppers."""
    one = dataclasses.replace(slot_system(system), K=len(users), noise_dbm=0.0)  # the layout has the noise
    secret = plan_for(system, layout.objective).depends_on_eavesdroppers and layout.eavesdroppers is not None
    objective = Objective("secrecy", secrecy.value, WeightedSum(secret=True)) if secret else Objective()
    alone = dataclasses.replace(layout, groups=None, objective=objective)
    return one, alone.for_users(np.tile(users, (len(layout), 1)))

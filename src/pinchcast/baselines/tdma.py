"""Time-division multiple access (TDMA): PASS serves each group in a time slot of its own.

With one group, each user has a slot. The slots do not interfere, so each is a single-group multicast problem,
for which ``anneal`` places the antennas anew.
"""

import dataclasses

from pinchcast.model.designs import Designs, Turns
from pinchcast.model.system import System
from pinchcast.model.traits import Options, Traits, with_traits
from pinchcast.model.users import Layouts
from pinchcast.solvers import anneal

_ANNEAL: Traits = vars(anneal.solve)["traits"]


def _work(system: System, options: Options) -> float:
    return _ANNEAL.work(dataclasses.replace(system, G=1), options)


@with_traits(**vars(_ANNEAL) | {"work": _work})
def design(
    system: System, layouts: Layouts, *, effort: anneal.Effort = 1.0, continuous: bool | None = None
) -> Turns:
    """Return the users that each slot serves, and that slot's designs for the R layouts.

    ``effort`` and ``continuous`` are those of ``anneal``. If unset, ``continuous`` follows the algorithm's.
    """
    alone = dataclasses.replace(layouts, groups=None)

    def solve(layout: Layouts) -> Designs:
        one = dataclasses.replace(system, G=1, K=layout.users.shape[1], noise_dbm=0.0)  # it has its own noise
        return anneal.solve(one, layout, effort=effort, continuous=bool(continuous))

    served = layouts.turns()
    designs = [
        Designs.joined(
            [solve(alone.part(r, r + 1).only(users[None])) for r, users in enumerate(slot)] or [solve(alone)]
        )
        for slot in served
    ]
    return Turns(served=served, designs=designs)

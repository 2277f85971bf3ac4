"""The paper's candidate-point search: the exact max-min position of one antenna on one waveguide.

User k of K stands at xₖ along the waveguide and at the distance dₖ from it, and has the noise power σₖ². The
waveguide has the length Dx, the attenuation α and its feed at f. So the best position x in [0, Dx] minimises

    maxₖ exp(2α|x − f|)·σₖ²·((x − xₖ)² + dₖ²).

The optimum is an end of the waveguide, the feed, the peak of one user's SNR, or a point where two users have
the same SNR. The search lists those points and takes the best. For equal users on a line without loss, that
is the midpoint of the outer two.
"""

import math

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.designs import Designs
from pinchcast.model.system import System
from pinchcast.model.traits import GRIDLESS, Options, with_traits
from pinchcast.model.users import Layouts


def _check(system: System, options: Options) -> None:
    if system.M > 1 or system.N > 1:
        raise UsageError(
            f"algo=candidate places one antenna, but M={system.M} and N={system.N}: "
            "set M=1 N=1, or use algo=ao, mm or anneal."
        )


@with_traits(
    batched=True,
    **GRIDLESS,
    lacks=("groups", "robust", "channel", "objective", "uplink", "band", "general"),
    work=lambda system, options: 100.0 * system.K**2,
    check=_check,
)
def solve(system: System, layouts: Layouts) -> Designs:
    """Place one antenna optimally, off the grid.

    Args:
        system: The room, the waveguides and the transmit power.
        layouts: R layouts of K users.

    Returns:
        For R layouts, the positions (R, M, N) in metres and the beamformers (R, 1) in √W.
    """
    from pinchcast.kernels.paper.one_antenna import search
    from pinchcast.solvers.fast.layout_arrays import layout_arrays

    arrays, best = layout_arrays(system, layouts), np.zeros(len(layouts))
    relative_noise = layouts.noise / layouts.noise.max(axis=1)[:, None]
    guide = system.attenuation, system.Dx, float(system.feeds[0])
    search(arrays.x, arrays.lateral[..., 0].copy(), relative_noise, guide, best)
    return Designs.exact(best.reshape(-1, 1, 1), np.full((len(layouts), 1), math.sqrt(system.power), complex))

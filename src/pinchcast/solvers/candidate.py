"""The paper's candidate-point search: the exact optimum for one antenna.

It minimises maxₖ exp(2αx)·σₖ²·((x − xₖ)² + dₖ²) over [0, Dx]. The optimum is an end of the waveguide, the
peak of one user's SNR, or a point where two users tie, so it lists those points and takes the best. For
equal users on a line without loss, that is the midpoint of the outer two.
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
    from pinchcast.solvers.fast.scenes import scenes

    scene = scenes(system, layouts)
    noise = layouts.noise
    best = np.zeros(len(layouts))
    search(
        scene.x,
        scene.lateral[..., 0].copy(),
        noise / noise.max(axis=1)[:, None],
        system.attenuation,
        system.Dx,
        best,
    )
    return Designs.exact(best.reshape(-1, 1, 1), np.full((len(layouts), 1), math.sqrt(system.power), complex))

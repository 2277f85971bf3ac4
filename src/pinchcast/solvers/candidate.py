"""The exact optimum for one antenna, by the paper's candidate-point search."""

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
    lacks=("groups", "robust", "channel"),
    work=lambda system, options: 100.0 * system.K**2,
    check=_check,
)
def solve(system: System, layouts: Layouts) -> Designs:
    """Minimise maxₖ exp(2αx)·σₖ²·((x − xₖ)² + dₖ²) over [0, Dx], off the grid.

    The optimum is an end of the waveguide, the peak of one user's SNR, or a point where two users tie.
    For equal users on a line without loss it is the midpoint of the outer two.
    """
    from pinchcast.kernels.positions.one_antenna import search
    from pinchcast.kernels.positions.table import scenes

    x, lateral = scenes(system, layouts)[:2]
    noise = layouts.noise
    best = np.zeros(len(layouts))
    search(x, lateral[..., 0].copy(), noise / noise.max(axis=1)[:, None], system.attenuation, system.Dx, best)
    return Designs.exact(best.reshape(-1, 1, 1), np.full((len(layouts), 1), math.sqrt(system.power), complex))

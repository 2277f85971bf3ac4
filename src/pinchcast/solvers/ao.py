"""Element-wise alternating optimisation (AO) of the least SNR: the paper's Algorithm 1.

There are M waveguides with N antennas each, and K users in G groups. Waveguide m has the beamforming weight
wₘ. User k receives the signal gₖ, and noise of power σₖ². From a random start, the algorithm repeats these
steps until they stall:

1. Move each antenna in turn to the grid point x that maximises minₖ |Sₖ + wₘ·Aₖ(x)|² / σₖ². Aₖ(x) is this
   antenna's channel to user k, and Sₖ is what the other antennas deliver. The paper drops |Sₖ|², but that
   depends on k, so it is kept here.
2. For M > 1, improve w by one step of successive convex approximation, on the tangents of |gₖ|.

The loop is ``algorithm_1`` in ``kernels/paper/alternating.py``. For several groups or another objective it is
the search of ``anneal`` at zero temperature (``fast/sweeps.py``, or ``general/search.py``).
"""

from pinchcast.errors import UsageError
from pinchcast.model.designs import Designs
from pinchcast.model.system import System
from pinchcast.model.traits import Options, with_traits
from pinchcast.model.users import Layouts
from pinchcast.solvers.plan import Search, plan_for
from pinchcast.solvers.shared.options import TRAITS, MaxIterations, Tolerance, TransmitSolver


def _check(system: System, options: Options) -> None:
    if system.G > 1 and options["solver"] == "cvxpy":
        raise UsageError(f"algo.solver=cvxpy is for one group, but G={system.G}: use algo.solver=compiled.")


@with_traits(**TRAITS, lacks=("robust", "band"), check=_check)
def solve(
    system: System,
    layouts: Layouts,
    *,
    max_iterations: MaxIterations = 50,
    tolerance: Tolerance = 1e-4,
    solver: TransmitSolver = "compiled",
) -> Designs:
    """Optimise the layouts' objective on the grid by alternating optimisation.

    Args:
        system: The room, the waveguides and the transmit power.
        layouts: R layouts of K users.
        max_iterations: The most iterations for one layout.
        tolerance: Stop once an iteration gains no more than this, in log₂ SINR or in the objective.
        solver: What solves the transmit step: the "compiled" interior-point method, or "cvxpy".

    Returns:
        For R layouts, the positions (R, M, N) in metres and the beamformers (R, M) or (R, M, G) in √W,
        with the rate in bit/s/Hz after each iteration.
    """
    from pinchcast.kernels.paper.alternating import algorithm_1
    from pinchcast.solvers.fast import sweeps, weighted
    from pinchcast.solvers.fast.alternating import alternate
    from pinchcast.solvers.general.search import GeneralSearch
    from pinchcast.solvers.shared.placement import Placement

    if solver == "cvxpy" and plan_for(system, layouts.objective).search is not Search.ONE_STREAM:
        raise UsageError("algo.solver=cvxpy is only for the max-min problem: use algo.solver=compiled.")

    def kernels(search: Search, system: System, layouts: Layouts) -> Designs:
        if search is Search.WEIGHTED:
            method = sweeps.alternate(system, layouts, max_iterations, tolerance)
            return weighted.search_layouts(system, layouts, system.grid, method)
        return alternate(algorithm_1, system, layouts, max_iterations, tolerance, solver)

    general = GeneralSearch(system.grid, most_sweeps=max_iterations, tolerance=tolerance)
    return Placement(kernels, general).designs(system, layouts)

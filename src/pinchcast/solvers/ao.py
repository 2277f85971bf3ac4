"""The paper's Algorithm 1: element-wise alternating optimisation of the exact objective."""

from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.contract import Designs, MaxIterations, Tolerance, TransmitSolver, alternating


@alternating
def solve(
    system: System,
    layouts: Layouts,
    *,
    max_iterations: MaxIterations = 50,
    tolerance: Tolerance = 1e-4,
    solver: TransmitSolver = "compiled",
) -> Designs:
    """Move each antenna to the grid point x that maximises minₖ |Sₖ + wₘ·Aₖ(x)|² / σₖ².

    Sₖ is what the other antennas deliver to user k; the print drops |Sₖ|², which depends on k. For M > 1,
    each sweep is followed by a transmit step on the tangents of |gₖ|.
    """
    from pinchcast.solvers.alternate import EXACT, alternate

    return alternate(system, layouts, EXACT, max_iterations, tolerance, solver)

"""The paper's Algorithm 1: element-wise alternating optimisation of the exact objective."""

from pinchcast import kernels
from pinchcast.errors import UsageError
from pinchcast.model.designs import Designs
from pinchcast.model.system import System
from pinchcast.model.traits import Options, with_traits
from pinchcast.model.users import Layouts
from pinchcast.solvers.alternating import TRAITS, MaxIterations, Tolerance, TransmitSolver


def algorithm_1(
    s: "kernels.table.Search", f: "kernels.objective.Objective", run: "kernels.steps.Run"
) -> None:
    """Move each antenna to the grid point x that maximises minₖ |Sₖ + wₘ·Aₖ(x)|² / σₖ², until that stalls.

    Sₖ is what the other antennas deliver to user k; the print drops |Sₖ|², which depends on k. For M > 1,
    each sweep is followed by a transmit step on the tangents of |gₖ|.
    """
    for r in range(len(run.stop)):
        kernels.steps.start(s, run, r)
        while True:
            kernels.objective.set_exact(f, s.signal)
            kernels.scan.sweep(s, f)
            kernels.objective.set_linearised(f, s.signal)
            snr = kernels.steps.transmit_step(s, f, run, r)
            if kernels.steps.finished(s, run, r, snr):
                break


def for_groups(
    s: "kernels.table.Search", t: "kernels.interference.Streams", run: "kernels.steps.Run"
) -> None:
    """The same on the least SINR."""
    for r in range(len(run.stop)):
        kernels.steps.start_groups(s, t.beams, run, r)
        while True:
            kernels.interference.sweep(s, t)
            sinr = kernels.steps.transmit_groups(t.beams, run, r)
            if kernels.steps.finished(s, run, r, sinr):
                break


def _check(system: System, options: Options) -> None:
    if system.G > 1 and options["solver"] == "cvxpy":
        raise UsageError(f"algo.solver=cvxpy is for one group, but G={system.G}: use algo.solver=compiled.")


@with_traits(**TRAITS, lacks=("robust",), check=_check)
def solve(
    system: System,
    layouts: Layouts,
    *,
    max_iterations: MaxIterations = 50,
    tolerance: Tolerance = 1e-4,
    solver: TransmitSolver = "compiled",
) -> Designs:
    """Compile the algorithm, and run it on the layouts."""
    from pinchcast.solvers.alternate import alternate

    return alternate(
        algorithm_1 if system.G == 1 else for_groups,
        system=system,
        layouts=layouts,
        max_iterations=max_iterations,
        tolerance=tolerance,
        solver=solver,
    )

"""The paper's Algorithm 1: element-wise alternating optimisation of the exact objective."""

from pinchcast import kernels
from pinchcast.errors import UsageError
from pinchcast.model.designs import Designs
from pinchcast.model.system import System
from pinchcast.model.traits import Options, with_traits
from pinchcast.model.users import Layouts
from pinchcast.solvers.shared.options import TRAITS, MaxIterations, Tolerance, TransmitSolver


def algorithm_1(
    s: "kernels.positions.table.Search",
    f: "kernels.surrogate.Objective",
    run: "kernels.positions.alternating.Run",
) -> None:
    """Move each antenna to the grid point x that maximises minₖ |Sₖ + wₘ·Aₖ(x)|² / σₖ², until that stalls.

    Sₖ is what the other antennas deliver to user k; the print drops |Sₖ|², which depends on k. For M > 1,
    each sweep is followed by a transmit step on the tangents of |gₖ|.
    """
    for r in range(len(run.stop)):
        kernels.positions.alternating.start(s, run, r)
        while True:
            kernels.surrogate.set_exact(f, s.signal)
            kernels.positions.scan.sweep(s, f)
            kernels.surrogate.set_linearised(f, s.signal)
            snr = kernels.positions.alternating.transmit_step(s, f, run, r)
            if kernels.positions.alternating.finished(s, run, r, snr):
                break


def for_groups(
    s: "kernels.positions.table.Search",
    t: "kernels.positions.multi_beam.Streams",
    run: "kernels.positions.alternating.Run",
) -> None:
    """The same on the least SINR."""
    for r in range(len(run.stop)):
        kernels.positions.alternating.start_groups(s, t.beams, run, r)
        while True:
            kernels.positions.multi_beam.sweep(s, t)
            sinr = kernels.positions.alternating.transmit_groups(t.beams, run, r)
            if kernels.positions.alternating.finished(s, run, r, sinr):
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
    from pinchcast.solvers.shared.alternating import alternate

    return alternate(
        algorithm_1 if system.G == 1 else for_groups,
        system=system,
        layouts=layouts,
        max_iterations=max_iterations,
        tolerance=tolerance,
        solver=solver,
    )

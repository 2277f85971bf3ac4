"""The paper's Algorithm 2: majorisation-minimisation with Lemma 2's surrogate and the SOCP P6."""

import logging

from pinchcast import kernels
from pinchcast.model.designs import Designs
from pinchcast.model.system import System
from pinchcast.model.traits import Options, with_traits
from pinchcast.model.users import Layouts
from pinchcast.solvers.shared.options import TRAITS, MaxIterations, Tolerance, TransmitSolver


def algorithm_2(
    s: "kernels.positions.table.Search",
    f: "kernels.surrogate.Objective",
    run: "kernels.positions.alternating.Run",
    scaled: bool,
) -> None:
    """Maximise minₖ cₖ + 2Re(aₖgₖ) − bₖ|gₖ|², over the positions one by one and then over w.

    The surrogate is rebuilt before each of the two blocks: if ``scaled``, at the noise that puts the
    strongest user at SNR 1; otherwise at the true noise, as printed, where it stalls.
    """
    for r in range(len(run.stop)):
        kernels.positions.alternating.start(s, run, r)
        while True:
            kernels.surrogate.set_surrogate(f, s.signal, scaled)  # Lemma 2
            kernels.positions.scan.sweep(s, f)  # P4, for each antenna
            kernels.surrogate.set_surrogate(f, s.signal, scaled)
            snr = kernels.positions.alternating.transmit_step(s, f, run, r)  # P6
            if kernels.positions.alternating.finished(s, run, r, snr):
                break


def _check(system: System, options: Options) -> None:
    if system.M == system.N == 1:
        logging.getLogger("pinchcast").warning(
            "With one antenna, algo=mm stays near its start. In line of sight, algo=candidate is exact."
        )


@with_traits(**TRAITS, lacks=("groups", "robust"), check=_check)
def solve(
    system: System,
    layouts: Layouts,
    *,
    max_iterations: MaxIterations = 50,
    tolerance: Tolerance = 1e-4,
    solver: TransmitSolver = "compiled",
    scaled: bool = True,
) -> Designs:
    """Compile the algorithm, and run it on the layouts."""
    from pinchcast.solvers.shared.alternating import alternate

    return alternate(
        algorithm_2,
        scaled,
        system=system,
        layouts=layouts,
        max_iterations=max_iterations,
        tolerance=tolerance,
        solver=solver,
    )

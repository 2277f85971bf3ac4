"""Majorisation-minimisation (MM) of the multicast rate: the paper's Algorithm 2.

There are M waveguides with N antennas each, and K users in one group. The beamformer w has one weight for
each waveguide. The paper's Lemma 2 bounds user k's rate from below by the surrogate cₖ + 2Re(aₖgₖ) − bₖ|gₖ|²,
where gₖ is its received signal. The coefficients make that bound tight at the present design. From a random
start, the algorithm repeats these steps until they stall:

1. Build the surrogates. Move each antenna in turn to the grid point that maximises the least of them (the
   paper's problem P4).
2. Build them again. Maximise the least of them over w, which is a second-order cone program (P6).

The loop is ``algorithm_2`` in ``kernels/paper/alternating.py``.
"""

import functools
import logging

from pinchcast.model.designs import Designs
from pinchcast.model.system import System
from pinchcast.model.traits import Options, with_traits
from pinchcast.model.users import Layouts
from pinchcast.solvers.shared.options import TRAITS, MaxIterations, Tolerance, TransmitSolver


def _check(system: System, options: Options) -> None:
    if system.M == system.N == 1:
        logging.getLogger("pinchcast").warning(
            "With one antenna, algo=mm stays near its initial position. In line of sight, algo=candidate "
            "is exact."
        )


@with_traits(**TRAITS, lacks=("groups", "robust", "objective", "uplink", "band", "general"), check=_check)
def solve(
    system: System,
    layouts: Layouts,
    *,
    max_iterations: MaxIterations = 50,
    tolerance: Tolerance = 1e-4,
    solver: TransmitSolver = "compiled",
    scaled: bool = True,
) -> Designs:
    """Maximise the least SNR of one group on the grid by majorisation-minimisation.

    Args:
        system: The room, the waveguides and the transmit power.
        layouts: R layouts of K users.
        max_iterations: The most iterations for one layout.
        tolerance: Stop once an iteration raises log₂ of the least SINR by no more than this.
        solver: What solves the transmit step: the "compiled" interior-point method, or "cvxpy".
        scaled: Build the surrogate at the noise that puts the strongest user at SNR 1. If false, build it
            at the true noise, as the paper does; the algorithm then stalls.

    Returns:
        For R layouts, the positions (R, M, N) in metres and the beamformers (R, M) in √W,
        with the rate in bit/s/Hz after each iteration.
    """
    from pinchcast.kernels.paper.alternating import algorithm_2
    from pinchcast.solvers.fast.alternating import alternate

    algorithm = functools.partial(algorithm_2, scaled=scaled)
    return alternate(algorithm, system, layouts, max_iterations, tolerance, solver)

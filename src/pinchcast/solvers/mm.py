"""The paper's Algorithm 2: majorisation-minimisation with Lemma 2's surrogate and the SOCP P6."""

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
    scaled: bool = True,
) -> Designs:
    """Maximise minₖ cₖ + 2Re(aₖgₖ) − bₖ|gₖ|², over the positions one by one and then over w.

    The surrogate is rebuilt before each of the two blocks: if ``scaled``, at the noise that puts the
    strongest user at SNR 1; otherwise at the true noise, as printed, where it stalls.
    """
    from pinchcast.solvers.alternate import SURROGATE, UNSCALED_SURROGATE, alternate

    rule = SURROGATE if scaled else UNSCALED_SURROGATE
    return alternate(system, layouts, rule, max_iterations, tolerance, solver)

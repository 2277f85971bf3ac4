"""PASS with evenly spaced antennas: only the beamformer is optimised, which shows what placement gains."""

from pinchcast.baselines.arrays import cell_centres
from pinchcast.errors import UsageError
from pinchcast.model.designs import Designs
from pinchcast.model.feasibility import position_fault
from pinchcast.model.system import System
from pinchcast.model.traits import GRIDLESS, Options, with_traits
from pinchcast.model.users import Layouts


def _check(system: System, options: Options) -> None:
    if fault := position_fault(system, cell_centres(system)[None]):
        raise UsageError(f"baseline=uniform does not fit: {fault}. Lower N, or raise Dx.")


@with_traits(
    **GRIDLESS, batched=True, work=lambda system, options: 1e5 * system.K * system.G**4, check=_check
)
def design(system: System, layouts: Layouts) -> Designs:
    """Positions (R, M, N) evenly spaced along each waveguide, with the best beamformer for each layout."""
    from pinchcast.solvers.shared.placement import at_positions

    return at_positions(system, layouts, cell_centres(system))

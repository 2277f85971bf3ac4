"""Simulated annealing of the softened objective, on the grid or off it: our best solver.

1. Cool several times from a high temperature, and keep the best design (``annealing/run.py``).
2. With ``continuous``, refine that design between the grid points (``annealing/off_grid.py``).
3. For very many users, also try one compact cluster of antennas (``annealing/clusters.py``).
4. For robust layouts, try designs that allow for the errors (``annealing/robust.py``).
"""

from typing import Annotated

from pinchcast.model.designs import Designs
from pinchcast.model.objective import needs_weights
from pinchcast.model.system import Grid, System
from pinchcast.model.traits import Options, with_traits
from pinchcast.model.users import Layouts
from pinchcast.settings import Range
from pinchcast.solvers.annealing.schedule import fine_grid, is_crowd, schedule_for

Effort = Annotated[float, Range(0.001, 1000)]


def _grid(system: System, options: Options) -> Grid:
    return fine_grid(system) if options["continuous"] else system.grid


def _work(system: System, options: Options) -> float:
    schedule = schedule_for(system, options["effort"], options["continuous"])
    scans = schedule.coolings * (schedule.sweeps + schedule.quench) * system.M * system.N
    return 4.0 * scans * system.K * _grid(system, options).size


@with_traits(
    batched=True,
    grid=_grid,
    uses_L=lambda options: not options["continuous"],
    releases_gil=lambda options: True,
    work=_work,
)
def solve(system: System, layouts: Layouts, *, effort: Effort = 1.0, continuous: bool = False) -> Designs:
    """Optimise the layouts' objective, or for robust layouts the mean rate, by simulated annealing.

    Args:
        system: The room, the waveguides and the transmit power.
        layouts: R layouts of K users.
        effort: Scales the number of sweeps, and so the time.
        continuous: Search a fine grid and then between its points, in place of the system's L points.

    Returns:
        For R layouts, the positions (R, M, N) in metres and the beamformers (R, M) or (R, M, G) in √W,
        with the rate or the objective after each cooling.
    """
    from pinchcast.solvers.annealing.clusters import or_one_cluster
    from pinchcast.solvers.annealing.off_grid import refined
    from pinchcast.solvers.annealing.robust import robust
    from pinchcast.solvers.annealing.run import cool

    grid = _grid(system, {"continuous": continuous})
    one_group = not needs_weights(system, layouts.objective)
    simple = one_group and layouts.factor is None  # then a search in the kernel does the last step
    schedule = schedule_for(system, effort, continuous, layouts.objective)
    designs = cool(system, layouts, grid, schedule, continuous and simple)
    if continuous and not simple:
        designs = refined(system, layouts, designs)
    if one_group and is_crowd(system):
        designs = or_one_cluster(system, layouts, grid, designs)
    if layouts.errors.robust:
        designs = robust(system, layouts, grid, designs, effort, continuous)
    return designs

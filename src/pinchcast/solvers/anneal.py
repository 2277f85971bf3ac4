"""Our best solver: simulated annealing of a soft minimum, on the grid or off it."""

from typing import Annotated

from pinchcast.model.designs import Designs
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
    """Cool several times and keep the best design; an iteration is one cooling, and time grows as ``effort``.

    With ``continuous`` it searches a fine grid, and then between its points. A crowd of users also gets a
    compact cluster tried, and robust layouts get designs that allow for their errors.
    """
    from pinchcast.solvers.annealing.clusters import or_one_cluster
    from pinchcast.solvers.annealing.off_grid import refined
    from pinchcast.solvers.annealing.robust import robust
    from pinchcast.solvers.annealing.run import cool

    grid = _grid(system, {"continuous": continuous})
    simple = system.G == 1 and layouts.factor is None  # then a search in the kernel does the last step
    designs = cool(system, layouts, grid, schedule_for(system, effort, continuous), continuous and simple)
    if continuous and not simple:
        designs = refined(system, layouts, designs)
    if is_crowd(system):
        designs = or_one_cluster(system, layouts, grid, designs)
    if layouts.errors.robust:
        designs = robust(system, layouts, grid, designs, effort, continuous)
    return designs

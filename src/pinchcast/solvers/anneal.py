"""Simulated annealing of the antennas' positions and the beamformer: our best solver.

There are M waveguides with N antennas each, and K users in G groups. A sweep moves each antenna in turn to a
random grid point, with probability ∝ exp(score / T), and then improves the beamformer. The score is the
objective with a soft minimum, (Σₖ SINRₖ^(−p))^(−1/p), for each minimum over users. An annealing run is a
series of sweeps that lowers the temperature T and raises the soft-min exponent p.

1. Do several annealing runs, and keep the best design (``annealing/run.py``).
2. With ``continuous``, refine that design between the grid points (``annealing/off_grid.py``).
3. For very many users, also try one compact cluster of antennas (``annealing/clusters.py``).
4. Do the same for the warm starts, which are simpler problems, and keep the best (``shared/placement.py``).
5. If the channel is uncertain, improve that design on draws of it (``annealing/uncertain.py``).

Over a band, the design of the first three steps competes with clusters (``annealing/band.py``). Where no
compiled kernel serves the problem, the general search (``general/search.py``) replaces those three steps.
"""

from typing import Annotated

from pinchcast.errors import UsageError
from pinchcast.model.designs import Designs
from pinchcast.model.system import Grid, System
from pinchcast.model.traits import Options, with_traits
from pinchcast.model.users import Layouts
from pinchcast.settings import Range
from pinchcast.solvers.annealing.schedule import fine_grid, has_many_users, schedule_for, spacing_off_grid
from pinchcast.solvers.plan import Search

Effort = Annotated[float, Range(0.001, 1000)]
# Rough estimates of the running time, in the unit of ``Traits.work``. They do not change any result.
_BAND_SLOWDOWN = 20  # how many times longer a search over a band takes
_GENERAL_WORK = 1e10  # of the general search at effort 1


def _grid(system: System, options: Options) -> Grid:
    return fine_grid(system) if options["continuous"] else system.grid


def _work(system: System, options: Options) -> float:
    if not options.get("fast_paths", True):
        return _GENERAL_WORK * options["effort"]
    schedule = schedule_for(system, options["effort"], options["continuous"])
    scans = schedule.runs * (schedule.sweeps + schedule.greedy_sweeps) * system.M * system.N
    return (_BAND_SLOWDOWN if system.has_band else 1) * 4.0 * scans * system.K * _grid(system, options).size


def _check(system: System, options: Options) -> None:
    if system.has_band and not options.get("fast_paths", True):
        raise UsageError(
            "algo.fast_paths=false cannot give each subcarrier its own beamformer: with bandwidth_mhz "
            "above 0, use algo.fast_paths=true."
        )


@with_traits(
    batched=True,
    grid=_grid,
    uses_L=lambda options: not options["continuous"],
    releases_gil=lambda options: options.get("fast_paths", True),
    work=_work,
    check=_check,
    neutral={"fast_paths": True},
)
def solve(
    system: System,
    layouts: Layouts,
    *,
    effort: Effort = 1.0,
    continuous: bool = False,
    fast_paths: bool = True,
) -> Designs:
    """Optimise the layouts' objective, on draws if the channel is uncertain, by simulated annealing.

    Args:
        system: The room, the waveguides and the transmit power.
        layouts: R layouts of K users.
        effort: Scales the number of sweeps, and so the time.
        continuous: Search a fine grid and then between its points, in place of the system's L points.
        fast_paths: If false, the general search in NumPy replaces the compiled ones.

    Returns:
        For R layouts, the positions (R, M, N) in metres and the beamformers (R, M) or (R, M, G) in √W,
        with the rate or the objective after each annealing run.
    """
    from pinchcast.solvers.annealing.band import for_band
    from pinchcast.solvers.annealing.clusters import or_one_cluster
    from pinchcast.solvers.annealing.off_grid import refined
    from pinchcast.solvers.annealing.run import annealed
    from pinchcast.solvers.annealing.uncertain import under_uncertainty
    from pinchcast.solvers.general.search import GeneralSearch
    from pinchcast.solvers.shared.placement import Placement

    grid = _grid(system, {"continuous": continuous})

    def kernels(search: Search, system: System, layouts: Layouts) -> Designs:
        if search is Search.BAND:
            at_carrier = kernels(Search.ONE_STREAM, system.at_carrier, layouts)
            return for_band(system, layouts, grid, at_carrier, effort, continuous)
        one_stream = search is Search.ONE_STREAM
        refines_itself = one_stream and layouts.factor is None
        schedule = schedule_for(system, effort, continuous, layouts.objective)
        designs = annealed(system, layouts, grid, schedule, continuous and refines_itself)
        if continuous and not refines_itself:
            designs = refined(system, layouts, designs)
        if one_stream and has_many_users(system):
            return or_one_cluster(system, layouts, grid, designs)
        return designs

    general = GeneralSearch(grid, effort, spacing_off_grid(system) if continuous else None)
    placement = Placement(kernels, general, fast_paths)
    if layouts.errors.need_draws:
        return under_uncertainty(system, layouts, placement, grid, effort, continuous)
    return placement.designs(system, layouts)

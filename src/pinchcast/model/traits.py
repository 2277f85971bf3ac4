"""What a plug-in may declare about itself. The defaults suit a plain Python function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pinchcast.model.domains import Domain
from pinchcast.model.objective import Form
from pinchcast.model.system import Grid, System

Options = Mapping[str, Any]
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Traits:
    """What the pipeline knows about a plug-in of any kind. Set it with ``with_traits``.

    Below, ``options`` is the mapping of the plug-in's own options.

    Attributes:
        batched: True if it is called as f(system, layouts, **options) for many layouts at once, and not
            as f(problem, **options).
        grid: (system, options) → the grid of positions that it searches, or None.
        uses_L: (options) → whether L affects its results, and so belongs in the hash.
        releases_gil: (options) → whether it can run on threads. Otherwise it runs on processes.
        work: (system, options) → roughly how many entries of the channel table it scans for one layout.
            This decides how many layouts are solved together.
        check: (system, options) → None. It raises a UsageError, before anything runs, if the plug-in
            cannot take this system.
        neutral: Options that stay out of the hash while they have these values. List every option that
            is added later, so that old hashes stay the same.
        lacks: What an algorithm cannot design for: any of "groups", "robust", "channel", "objective" and
            "uplink"; or "general", for whatever only the general search serves, such as ``rsma`` and targets.
            With "band", it is given the carrier alone, and its positions get the best w on each subcarrier.
            A channel that lacks "band" has no delays, and is refused over a band. A baseline that lacks
            "retune" brings its own beamformer, and is refused with ``retune`` or ``robust``. One that lacks
            "design" is refused with ``variables`` or ``reads_design``.
        hardware: (system) → an array's numbers of antennas and RF chains. Set it only if the plug-in does
            not use the waveguides; jobs that differ only in their waveguides then share its results.
        passive: For a channel: True if no factor's magnitude exceeds 1, so the line-of-sight bound holds.
        obstacles: For a channel: (system, rng, options) → a row [x, y, radius, ...] for each round obstacle
            that the plots of a room show. ``rng`` gives the same draws as that layout's ``links.rng``.
        label: For an objective: its name on axes and in tables. By default, the plug-in's name.
        unit: For an objective: the unit of its value.
        lower_is_better: For an objective: True if it is to be minimised.
        form: For a built-in objective: (options) → what the kernels know it as.
        off_grid: True if it places antennas between the grid points although L is in its hash. The baseline
            ``tdma`` then leaves the grid too.
        extra_beams: For an access scheme: how many beams it has beyond one for each group.
        variables: For an objective or an access scheme: its own variables, as a dict from each name to
            ``Fractions`` or ``Bounded``. They are optimised with the design, and both kinds of plug-in can
            read them.
        reads_design: For an objective: True if it reads the positions, the beamformer or the channel.
        warm_start: For such an objective: (system, options) → positions (M, N) from which the search also
            starts, such as those from which a move has a cost.
    """

    batched: bool = False
    grid: Callable[[System, Options], Grid | None] = lambda system, options: system.grid
    uses_L: Callable[[Options], bool] = lambda options: True
    releases_gil: Callable[[Options], bool] = lambda options: False
    work: Callable[[System, Options], float] = lambda system, options: 4e8
    check: Callable[[System, Options], None] = lambda system, options: None
    neutral: Options = field(default_factory=dict)
    lacks: tuple[str, ...] = ()
    hardware: Callable[[System], Any] | None = None
    passive: bool = False
    obstacles: Callable[[System, Any, Options], Sequence[Sequence[float]]] = lambda system, rng, options: ()
    label: str = ""
    unit: str = ""
    lower_is_better: bool = False
    form: Callable[[Options], Form | None] = lambda options: None
    off_grid: bool = False
    extra_beams: int = 0
    variables: Mapping[str, Domain] = field(default_factory=dict)
    reads_design: bool = False
    warm_start: Callable[[System, Options], Any] = lambda system, options: None

    def __post_init__(self) -> None:
        if isinstance(self.lacks, str):  # ("band") is a string, because it has no comma
            object.__setattr__(self, "lacks", (self.lacks,))


def with_traits(**traits: Any) -> Callable[[Function], Function]:
    """Return a decorator that attaches ``Traits(**traits)`` to a plug-in's function."""

    def attach(function: Function) -> Function:
        function.__dict__["traits"] = Traits(**traits)
        return function

    return attach


_PLAIN_NUMPY: dict[str, Any] = {"uses_L": lambda options: False, "releases_gil": lambda options: True}
# For an algorithm or a baseline that searches no grid and spends its time in NumPy or kernels.
GRIDLESS: dict[str, Any] = {**_PLAIN_NUMPY, "grid": lambda system, options: None}
# For a channel or an objective that takes nothing from the waveguides.
ROOM_ONLY: dict[str, Any] = {**_PLAIN_NUMPY, "hardware": lambda system: ()}

"""What a solver is given, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.model import draws
from pinchcast.model.channel import antenna_terms
from pinchcast.model.rate import rate, snr
from pinchcast.model.results import Stop
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.settings import Range

MaxIterations = Annotated[int, Range(1, 10_000)]
Tolerance = Annotated[float, Range(0, 1)]
TransmitSolver = Literal["compiled", "cvxpy"]


@dataclass(frozen=True)
class Problem:
    """One layout, as a plugged-in algorithm sees it."""

    system: System
    users: np.ndarray  # (K, 2), metres
    noise: np.ndarray  # (K,), watts
    start_positions: np.ndarray  # (M, N), metres: the random start on the grid that all solvers share
    start_beamformer: np.ndarray  # (M,), √W
    rng: np.random.Generator  # this layout's own; any other source of chance breaks reproducibility

    def terms(self, x: ArrayLike) -> np.ndarray:
        """What an antenna at x adds to the channel H[k, m]: x of shape (P,) or (M, P) → (K, M, P)."""
        points = np.asarray(x, float)
        return antenna_terms(
            self.system, self.users, np.broadcast_to(points, (self.system.M, points.shape[-1]))
        )

    def rate(self, positions: ArrayLike, beamformer: ArrayLike) -> float:
        """The multicast rate of a design in bit/s/Hz, as the model will score it."""
        channel = self.terms(positions).sum(axis=-1)
        return float(rate(snr(channel, np.asarray(beamformer), self.noise).min()))


@dataclass(frozen=True)
class Design:
    """A plugged-in algorithm's answer. The model checks and scores it."""

    positions: ArrayLike  # (M, N), metres
    beamformer: ArrayLike  # (M,), √W
    trace: Sequence[float] = ()  # the rate after each iteration; optional
    stop: Stop = Stop.CONVERGED
    fallbacks: int = 0  # inner solver failures that it worked around


@dataclass(frozen=True)
class Designs:
    """The designs for R layouts."""

    positions: np.ndarray  # (R, M, N), metres
    beamformer: np.ndarray  # (R, M), √W
    trace: np.ndarray  # (R, T), the rate after each iteration; entries past ``iterations`` mean nothing
    iterations: np.ndarray  # (R,); 0 for a design without a trace
    stop: np.ndarray  # (R,) of Stop
    fallbacks: np.ndarray  # (R,)

    @staticmethod
    def exact(positions: np.ndarray, beamformer: np.ndarray) -> "Designs":
        """Designs that took no iterations."""
        zeros = np.zeros(len(positions), np.int64)
        return Designs(positions, beamformer, np.zeros((len(zeros), 0)), zeros, zeros + Stop.EXACT, zeros)


Options = Mapping[str, Any]


@dataclass(frozen=True)
class Traits:
    """What the pipeline knows about a solver. The defaults suit a plain Python function."""

    batched: bool = False
    """It is called as f(system, layouts, **options) → Designs, not as f(problem, **options) → Design."""
    grid: Callable[[System, Options], Grid | None] = lambda system, options: system.grid
    """The grid that it searches, if any."""
    uses_L: Callable[[Options], bool] = lambda options: True
    """Whether L decides its numbers, and so belongs in the hash."""
    releases_gil: Callable[[Options], bool] = lambda options: False
    """Whether it can run on threads; otherwise it gets processes."""
    work: Callable[[System, Options], float] = lambda system, options: 4e8
    """Table entries scanned for a layout, roughly; it sets the size of a chunk."""
    check: Callable[[System, Options], None] = lambda system, options: None
    """Raises a UsageError, before anything runs, if it cannot take this system."""
    neutral: Options = field(default_factory=dict)
    """Options left out of the hash while they have these values. List every option added later."""


Solver = TypeVar("Solver", bound=Callable[..., Any])


def with_traits(**traits: Any) -> Callable[[Solver], Solver]:
    """Attach ``Traits`` to a solver."""

    def attach(function: Solver) -> Solver:
        function.__dict__["traits"] = Traits(**traits)
        return function

    return attach


# The traits of ``ao`` and ``mm``.
alternating: Callable[[Any], Any] = with_traits(
    batched=True,
    releases_gil=lambda options: options["solver"] == "compiled",
    work=lambda s, options: 20.0 * s.M * s.N * s.K * s.L if options["solver"] == "compiled" else 1e8,
)


def random_starts(system: System, layouts: Layouts, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The start that all solvers share: feasible grid indices (R, M, N) and a unit beamformer (R, M)."""
    where = (layouts.first, len(layouts))
    unit = draws.uniform(layouts.seed, draws.Stream.START_POSITIONS, *where, system.M * system.N)
    shifts = np.sort(unit.reshape(len(layouts), system.M, system.N), axis=-1) * (grid.slack(system.N) + 1)
    w = draws.complex_normal(layouts.seed, draws.Stream.START_BEAMFORMER, *where, system.M)
    w /= np.sqrt((w.real**2 + w.imag**2).sum(axis=-1, keepdims=True))
    return shifts.astype(np.int64) + grid.gap * np.arange(system.N), w

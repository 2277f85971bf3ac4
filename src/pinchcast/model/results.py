"""The scored results of a run of realizations."""

import dataclasses
import enum
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    import pandas

_ABSENT: Any = None


class Stop(enum.IntEnum):
    """Why a solver stopped."""

    CONVERGED = 0
    MAX_ITERATIONS = 1
    EXACT = 2  # nothing is left to search
    BUDGET = 3  # it spent the effort that it was given


@dataclass(frozen=True)
class Scores:
    """R layouts, their PASS designs, and what the model makes of them. Rates are in bit/s/Hz."""

    realization: np.ndarray  # (R,)
    users: np.ndarray  # (R, K, 2), metres
    noise_dbm: np.ndarray  # (R, K)
    positions: np.ndarray  # (R, M, N), metres, sorted
    beamformer: np.ndarray  # (R, M), or (R, M, G) for several groups; √W
    rate: np.ndarray  # (R,)
    user_rates: np.ndarray  # (R, K)
    bound: np.ndarray  # (R,) no feasible design exceeds it; NaN where none is proven
    trace: np.ndarray  # (R, T) the rate after each iteration; it stays at ``rate`` past ``iterations``
    iterations: np.ndarray  # (R,)
    stop: np.ndarray  # (R,) of Stop
    fallbacks: np.ndarray  # (R,) inner solver failures that were worked around
    seconds: np.ndarray  # (R,) processor time in the solver, averaged over a chunk
    misplaced_mean: np.ndarray  # (R,) the mean rate under the errors; ``rate`` if there is none
    misplaced_p5: np.ndarray  # (R,) its 5th percentile
    _: KW_ONLY
    groups: np.ndarray = _ABSENT  # (R, K) each user's group, from 0
    user_margin_mm: np.ndarray = _ABSENT  # (R,) see ``model.margins``; None unless the job has one layout
    position_margin_mm: np.ndarray = _ABSENT

    def __post_init__(self) -> None:
        _fill(self, groups=np.zeros(self.noise_dbm.shape, np.int64))


@dataclass(frozen=True)
class ArrayScores:
    """A baseline on the same R layouts."""

    rate: np.ndarray  # (R,)
    beamformer: np.ndarray  # (R, inputs), with one more axis for groups or time slots; √W
    bound: np.ndarray  # (R,) the SDR bound of digital beamforming on its antennas; NaN if it has none
    certificate: np.ndarray  # (R, K) the dual weights that prove it; they sum to 1 in each group
    fallbacks: np.ndarray  # (R,)
    seconds: np.ndarray  # (R,)
    misplaced_mean: np.ndarray = _ABSENT  # (R,) as for PASS
    misplaced_p5: np.ndarray = _ABSENT
    positions: np.ndarray = _ABSENT  # (R, M, N), or (R, slots, M, N); None unless it uses the waveguides

    def __post_init__(self) -> None:
        _fill(self, misplaced_mean=self.rate, misplaced_p5=self.rate)


def _fill(scores: Any, **defaults: np.ndarray) -> None:
    """Give absent fields their defaults, all that store format 1 could hold; the rest get no column."""
    for key in [key for key, value in vars(scores).items() if value is _ABSENT]:
        del vars(scores)[key]
    vars(scores).update({key: value for key, value in defaults.items() if key not in vars(scores)})


@dataclass(frozen=True, repr=False)
class Results(Scores):
    """``Scores``, with each baseline's beside them."""

    baselines: dict[str, ArrayScores]

    def __repr__(self) -> str:
        means = {"rate": self.rate, "bound": self.bound} | {k: v.rate for k, v in self.baselines.items()}
        if self.has_errors:
            means = {"misplaced_mean": self.misplaced_mean} | means
        shown = ", ".join(
            f"{key} {values.mean():.3f}" for key, values in means.items() if np.isfinite(values).all()
        )
        return f"<Results of {len(self.rate)} layouts; means in bit/s/Hz: {shown}>"

    @property
    def has_errors(self) -> bool:
        """Whether errors in the positions moved any rate."""
        return errors_show(self.columns())

    def columns(self) -> dict[str, np.ndarray]:
        """Every array by name; a baseline's are called ``massive_rate`` and so on."""
        own = {key: value for key, value in vars(self).items() if key != "baselines"}
        return own | {f"{name}_{k}": v for name, b in self.baselines.items() for k, v in vars(b).items()}

    def to_frame(self) -> "pandas.DataFrame":
        """One row for each realization; a cell of an array column holds that realization's array."""
        import pandas

        cells: dict[str, Any] = {k: v if v.ndim == 1 else list(v) for k, v in self.columns().items()}
        cells["trace"] = [
            row[: max(1, count)] for row, count in zip(self.trace, self.iterations, strict=True)
        ]
        cells["stop"] = [Stop(stop).name.lower() for stop in self.stop]
        return pandas.DataFrame(cells)

    @staticmethod
    def from_columns(columns: dict[str, np.ndarray], baselines: Sequence[str]) -> "Results":
        """The inverse of ``columns``."""
        arrays = {name: _take(ArrayScores, columns, f"{name}_") for name in baselines}
        return Results(**vars(_take(Scores, columns, "")), baselines=arrays)


Part = TypeVar("Part", bound=Scores | ArrayScores)


def join(parts: Sequence[Part]) -> Part:
    """Consecutive parts as one."""
    kind: Any = type(parts[0])
    return kind(**{key: _stack([vars(part)[key] for part in parts]) for key in vars(parts[0])})


def errors_show(columns: dict[str, np.ndarray]) -> bool:
    """Whether any scheme's rate under the errors differs from its rate without."""
    prefixes = (key.removesuffix("misplaced_mean") for key in columns if key.endswith("misplaced_mean"))
    return any((columns[f"{prefix}misplaced_mean"] != columns[f"{prefix}rate"]).any() for prefix in prefixes)


def widen(trace: np.ndarray, length: int) -> np.ndarray:
    """Repeat the end of traces along their last axis up to ``length``."""
    return np.pad(trace, [(0, 0)] * (trace.ndim - 1) + [(0, length - trace.shape[-1])], mode="edge")


def _stack(arrays: list) -> np.ndarray | dict[str, ArrayScores]:
    if isinstance(arrays[0], dict):
        return {name: join([each[name] for each in arrays]) for name in arrays[0]}
    if len({array.shape[1:] for array in arrays}) > 1:
        length = max(array.shape[1] for array in arrays)
        arrays = [widen(array, length) for array in arrays]
    return np.concatenate(arrays)


def _take(kind: Any, columns: dict[str, np.ndarray], prefix: str) -> Any:
    names = [each.name for each in dataclasses.fields(kind)]
    return kind(**{name: columns[prefix + name] for name in names if prefix + name in columns})

"""The scored results of a run of realizations."""

import dataclasses
import enum
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    import pandas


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
    beamformer: np.ndarray  # (R, M), √W
    rate: np.ndarray  # (R,)
    user_rates: np.ndarray  # (R, K)
    bound: np.ndarray  # (R,) no feasible design exceeds it
    trace: np.ndarray  # (R, T) the rate after each iteration; it stays at ``rate`` past ``iterations``
    iterations: np.ndarray  # (R,)
    stop: np.ndarray  # (R,) of Stop
    fallbacks: np.ndarray  # (R,) inner solver failures that were worked around
    seconds: np.ndarray  # (R,) processor time in the solver, averaged over a chunk
    misplaced_mean: np.ndarray  # (R,) the mean rate under placement error; ``rate`` if there is none
    misplaced_p5: np.ndarray  # (R,) its 5th percentile


@dataclass(frozen=True)
class ArrayScores:
    """A fixed array on the same R layouts."""

    rate: np.ndarray  # (R,)
    beamformer: np.ndarray  # (R, antennas), √W
    bound: np.ndarray  # (R,) the SDR bound of a digital array of this size
    certificate: np.ndarray  # (R, K) the dual weights that prove it
    fallbacks: np.ndarray  # (R,)
    seconds: np.ndarray  # (R,)


@dataclass(frozen=True)
class Results(Scores):
    """``Scores``, with each baseline's beside them."""

    baselines: dict[str, ArrayScores]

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
    return kind(**{field.name: columns[prefix + field.name] for field in dataclasses.fields(kind)})

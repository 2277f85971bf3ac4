"""The scored results of a run of realizations."""

import dataclasses
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from pinchcast.model.designs import OptionalVariables, Stop
from pinchcast.model.objective import Objective
from pinchcast.model.variables import VARIABLES
from pinchcast.numerals import number

if TYPE_CHECKING:
    import pandas

_ABSENT: Any = None
_VARIABLE = "variables."  # the column of a declared variable has this before its name


@dataclass(frozen=True, kw_only=True)
class Chosen(OptionalVariables):
    """The optional variables of results. They have the declared ones by name, and not as one vector."""

    variables: dict[str, np.ndarray] = _ABSENT

    def optional(self) -> dict[str, np.ndarray]:
        """Those that are given, as a design holds them."""
        declared = {"declared": np.hstack(list(self.variables.values()))} if self.variables else {}
        return super().optional() | declared


@dataclass(frozen=True)
class Scores(Chosen):
    """The part of ``Results`` that belongs to PASS. ``Results`` describes each field."""

    realization: np.ndarray
    users: np.ndarray
    noise_dbm: np.ndarray
    positions: np.ndarray
    beamformer: np.ndarray
    rate: np.ndarray
    user_rates: np.ndarray
    bound: np.ndarray
    trace: np.ndarray
    iterations: np.ndarray
    stop: np.ndarray
    fallbacks: np.ndarray
    seconds: np.ndarray
    misplaced_mean: np.ndarray
    misplaced_p5: np.ndarray
    _: KW_ONLY
    groups: np.ndarray = _ABSENT
    user_margin_mm: np.ndarray = _ABSENT
    position_margin_mm: np.ndarray = _ABSENT
    value: np.ndarray = _ABSENT
    eavesdroppers: np.ndarray = _ABSENT
    leak_rates: np.ndarray = _ABSENT
    misplaced_feasible_share: np.ndarray = _ABSENT
    eavesdropper_noise_dbm: np.ndarray = _ABSENT
    targets: np.ndarray = _ABSENT
    illumination_dbm: np.ndarray = _ABSENT
    user_heights: np.ndarray = _ABSENT
    eavesdropper_heights: np.ndarray = _ABSENT
    target_heights: np.ndarray = _ABSENT
    value_at_outage: np.ndarray = _ABSENT

    def __post_init__(self) -> None:
        _fill(self, groups=np.zeros(self.noise_dbm.shape, np.int64), value=self.rate)


@dataclass(frozen=True)
class ArrayScores(Chosen):
    """A baseline's results on R layouts. Rates are in bit/s/Hz.

    Attributes:
        rate: (R,) the multicast rate.
        beamformer: (R, inputs) in √W, with one more axis for groups or time slots. Over a band, the axis of
            the subcarriers comes before that of the inputs.
        bound: (R,) the semidefinite relaxation's bound for digital beamforming on its antennas, or NaN.
        certificate: (R, K) the dual weights that prove the bound. They sum to 1 in each group.
        fallbacks, seconds, misplaced_mean, misplaced_p5: (R,) as in ``Results``.
        value, leak_rates, decoding_order, misplaced_feasible_share: As in ``Results``.
        illumination_dbm, shares, user_powers, variables, value_at_outage: Likewise.
        positions: (R, M, N) or (R, slots, M, N) in metres; None unless it uses the waveguides.
    """

    rate: np.ndarray
    beamformer: np.ndarray
    bound: np.ndarray
    certificate: np.ndarray
    fallbacks: np.ndarray
    seconds: np.ndarray
    misplaced_mean: np.ndarray = _ABSENT
    misplaced_p5: np.ndarray = _ABSENT
    positions: np.ndarray = _ABSENT
    value: np.ndarray = _ABSENT
    leak_rates: np.ndarray = _ABSENT
    misplaced_feasible_share: np.ndarray = _ABSENT
    illumination_dbm: np.ndarray = _ABSENT
    value_at_outage: np.ndarray = _ABSENT

    def __post_init__(self) -> None:
        _fill(self, misplaced_mean=self.rate, misplaced_p5=self.rate, value=self.rate)


def _fill(scores: Any, **defaults: np.ndarray) -> None:
    """Give absent fields their defaults, which are the values that runs of older store formats imply."""
    vars(scores).update({key: value for key, value in defaults.items() if vars(scores)[key] is _ABSENT})


def present(scores: Any) -> dict[str, Any]:
    """The fields of ``Scores`` or ``ArrayScores`` that apply to a job. Each variable has its own."""
    names = sorted(vars(scores), key=lambda name: name in VARIABLES)  # the optional variables come last
    found = {name: vars(scores)[name] for name in names if vars(scores)[name] is not _ABSENT}
    variables = found.pop("variables", {})
    return found | {_VARIABLE + name: values for name, values in variables.items()}


def nested(columns: dict[str, Any]) -> dict[str, Any]:
    """The same columns, with each scheme's declared variables together in a dict."""
    found: dict[str, Any] = {}
    for key, values in columns.items():
        if is_variable(key):
            found.setdefault(key.rpartition(".")[0], {})[key.rpartition(".")[2]] = values
        else:
            found[key] = values
    return found


def is_variable(column: str) -> bool:
    """Whether a column holds a declared variable, whose name may be anything."""
    return _VARIABLE in column


@dataclass(frozen=True, repr=False)
class Results(Scores):
    """What ``simulate`` returns: R layouts, their designs and their scores. Rates are in bit/s/Hz.

    Attributes:
        realization: (R,) the number of each layout.
        users: (R, K, 2) x and y of each user in metres.
        user_heights: (R, K) in metres; None without ``user_height``.
        eavesdropper_heights: (R, E) likewise.
        target_heights: (R, T) likewise.
        noise_dbm: (R, K) each user's noise power in dBm.
        groups: (R, K) each user's multicast group, numbered from 0.
        positions: (R, M, N) x of each antenna in metres, sorted along each waveguide.
        beamformer: (R, M) complex weights in √W, or (R, M, B) for several beams, the groups' first. Over a
            band it is (R, S, M), from the lowest subcarrier.
        shares: (R, M, N) of each waveguide's power, 0 for an antenna that is off; None if they are given.
        user_powers: (R, K) in watts; None without ``power_control``.
        variables: The variables that a plug-in declares, each (R, size), by name; None if there are none.
        declared: For pinchcast's own use.
        rate: (R,) the multicast rate, which is the least of ``user_rates``.
        user_rates: (R, K) each user's rate.
        value: (R,) the objective in its own unit; NaN where no feasible design was found. For the default
            objective it equals ``rate``.
        eavesdroppers: (R, E, 2) their x and y in metres; None if there are none.
        eavesdropper_noise_dbm: (R, E) their noise powers; None if there are none, and in older stored runs.
        leak_rates: (R, E) the rate at which each eavesdropper hears the message; None if there are none.
        targets: (R, T, 2) their x and y in metres; None if there are none.
        illumination_dbm: (R, T) the power that reaches each target; None if there are none.
        decoding_order: (R, G) the messages in the order of cancellation; None unless ``access`` is "noma".
        bound: (R,) no feasible design has a better ``value``; NaN where none is proven.
        trace: (R, T) the value after each iteration. It stays at ``value`` past ``iterations``.
        iterations: (R,) how many iterations the algorithm took.
        stop: (R,) why it stopped, as values of ``Stop``.
        fallbacks: (R,) failures of an inner solver that were worked around.
        seconds: (R,) time in the solver, averaged over the layouts that were solved together.
        misplaced_mean: (R,) the mean value over the feasible draws of the errors; ``value`` without errors.
        misplaced_p5: (R,) the value that 5% of those draws fall short of.
        misplaced_feasible_share: (R,) the share of feasible draws; None without errors, and for max-min.
        value_at_outage: (R,) what all but ``outage_limit`` of the draws reach; None without that key.
        user_margin_mm: (1,) how far a user may move before 1 bit/s/Hz is lost. None unless R = 1.
        position_margin_mm: (1,) the antennas' standard deviation that loses as much. None unless R = 1.
        baselines: Each baseline's ``ArrayScores`` by name, with ``rate`` (R,), ``beamformer`` and more.
        objective: What ``value`` is: it has a ``label``, a ``unit`` and ``lower_is_better``.
    """

    baselines: dict[str, ArrayScores]
    objective: Objective = dataclasses.field(default_factory=Objective, kw_only=True)

    def __repr__(self) -> str:
        columns = {"misplaced_mean": self.misplaced_mean} if self.has_errors else {}
        columns[self.objective.column] = self.value
        columns |= {"bound": self.bound} if np.isfinite(self.bound).all() else {}
        columns |= {name: scores.value for name, scores in self.baselines.items()}
        shown = ", ".join(f"{key} {_mean_text(values)}" for key, values in columns.items())
        return f"<Results of {len(self.rate)} layouts; means{self.objective.in_unit}: {shown}>"

    @property
    def has_errors(self) -> bool:
        """Whether an error moved any rate."""
        return errors_show(self.columns())

    def columns(self) -> dict[str, np.ndarray]:
        """Every array by name; a baseline's are called ``massive_rate`` and so on."""
        own = {key: value for key, value in present(self).items() if isinstance(value, np.ndarray)}
        return own | {f"{name}_{k}": v for name, b in self.baselines.items() for k, v in present(b).items()}

    def to_frame(self) -> "pandas.DataFrame":
        """One row for each realization; a cell of an array column holds that realization's array."""
        import pandas

        cells: dict[str, Any] = {k: v if v.ndim == 1 else list(v) for k, v in self.columns().items()}
        cells["trace"] = [row[: max(1, n)] for row, n in zip(self.trace, self.iterations, strict=True)]
        cells["stop"] = [Stop(stop).name.lower() for stop in self.stop]
        return pandas.DataFrame(cells)

    @staticmethod
    def from_columns(columns: dict[str, np.ndarray], baselines: Sequence[str]) -> "Results":
        """The inverse of ``columns``."""
        columns = nested(columns)
        arrays = {name: _take(ArrayScores, columns, f"{name}_") for name in baselines}
        return Results(**vars(_take(Scores, columns, "")), baselines=arrays)


Part = TypeVar("Part", bound=Scores | ArrayScores)


def join(parts: Sequence[Part]) -> Part:
    """Join the results of consecutive runs of layouts, in order."""
    kind: Any = type(parts[0])
    fields = [present(part) for part in parts]
    return kind(**nested({key: _stack([each[key] for each in fields]) for key in fields[0]}))


def errors_show(columns: dict[str, np.ndarray]) -> bool:
    """Whether any scheme's value under the errors differs from its value without, or may be infeasible."""
    if "misplaced_feasible_share" in columns:  # a power that is held has the same value in every draw
        return True
    prefixes = (
        key.removesuffix("misplaced_mean") for key in nested(columns) if key.endswith("misplaced_mean")
    )
    plain = {each: columns.get(f"{each}value", columns[f"{each}rate"]) for each in prefixes}
    same = (np.array_equal(columns[f"{each}misplaced_mean"], plain[each], equal_nan=True) for each in plain)
    return not all(same)


def widen(trace: np.ndarray, length: int) -> np.ndarray:
    """Repeat the end of traces along their last axis up to ``length``."""
    return np.pad(trace, [(0, 0)] * (trace.ndim - 1) + [(0, length - trace.shape[-1])], mode="edge")


def _mean_text(values: np.ndarray) -> str:
    feasible = values[~np.isnan(values)]
    if len(feasible) == 0:
        return "infeasible"
    return number(feasible.mean()) + f" ({len(feasible)} feasible)" * (len(feasible) < len(values))


def _stack(arrays: list) -> np.ndarray | dict[str, ArrayScores] | Objective:
    if isinstance(arrays[0], Objective):
        return arrays[0]
    if isinstance(arrays[0], dict):
        return {name: join([each[name] for each in arrays]) for name in arrays[0]}
    if len({array.shape[1:] for array in arrays}) > 1:
        length = max(array.shape[1] for array in arrays)
        arrays = [widen(array, length) for array in arrays]
    return np.concatenate(arrays)


def _take(kind: Any, columns: dict[str, np.ndarray], prefix: str) -> Any:
    names = [each.name for each in dataclasses.fields(kind)]
    return kind(**{name: columns[prefix + name] for name in names if prefix + name in columns})

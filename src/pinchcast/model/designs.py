"""What algorithms and baselines return. The model checks and scores it."""

from __future__ import annotations  # so that help() prints ArrayLike, and not its long definition

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.model.channel import Pinched
from pinchcast.model.system import System
from pinchcast.model.variables import VARIABLES


class Stop(enum.IntEnum):
    """Why a solver stopped.

    Attributes:
        CONVERGED: An iteration gained less than the tolerance.
        MAX_ITERATIONS: It reached its limit of iterations.
        EXACT: Nothing is left to search.
        BUDGET: It spent the effort that it was given.
    """

    CONVERGED = 0
    MAX_ITERATIONS = 1
    EXACT = 2
    BUDGET = 3


@dataclass(frozen=True)
class Design:
    """What your own algorithm returns for one layout. ``Problem`` has an example.

    Attributes:
        positions: (M, N) x of each antenna in metres, on its waveguide and at least λ/2 apart.
        beamformer: (M,) complex weights in √W, or (M, G) for several groups, with ‖w‖² ≤ ``system.power``.
            Any extra beams of the access scheme are more columns, after the groups'.
            Under NOMA its columns are parallel. In the uplink, MMSE filters replace it.
            Over a band it is (S, M), with that power on each subcarrier, or one (M,) that all of them use.
        trace: ``problem.value`` after each iteration. If given, it must end at the design's value.
        stop: Why the algorithm stopped.
        fallbacks: How many failures of an inner solver it worked around.
        decoding_order: (G,) the messages in the order of cancellation, for ``access="noma"``. By default, the
            weakest group comes first on the downlink, and the strongest user in the uplink. A design that
            gives ``user_powers`` gets the order that is best for them.
        shares: (M, N) each antenna's fraction of its waveguide's power, for ``radiation="switched"`` or
            ``"adjustable"``; 0 if it is off. By default, all are on with equal fractions.
        user_powers: (K,) in watts, for ``power_control=True``. By default, each user sends at Pt.
        variables: The variables that the objective or the access scheme declares, each (size,), by name.
            By default, they are equal fractions, or the middle of their range.
    """

    positions: ArrayLike
    beamformer: ArrayLike
    trace: Sequence[float] = ()
    stop: Stop = Stop.CONVERGED
    fallbacks: int = 0
    decoding_order: ArrayLike | None = None
    shares: ArrayLike | None = None
    user_powers: ArrayLike | None = None
    variables: Mapping[str, ArrayLike] | None = None


@dataclass(frozen=True)
class Antennas:
    """What your own baseline returns for an array of fixed antennas.

    Attributes:
        points: (P, 3) x, y and height of each antenna in metres.
        chains: The number of RF chains. Each drives P/chains adjacent antennas through phase shifters.
            None makes the array fully digital.
        beamformer: (P,) or (P, B) in √W, on the downlink; see ``Problem.channel_at``. If it is None,
            pinchcast optimises it.
    """

    points: ArrayLike
    chains: int | None = None
    beamformer: ArrayLike | None = None


@dataclass(frozen=True, kw_only=True)
class OptionalVariables:
    """A field for each of ``VARIABLES``, which designs and results inherit. It is None unless it applies."""

    decoding_order: np.ndarray | Any = None
    shares: np.ndarray | Any = None
    user_powers: np.ndarray | Any = None
    declared: np.ndarray | Any = None

    def optional(self) -> dict[str, np.ndarray]:
        """Those that are given, by their names."""
        return {name: values for name in VARIABLES if (values := getattr(self, name)) is not None}


@dataclass(frozen=True)
class Variables(OptionalVariables):
    """Everything that a design chooses. Each array may have leading axes (...) for a batch of designs.

    If an optional variable applies but is None, ``chain.completed`` gives it its default.
    """

    positions: np.ndarray  # (..., M, N) in metres; (..., 0, 0) where the antennas are given
    beamformer: np.ndarray  # in √W: (..., n); (..., n, G) for several groups; (..., S, n) over a band

    @staticmethod
    def of(record: Any) -> Variables:
        """The variables of a record that has more fields, such as stored results."""
        return Variables(record.positions, record.beamformer, **record.optional())

    def replace(self, **changes: Any) -> Self:
        """The same design with other values in some fields."""
        return type(self)(**vars(self) | changes)

    @property
    def pinched(self) -> Pinched:
        """Its antennas on the waveguides."""
        return Pinched(self.positions, self.shares)

    def sorted(self) -> Self:
        """The same design with the antennas of each waveguide in the order of their positions."""
        order = self.positions.argsort(axis=-1)
        names = ["positions", *(name for name in self.optional() if VARIABLES[name].per_antenna)]
        return self.replace(**{name: np.take_along_axis(getattr(self, name), order, -1) for name in names})

    def __getitem__(self, index: Any) -> Self:
        return type(self)(**{key: each[index] for key, each in vars(self).items() if each is not None})

    def for_batch(self, system: System, batch: tuple[int, ...]) -> Variables:
        """The same design, with these leading axes in every field."""
        fields = self._fields(system)
        return Variables(**{k: np.broadcast_to(v, batch + v.shape[-own:]) for k, v, own in fields})

    def for_draws(self, system: System) -> Variables:
        """The same design for channels that have one more axis, for the draws, after those of the batch."""
        fields = self._fields(system)
        return Variables(**{k: np.expand_dims(v, -own - 1) if v.ndim > own else v for k, v, own in fields})

    def _fields(self, system: System) -> list[tuple[str, np.ndarray, int]]:
        """Each variable's name, its values, and the number of their axes without the batch's."""
        own = {name: VARIABLES[name].axes.count(",") + 1 for name in self.optional()}
        own |= {"positions": 2, "beamformer": len(system.beamformer_shape(0))}
        return [(name, getattr(self, name), axes) for name, axes in own.items()]

    def at(self, positions: np.ndarray) -> Self:
        """The same design with other positions."""
        return self.replace(positions=positions)

    def beams(self, system: System) -> np.ndarray:
        """The beamformer with one column for each beam, also if there is only one; shape (..., n, B)."""
        return self.beamformer[..., None] if system.beam_count == 1 else self.beamformer


AnyDesigns = TypeVar("AnyDesigns", bound=Variables)


def no_positions(count: int) -> np.ndarray:
    """The positions of this many designs that choose none."""
    return np.zeros((count, 0, 0))


@dataclass(frozen=True)
class Designs(Variables):
    """The designs for R layouts, which a batched algorithm returns.

    Attributes:
        positions: (R, M, N) in metres.
        beamformer: (R, M) or (R, M, G) in √W.
        trace: (R, T) the value after each iteration. Entries past ``iterations`` are ignored.
        iterations: (R,) the length of each trace; 0 for a design without one.
        stop: (R,) values of ``Stop``.
        fallbacks: (R,) failures of an inner solver that were worked around.
        decoding_order: (R, G) as in ``Design``; it is optional.
        shares: (R, M, N) likewise.
        user_powers: (R, K) likewise.
        declared: (R, size) likewise: the declared ``variables``, one after the other.
    """

    trace: np.ndarray
    iterations: np.ndarray
    stop: np.ndarray
    fallbacks: np.ndarray

    @staticmethod
    def exact(positions: np.ndarray, beamformer: np.ndarray, fallbacks: np.ndarray | int = 0) -> Designs:
        """Designs that took no iterations."""
        zeros = np.zeros(len(positions), np.int64)
        trace, stop = np.zeros((len(zeros), 0)), zeros + Stop.EXACT
        return Designs(positions, beamformer, trace, iterations=zeros, stop=stop, fallbacks=zeros + fallbacks)

    @staticmethod
    def untraced(designs: Variables, fallbacks: np.ndarray | int = 0) -> Designs:
        """The same for designs that may have optional variables."""
        return Designs.exact(designs.positions, designs.beamformer, fallbacks).with_variables(designs)

    @staticmethod
    def traced(design: Variables, trace: np.ndarray, stop: Stop, fallbacks: int = 0) -> Designs:
        """A batch of one design, with the trace (T,) of its search."""
        counts = (np.array([each], np.int64) for each in (len(trace), stop, fallbacks))
        return Designs(design.positions, design.beamformer, trace[None], *counts, **design.optional())

    def with_variables(self, other: Variables) -> Designs:
        """The same record of the search, with the variables of another design."""
        return self.replace(**vars(Variables.of(other)))

    def ending_at(self, values: np.ndarray) -> Designs:
        """The same designs, whose last iteration has improved them to ``values`` (R,)."""
        is_last = np.arange(self.trace.shape[1]) == self.iterations[:, None] - 1
        return self.replace(trace=np.where(is_last, values[:, None], self.trace))

    @staticmethod
    def joined(parts: Sequence[Designs]) -> Designs:
        """Join the designs of consecutive runs of layouts, in order."""
        if len(parts) == 1:
            return parts[0]
        length = max(part.trace.shape[1] for part in parts)
        padded = [vars(part) | {"trace": _with_zeros(part.trace, length)} for part in parts]
        given = (key for key, each in padded[0].items() if each is not None)
        return Designs(**{key: np.concatenate([part[key] for part in padded]) for key in given})

    @staticmethod
    def best(candidates: Sequence[Designs], merits: Sequence[np.ndarray]) -> Designs:
        """For each layout, the first design with the highest merit."""
        winners = np.argmax(merits, axis=0)
        return Designs.joined(candidates)[winners * len(winners) + np.arange(len(winners))]


def _with_zeros(trace: np.ndarray, length: int) -> np.ndarray:
    """Traces (R, T) that are filled up to this length. ``np.pad`` takes longer than a quick algorithm."""
    return np.concatenate([trace, np.zeros((len(trace), length - trace.shape[1]))], axis=1)


def no_designs(system: System) -> Designs:
    """The PASS designs for no layouts."""
    beamformer = np.zeros((0, *system.beamformer_shape(system.M)), complex)
    return Designs.exact(np.zeros((0, system.M, system.N)), beamformer)


@dataclass(frozen=True)
class Turns:
    """Time division (TDMA): PASS serves some users in each time slot, and is placed anew for each slot."""

    designs: Sequence[Designs]  # for each slot, with one message

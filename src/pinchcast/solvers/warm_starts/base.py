"""What a warm start declares: when it applies, its simpler problem, and the way back from that design.

A problem has K users in G groups, E eavesdroppers and T targets. Its beamformer has n rows and B beams.
``LowerPower`` is here too, as the shortest example, and because most simpler problems use it themselves.
"""

import abc
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinchcast.model.chain import completed, merits_of
from pinchcast.model.channel import channel_of
from pinchcast.model.designs import Designs, Variables
from pinchcast.model.objective import LeastPower, MaxMin, Objective
from pinchcast.model.system import AccessRule, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.general.score import TINY, Candidate, SmoothScore
from pinchcast.solvers.plan import Plan, Search

OnChannel = tuple[Designs, np.ndarray]  # a batch of one design, and its channel (1, K + E + T, n)
_MERGING_EXPONENT = 8  # the soft-min exponent p that ranks merged beams, if none of them is feasible


@dataclass(frozen=True)
class Simpler:
    """A simpler problem for one layout. It has K' + E' + T' receivers and B' beams; the original has B."""

    system: System
    layout: Layouts
    receivers: np.ndarray  # (K' + E' + T',) the rows of the original channel that it has
    mixes: np.ndarray  # (V, B', B): V ways to form the original beams from its own; the best is taken
    warm_starts: tuple[type, ...] | None = None  # the only classes that it tries itself; None allows all
    search: Search | None = None  # replaces the search that its plan would choose

    def replace(self, **changes: Any) -> "Simpler":
        """The same problem with other values in some fields."""
        return dataclasses.replace(self, **changes)

    @property
    def key(self) -> tuple[Any, ...]:
        """Everything that decides its design, so that it is solved only once."""
        layout, objective = self.layout, self.layout.objective
        arrays = (layout.receivers.users, layout.receivers.noise_dbm, layout.labels)
        goal = objective.form or objective.function, objective.constrained, layout.first, layout.seed
        return self.system, goal, self.warm_starts, self.search, *(each.tobytes() for each in arrays)


@dataclass(frozen=True)
class Continuation:
    """When a search needs a warm start from a lower power. Each step solves the whole problem once more."""

    highest_snr: float  # it does above this mean SNR
    step_db: float = 20.0  # the power is lower by so much


@dataclass(frozen=True)
class Original:
    """The problem that needs warm starts, for one layout."""

    system: System
    layout: Layouts
    snr: np.ndarray  # (K + E + T, RF chains) roughly what each chain could give each receiver at Pt
    continuation: Continuation
    solver: Callable[[Simpler], Designs]
    solved: dict[Any, Designs]  # the simpler problems so far, by their keys; those problems share it
    channel: np.ndarray | None = None  # (1, K + E + T, n) if the antennas are given

    def solve(self, simpler: Simpler) -> OnChannel:
        """A simpler problem's design, and its channel to the original receivers. Nothing is solved twice."""
        if (key := simpler.key) not in self.solved:
            self.solved[key] = self.solver(simpler)
        if self.channel is not None:
            return self.solved[key], self.channel
        return self.solved[key], channel_of(self.system, self.layout.receivers, self.solved[key].pinched)

    @property
    def user_snr(self) -> np.ndarray:
        """Roughly each user's SNR if it were served alone; shape (K,)."""
        return self.snr[: self.layout.users.shape[1]].sum(axis=-1)

    def changed(self, objective: Objective | None = None, **keys: Any) -> Simpler:
        """The problem with the same receivers and beams, but another objective or other keys."""
        layout = dataclasses.replace(self.layout, objective=objective or self.layout.objective)
        system, mixes = dataclasses.replace(self.system, **keys), np.eye(self.system.beam_count)[None]
        is_read = isinstance(system.access, AccessRule) or (objective is None and not layout.objective.form)
        if system.declared and not is_read:
            system = dataclasses.replace(system, declared=())
        return Simpler(system, layout, np.arange(len(self.snr)), mixes)

    def serving(self, messages: np.ndarray, objective: Objective) -> Simpler:
        """The problem of the users who want these messages, without any other receivers."""
        wanted = self.layout.labels[0, :, None] == messages
        users = np.flatnonzero(wanted.any(axis=1))
        groups = wanted[None, users].argmax(axis=-1) if len(messages) > 1 else None
        layout = dataclasses.replace(self.layout.only(users[None]), groups=groups, objective=objective)
        mixes = np.eye(self.system.beam_count)[None, messages]
        return Simpler(with_users(self.system, len(users), len(messages)), layout, users, mixes)


@functools.lru_cache(maxsize=64)  # checking the keys of a new system takes as long as a short search
def with_users(system: System, K: int, G: int) -> System:
    """The system with these users alone. A layout has its own noise, so the system's need not fit."""
    alone: dict[str, Any] = {"eavesdroppers": 0, "targets": 0, "illumination_dbm": None, "noise_dbm": 0.0}
    return dataclasses.replace(system, K=K, G=G, declared=(), **alone)


class WarmStart(abc.ABC):
    """One way to simplify a problem."""

    @abc.abstractmethod
    def applies(self, plan: Plan) -> bool:
        """Whether a problem with this plan tries it."""

    @abc.abstractmethod
    def problems(self, original: Original) -> Iterator[Simpler]:
        """Its simpler problems for one layout. There is usually one, and none if it would not be simpler."""

    def prepare(self, layouts: Layouts, originals: Sequence[Original]) -> None:  # noqa: B027
        """It may solve the simpler problems of all these layouts in one call, which is quicker.

        Their designs go into ``Original.solved``. Any others are solved one by one when they are needed.
        """

    def mapped_back(self, original: Original, simpler: Simpler, design: Designs, H: np.ndarray) -> Designs:
        """A simpler problem's design as one for the original, whose channel is H (1, K + E + T, n)."""
        system, layout, order = original.system, original.layout, None
        own = design.beams(simpler.system) * np.sqrt(system.power / simpler.system.power)
        beams = own @ simpler.mixes
        if len(beams) > 1:  # merged beams may add up to another power
            beams *= np.linalg.norm(own) / np.maximum(np.linalg.norm(beams, axis=(1, 2), keepdims=True), TINY)
            ways = Variables(design.positions.repeat(len(beams), axis=0), system.beamformer_of(beams))
            score = SmoothScore(Candidate(system, layout, ways[0], H[0]))
            ranks = score(H[0], ways, _MERGING_EXPONENT), merits_of(system, layout, H[0], ways)
            beams = beams[None, np.lexsort(ranks)[-1]]
        elif design.decoding_order is not None and simpler.system.G == system.G:
            order = np.abs(simpler.mixes[0]).argmax(axis=1)[design.decoding_order]
        return design.replace(beamformer=system.beamformer_of(beams), decoding_order=order)

    def designs(self, original: Original) -> Iterator[OnChannel]:
        """The completed designs that it gives the original problem, each with its channel.

        A design keeps the trace of its own search only if that had the same objective.
        """
        for simpler in self.problems(original):
            design, channel = original.solve(simpler)
            design = self.mapped_back(original, simpler, design, channel)
            if simpler.layout.objective is not original.layout.objective:
                design = design.replace(iterations=np.zeros(1, np.int64))
            yield completed(original.system, original.layout, channel, design), channel


class LowerPower(WarmStart):
    """SNR continuation: the same problem at a lower power. At a high SNR, deep nulls stall a search."""

    LOWEST_DBM = -100.0

    def applies(self, plan: Plan) -> bool:
        if plan.unsupported == "combining":  # the other objectives start from max-min, which does this
            return plan.objective.form == MaxMin()
        scales_with_power = not (plan.objective.constrained or isinstance(plan.objective.form, LeastPower))
        return plan.unsupported in (None, "access") and scales_with_power

    def problems(self, original: Original) -> Iterator[Simpler]:
        lower = original.system.Pt_dbm - original.continuation.step_db
        if original.user_snr.mean() > original.continuation.highest_snr and lower >= self.LOWEST_DBM:
            yield original.changed(Pt_dbm=lower).replace(warm_starts=ONLY_LOWER_POWER)


ONLY_LOWER_POWER = (LowerPower,)  # for a simpler problem whose other warm starts the original tries itself

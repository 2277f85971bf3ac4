"""The simpler problems that a plan names as starts, and how their designs serve the original problem."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.access.uplink import dual_powers
from pinchcast.model.chain import completed, merits_of
from pinchcast.model.designs import Designs, Variables, no_positions
from pinchcast.model.objective import LeastPower, Objective, WeightedSum
from pinchcast.model.rate import in_turns, rate, sinr_for
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.objectives import power, sum_rate
from pinchcast.solvers.general.tuning import best_index
from pinchcast.solvers.plan import Start
from pinchcast.solvers.shared.penalties import with_penalties

POWER_STEP_DB = 20.0  # by which the power of the simpler problem is lower
_LOWEST_POWER_DBM = -100.0
_ONLY_LOWER_POWER = (Start.LOWER_POWER,)  # for a problem whose other starts the original one tries itself
_PHASES = np.exp(2j * np.pi * np.arange(8) / 8)  # at which one beam may join another
_LEAST_SINR, _TINY = 1e-9, 1e-150


@dataclass(frozen=True)
class Simpler:
    """A simpler problem for one layout."""

    system: System
    layout: Layouts
    receivers: np.ndarray  # the rows of the original channel that it has
    mixes: np.ndarray  # (V, its beams, the original beams): V ways to form the original beams from its own
    starts: tuple[Start, ...] = tuple(Start)  # those of its own plan that it tries

    def embedded(self, system: System, layout: Layouts, channel: np.ndarray, design: Designs) -> Designs:
        """Its design as a completed one for the original problem on its ``channel`` (1, K + E + T, n)."""
        own = design.beams(self.system) * np.sqrt(system.power / self.system.power)
        beams, order = own @ self.mixes, None
        if len(beams) > 1:  # merged beams may add up to more power
            beams *= np.linalg.norm(own) / np.maximum(
                np.linalg.norm(beams, axis=(1, 2), keepdims=True), _TINY
            )
            ways = Variables(no_positions(len(beams)), system.beamformer_of(beams))
            beams = beams[None, best_index(system, layout, channel[0], ways)]
        elif design.decoding_order is not None and (self.system.G, self.system.access) == (
            system.G,
            system.access,
        ):
            order = np.abs(self.mixes[0]).argmax(axis=1)[design.decoding_order]
        design = dataclasses.replace(design, beamformer=system.beamformer_of(beams), decoding_order=order)
        if self.system.link != system.link:
            powers = dual_powers(channel[0] / np.sqrt(layout.noise.T), beams[0])
            design = dataclasses.replace(design, user_powers=powers[None])
        return completed(system, layout, channel, design)


def known_designs(
    starts: Iterable[Start],
    system: System,
    layout: Layouts,
    snr: np.ndarray,
    easy_snr: float,
    solve: Callable[[Simpler], tuple[Designs, np.ndarray]],
) -> Iterator[Designs]:
    """The design of each start, for one layout. ``solve`` also gives its channel in the original problem.

    ``snr`` (K + E + T, chains) is roughly what each RF chain could give each receiver at the full power.
    Below ``easy_snr``, a search needs no help from a lower power.
    """
    sinr = in_turns(np.maximum(snr[: layout.users.shape[1]].sum(axis=-1), _TINY))  # a first guess
    for start in starts:
        if simpler := _problem(start, system, layout, snr, easy_snr, sinr):
            design, channel = solve(simpler)
            yield simpler.embedded(system, layout, channel, design)
            if system.targets and simpler.layout.objective.is_least_rate:
                heard = channel[:, simpler.receivers]
                sinr = sinr_for(merits_of(simpler.system, simpler.layout, heard, design)[0])


def _problem(
    start: Start, system: System, layout: Layouts, snr: np.ndarray, easy_snr: float, sinr: np.ndarray
) -> Simpler | None:
    """The problem of a start; None where it would not be simpler. ``sinr`` is about the users' least."""
    K, G, beams, objective = layout.users.shape[1], system.G, np.eye(system.beam_count), layout.objective
    same = Simpler(system, layout, np.arange(len(snr)), beams[None])

    def but(objective: Objective = objective, mixes: np.ndarray = same.mixes, **keys: Any) -> Simpler:
        changed = dataclasses.replace(system, **keys), dataclasses.replace(layout, objective=objective)
        return Simpler(*changed, same.receivers, mixes)

    match start:
        case Start.MAX_MIN:  # the groups go by their first users, as in a job for max-min
            messages = range(G) if system.divided else dict.fromkeys(layout.labels[0])
            return _serving(system, layout, np.array([*messages]), Objective())
        case Start.FEWER_GROUPS:
            return _fewer_groups(system, layout, snr[:K])
        case Start.LOWER_POWER:
            lower = system.Pt_dbm - POWER_STEP_DB
            if snr[:K].sum(axis=-1).mean() > easy_snr and lower >= _LOWEST_POWER_DBM:
                return dataclasses.replace(but(Pt_dbm=lower), starts=_ONLY_LOWER_POWER)
        case Start.PENALTIES:
            if penalised := with_penalties(system, layout, snr[:K].sum(axis=-1)):
                return dataclasses.replace(but(penalised), starts=_ONLY_LOWER_POWER)
        case Start.EQUAL_RATES if isinstance(objective.form, WeightedSum):
            return but(_sum_rate(objective.form.weights, float(np.min(objective.form.floor))))
        case Start.EQUAL_RATES:
            return but(_least_power(layout))
        case Start.PLAINER_SHARES:
            return but(radiation=plainer_radiation(system))
        case Start.FULL_POWER:
            return but(
                Objective() if isinstance(objective.form, LeastPower) else objective, power_control=False
            )
        case Start.DOWNLINK:
            return but(link="downlink", access="sdma", power_control=False, G=int(G))
        case Start.SDMA:
            return but(mixes=beams[None, :G], access="sdma")
        case Start.NOMA:
            return but(mixes=beams[[[-1, 1], [0, -1]]], access="noma")
        case Start.ONE_MESSAGE:  # all groups get the beam, or else an extra beam does
            together = dataclasses.replace(layout, groups=None)
            one = _serving(
                dataclasses.replace(system, access="sdma"), together, np.zeros(1, int), Objective()
            )
            return dataclasses.replace(
                one, mixes=np.vstack([beams[:G].sum(axis=0) / G**0.5, beams[G:]])[:, None]
            )
        case Start.NO_TARGETS:
            if objective.form is None:  # a plug-in may need them
                return _problem(Start.MAX_MIN, system, layout, snr, easy_snr, sinr)
            free = but(dataclasses.replace(objective, constrained=False), targets=0, illumination_dbm=None)
            return Simpler(
                free.system, free.layout.without_targets(), np.arange(layout.listeners), same.mixes
            )
        case Start.TARGETS_IN_GROUPS:
            return _targets_as_users(system, layout, sinr, alone=False)
        case Start.TARGETS_ALONE if system.targets <= snr.shape[1] and system.combining == "multiplex":
            return _targets_as_users(system, layout, sinr, alone=True)
    return None


def plainer_radiation(system: System) -> Literal["switched", "equal"]:
    """The kind of antenna whose designs are a special case of this system's."""
    return "switched" if system.radiation == "adjustable" else "equal"


def _sum_rate(weights: tuple[float, ...] | None, floor: float = 0.0) -> Objective:
    listed = None if weights is None else list(weights)
    return Objective(
        "sum_rate", lambda each: sum_rate.value(each, listed, floor), WeightedSum(weights, floor)
    )


def _least_power(layout: Layouts) -> Objective:
    """The least power at which every user has the highest of the rates that the layout's objective asks."""
    form = layout.objective.form
    assert isinstance(form, LeastPower)
    highest = float(np.max(form.rate))
    return Objective(
        "power", lambda each: power.value(each, highest), LeastPower(highest), lower_is_better=True
    )


def _targets_as_users(system: System, layout: Layouts, sinr: np.ndarray, alone: bool) -> Simpler:
    """A target's noise is set so that it has its illumination if it has the users' ``sinr``."""
    K, G, T, groups = layout.users.shape[1], system.G, system.targets, layout.labels[0]
    rows = np.r_[:K, layout.listeners : layout.listeners + T]
    everyone = dataclasses.replace(layout.receivers, groups=None).only(rows[None])
    objective, noise_dbm = Objective(), everyone.noise_dbm.copy()
    if isinstance(form := layout.objective.form, LeastPower):
        objective, sinr = _least_power(layout), sinr_for(np.max(form.rate))
    if system.illumination_dbm is not None:
        noise_dbm[0, K:] = system.illumination_dbm - 10 * np.log10(np.maximum(sinr, _LEAST_SINR))
    beams = np.eye(G, dtype=complex)
    if alone:
        joined = G + np.arange(T)
        merges = [
            np.tile(phase * beam, (T, 1)) for phase in _PHASES for beam in (*beams, beams.sum(0) / G**0.5)
        ]
        mixes = np.array([np.vstack([beams, merge]) for merge in merges])
    else:
        distances = np.linalg.norm(everyone.users[0, K:, None] - everyone.users[0, :K], axis=-1)
        joined, mixes = groups[distances.argmin(axis=1)], beams[None]
    count = mixes.shape[1]
    labels = np.append(groups, joined)[None] if count > 1 else None
    served = dataclasses.replace(everyone, noise_dbm=noise_dbm, groups=labels, objective=objective)
    return Simpler(_with_users(system, K + T, count), served, rows, mixes)


def _fewer_groups(system: System, layout: Layouts, snr: np.ndarray) -> Simpler | None:
    """Give each RF chain the group that it can serve best. If all chains form one beam, one group is left."""
    from scipy.optimize import linear_sum_assignment

    if access_of(system).directions == 1:
        snr = snr.sum(axis=-1, keepdims=True)
    if snr.shape[1] >= system.G:
        return None
    form = layout.objective.form
    weights = np.broadcast_to((isinstance(form, WeightedSum) and form.weights) or 1.0, system.G)
    group_snr = np.array([snr[layout.labels[0] == group].min(axis=0) for group in range(system.G)])
    chosen, _ = linear_sum_assignment(weights[:, None] * rate(group_snr), maximize=True)
    objective = _sum_rate(tuple(weights[chosen].tolist()))
    return dataclasses.replace(_serving(system, layout, chosen, objective), starts=tuple(Start))


def _serving(system: System, layout: Layouts, messages: np.ndarray, objective: Objective) -> Simpler:
    """The problem of the users who want these messages, without other receivers."""
    wanted = layout.labels[0, :, None] == messages
    users = np.flatnonzero(wanted.any(axis=1))
    groups = wanted[None, users].argmax(axis=-1) if len(messages) > 1 else None
    served = dataclasses.replace(layout.only(users[None]), groups=groups, objective=objective)
    mixes = np.eye(system.beam_count)[None, messages]
    return Simpler(_with_users(system, len(users), len(messages)), served, users, mixes, _ONLY_LOWER_POWER)


def _with_users(system: System, K: int, G: int) -> System:
    """The system with these users alone. A layout has its own noise, so the system's need not fit."""
    return dataclasses.replace(
        system, K=K, G=G, eavesdroppers=0, targets=0, illumination_dbm=None, noise_dbm=0.0
    )

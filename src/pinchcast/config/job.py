"""A job: everything that decides the numbers of one run."""

import copy
import dataclasses
import functools
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from pinchcast.config import plugins
from pinchcast.config.hints import hints
from pinchcast.config.plugins import Plugin
from pinchcast.errors import UsageError
from pinchcast.formats.userfile import UsersFile
from pinchcast.model.domains import declarations
from pinchcast.model.feasibility import position_fault
from pinchcast.model.links import Channel
from pinchcast.model.objective import LeastPower, Objective
from pinchcast.model.system import AccessRule, System
from pinchcast.model.users import Errors, Layouts, check_heights, given_layouts, sample_layouts
from pinchcast.settings import Count, Range, Seed, check_fields, describe, finite_array, setting, values_of
from pinchcast.solvers.plan import general_keys

LINE_OF_SIGHT = "pinchcast.channels.los.factor"
MIN_RATE = "pinchcast.objectives.min_rate.value"
_FEWEST_IN_OUTAGE = 5  # of the scoring draws; fewer would say little about the value at the limit
log = logging.getLogger("pinchcast")


@dataclass(frozen=True)
class Sampling:
    """The Monte Carlo settings."""

    realizations: Count = setting(
        1000, "number of Monte Carlo layouts; a layout is one set of user positions", neutral=False
    )
    seed: Seed = setting(0, "random seed of the layouts and of the algorithms", neutral=False)
    position_error_mm: Annotated[float, Range(0, 1e4)] = setting(
        0.0, "standard deviation of a Gaussian error in each antenna's position, mm"
    )
    position_error_draws: Annotated[int, Range(1, 10**5)] = setting(
        200, "number of samples of all errors on which each design is evaluated", neutral=False
    )
    user_error_mm: Annotated[float, Range(0, 1e4)] = setting(
        0.0, "standard deviation of the error in each user's x and y, mm"
    )
    robust: bool = setting(False, "optimise the mean of the objective under the errors")
    retune: bool = setting(
        False, "optimise the beamformer again on each true channel; the antennas do not move"
    )
    csi: Literal["perfect", "los", "statistical"] = setting(
        "perfect",
        "what the designer knows of the channel: perfect (all of it), los (only the line-of-sight model), "
        "or statistical (its distribution)",
    )
    origin: Literal["feed", "centre"] = setting(
        "feed", "where x = 0 is in a users file: feed (the left end of the room), or centre"
    )
    channel_error: Annotated[float, Range(0, 0.999999)] = setting(
        0.0, "channel estimation error, as a fraction of each link's power"
    )
    outage_limit: Annotated[float, Range(0.001, 0.5)] | None = setting(
        None,
        "allowed outage probability: with robust=true or csi=statistical, optimise this quantile of the "
        "objective, not its mean",
    )

    def __post_init__(self) -> None:
        check_fields(self)
        if (limit := self.outage_limit) is None:
            return
        if not self.robust and self.csi != "statistical":
            raise UsageError(
                f"outage_limit={limit:g} needs a design under uncertainty: set robust=true with an error "
                "such as user_error_mm=5, or csi=statistical. To measure the outage of any design, use "
                "target_rate."
            )
        if limit * self.position_error_draws < _FEWEST_IN_OUTAGE:
            raise UsageError(
                f"outage_limit={limit:g} is too small to estimate from {self.position_error_draws} draws: "
                f"set position_error_draws={math.ceil(_FEWEST_IN_OUTAGE / limit)} or more."
            )

    @property
    def errors(self) -> Errors:
        """The errors in metres, as the model takes them. If all are zero, ``robust`` has no effect."""
        errors = Errors(
            position=self.position_error_mm / 1000,
            user=self.user_error_mm / 1000,
            retune=self.retune,
            channel=self.channel_error,
        )
        return dataclasses.replace(errors, robust=self.robust and bool(errors))


def users_of(users: UsersFile, layouts: slice) -> UsersFile:
    """Some layouts of a users file."""
    arrays: dict[str, Any] = {k: v[layouts] for k, v in vars(users).items() if isinstance(v, np.ndarray)}
    return dataclasses.replace(users, **arrays)


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """One system, channel and objective, one algorithm and its baselines, over a set of layouts."""

    system: System
    algorithm: Plugin
    channel: Plugin
    objective: Plugin
    access: Plugin | None = None  # the user's own scheme; the system names a built-in one
    baselines: tuple[Plugin, ...]
    sampling: Sampling
    users: UsersFile | None = None  # exactly ``realizations`` layouts, as the file has them; None draws them

    def __post_init__(self) -> None:
        object.__setattr__(self, "system", self._implied_system())
        self._refuse_over_a_band()
        self._refuse_what_it_lacks()
        for plugin in self.plugins:
            plugin.traits.check(self.system, plugin.options)
            if plugin.kind in ("algo", "baseline"):
                plugin.traits.grid(self.system, plugin.options)
            for name in plugin.unused_traits:
                log.warning("The trait %s has no effect on %s: remove it from with_traits.", name, plugin)
        if self.sampling.origin != "feed" and self.users is None:
            raise UsageError(
                f"origin={self.sampling.origin} says how to read a users file: give users=, or drop it."
            )
        if self.system.user_height == "file":
            check_heights(self.system, self.users.z if self.users else None)
        needs_one_design = self.goal.reads_design or self.system.declared or self.sampling.outage_limit
        for baseline in self.baselines:
            if "design" in baseline.traits.lacks and needs_one_design:
                raise UsageError(
                    f"{baseline} has no single design, but one for each time slot. So it cannot be used with "
                    "an outage_limit, or with a plug-in that reads the design or adds variables to it: use "
                    "baseline=uniform or a fixed array."
                )
            replaces_beamformer = self.sampling.robust or self.sampling.retune or self.on_draws
            if "retune" in baseline.traits.lacks and replaces_beamformer:
                raise UsageError(
                    f"{baseline} has its own beamformer, which robust=true, retune=true and csi=statistical "
                    "would replace: drop those keys, or use another baseline."
                )
        for hint in hints(self.system, self.algorithm, self.goal):
            log.warning("%s", hint)

    def _implied_system(self) -> System:
        """The system as it is stored and hashed. The least power is sought from one reference power."""
        system, users = self.system, self.users
        if own := self.access:
            rule = AccessRule(own.name, own.call, own.traits.extra_beams)
            system = dataclasses.replace(system, access=rule)
        if system.link == "uplink":
            if users and users.noise_dbm is not None and np.ptp(users.noise_dbm, axis=1).any():
                raise UsageError(
                    "In link=uplink the noise is that of the receiver, so it cannot differ by user: "
                    "drop the users' noise_dbm column."
                )
            if users and users.groups is not None and (users.groups != np.arange(system.K)).any():
                raise UsageError("In link=uplink each user has its own message: drop the users' groups.")
            system = dataclasses.replace(system, G=system.K)  # the same G, as a plain number
        declaring = (each.traits.variables for each in (self.access, self.objective) if each)
        system = dataclasses.replace(system, declared=declarations(system, *declaring))
        if self.least_power and system.Pt_dbm != System.Pt_dbm:
            log.warning("Pt_dbm=%g has no effect, because %s finds the power.", system.Pt_dbm, self.objective)
            system = dataclasses.replace(system, Pt_dbm=System.Pt_dbm)
        return system

    @functools.cached_property
    def goal(self) -> Objective:
        """The objective as the model and the reports take it, with its label, unit and direction."""
        plugin, traits = self.objective, self.objective.traits
        return Objective(
            name=plugin.name,
            function=plugin.call,
            form=traits.form(plugin.options),
            label=traits.label or plugin.name,
            unit=traits.unit,
            lower_is_better=traits.lower_is_better,
            constrained=self.system.illumination_dbm is not None,
            reads_design=traits.reads_design,
            warm_start=self._warm_start(),
        ).titled(self.system.link, plugin.options.get("weights") is not None)

    def _warm_start(self) -> tuple[tuple[float, ...], ...] | None:
        """The checked positions that the objective names as a warm start."""
        plugin = self.objective
        if (given := plugin.traits.warm_start(self.system, plugin.options)) is None:
            return None
        if not plugin.traits.reads_design:
            raise UsageError(f"{plugin} has a warm_start for its positions: set reads_design=True too.")
        x = np.sort(np.atleast_2d(finite_array(f"The warm_start of {plugin}", given, float)))
        if fault := position_fault(self.system, x[None]):
            raise UsageError(f"The warm_start of {plugin} is not feasible: {fault}. Move that antenna.")
        return tuple(map(tuple, x.tolist()))

    @property
    def max_min(self) -> bool:
        """Whether the objective is the least rate without a constraint, as in the paper."""
        return self.objective.target == MIN_RATE and self.system.illumination_dbm is None

    @property
    def least_power(self) -> bool:
        """Whether the objective is the least power."""
        return isinstance(self.goal.form, LeastPower)

    @property
    def baseline_names(self) -> tuple[str, ...]:
        """The names of the baselines, in their order."""
        return tuple(plugin.name for plugin in self.baselines)

    @property
    def plugins(self) -> tuple[Plugin, ...]:
        """The algorithm, the channel, the objective, any own access scheme, and the baselines."""
        return (*self.single_plugins, *self.baselines)

    @property
    def single_plugins(self) -> tuple[Plugin, ...]:
        """All but the baselines."""
        return (self.algorithm, self.channel, self.objective, *filter(None, [self.access]))

    @property
    def code(self) -> str:
        """One fingerprint for all plug-ins; for built-in ones alone, it is ``provenance.numerical_code``."""
        pieces = (piece for plugin in self.plugins for piece in plugin.code.split("+"))
        return "+".join(dict.fromkeys(pieces))

    @property
    def line_of_sight(self) -> bool:
        """Whether the channel is pure line of sight, as in the paper."""
        return self.channel.target == LINE_OF_SIGHT

    @property
    def imperfect_csi(self) -> bool:
        """Whether designs do not see the draw of a channel other than line of sight."""
        return self.sampling.csi != "perfect" and not self.line_of_sight

    @property
    def on_draws(self) -> str:
        """The key that asks for designs on draws, as one types it; empty if there is nothing to draw."""
        if self.sampling.csi == "statistical" and not self.line_of_sight:
            return "csi=statistical"
        return "robust=true" if self.sampling.errors.robust else ""

    @property
    def errors(self) -> Errors:
        """The errors as the model takes them. Without draws, an outage limit has no effect."""
        limit = self.sampling.outage_limit if self.on_draws else None
        return dataclasses.replace(self.sampling.errors, outage_limit=limit)

    def with_layouts(self, count: int, users: UsersFile | None = None) -> "Job":
        """The same job with another ``realizations``, from its own users file or from ``users``."""
        users, job = users or self.users, copy.copy(self)  # a copy is not checked, and so repeats no warning
        sampling = dataclasses.replace(self.sampling, realizations=count)
        vars(job).update(sampling=sampling, users=users and users_of(users, slice(count)))
        return job

    def given_users(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The users file's positions in the room's coordinates; shape (R, K, 2), or 3 with heights."""
        assert self.users is not None
        shift = self.system.Dx / 2 if self.sampling.origin == "centre" else 0.0
        places = users_of(self.users, slice(start, stop)).places
        return places + np.array([shift, 0.0, 0.0])[: places.shape[-1]]

    def layouts(self, start: int, stop: int) -> Layouts:
        """Realizations ``start`` to ``stop``, with their channel, errors and objective."""
        system, seed, users = self.system, self.sampling.seed, self.users
        if users is None:
            layouts = sample_layouts(system, stop - start, seed, start)
        else:
            users, xy = users_of(users, slice(start, stop)), self.given_users(start, stop)
            layouts = given_layouts(system, xy, users.noise_dbm, seed, start, users.groups)
        channel = Channel(name=self.channel.name, function=self.channel.call, system=system, seed=seed)
        layouts = layouts.on_channel(None if self.line_of_sight else channel)
        return dataclasses.replace(layouts, errors=self.errors, objective=self.goal, csi=self.sampling.csi)

    def config(self) -> dict[str, Any]:
        """The job under the keys of the command line, without its users.

        The baselines are a list of names, unless one has options or is not built in.
        """
        described = {plugin.name: {"_target_": plugin.target, **plugin.options} for plugin in self.baselines}
        plain = all(
            body == plugins.built_in("baseline").get(name) and len(body) == 1
            for name, body in described.items()
        )
        single: dict[str, Any] = {
            p.kind: {"name": p.name, "_target_": p.target, **p.options} for p in self.single_plugins
        }
        keys = values_of(self.system) | values_of(self.sampling)
        return {**single, "baseline": list(described) if plain else described, **keys} | single

    def _refuse_over_a_band(self) -> None:
        for refused, cause, mend in (
            (
                "band" in self.channel.traits.lacks,
                f"{self.channel} is a narrowband model, without path delays",
                "another channel",
            ),
            (not self.max_min, f"{self.objective} is not optimised over a band", "objective=min_rate"),
            (self.sampling.robust, "robust=true designs for the carrier alone", "robust=false"),
            (self.on_draws == "csi=statistical", "csi=statistical designs for the carrier alone", "csi=los"),
            (self.sampling.channel_error, "channel_error is a narrowband model", "channel_error=0"),
        ):
            if refused and self.system.has_band:
                band = f"bandwidth_mhz={self.system.bandwidth_mhz:g}"
                raise UsageError(
                    f"{band} does not work here, because {cause}: use {mend}, or bandwidth_mhz=0."
                )

    def _refuse_what_it_lacks(self) -> None:
        needs = {need: (cause, mend) for need, cause, mend in self._needs()}
        if lacking := [needs[need] for need in needs if need in _lacks(self.algorithm)]:
            others = [plugins.from_python("algo", name, {}) for name in plugins.built_in("algo")]
            able = ", ".join(f"algo={each.name}" for each in others if _lacks(each).isdisjoint(needs))
            mends = " and ".join(dict.fromkeys(mend for _, mend in lacking))
            raise UsageError(f"{self.algorithm} {lacking[0][0]}: use {able}; or set {mends}.")

    def _needs(self) -> Iterator[tuple[str, str, str]]:
        """Each ability that the algorithm needs, why it is refused without it, and what to set instead."""
        if beyond := general_keys(self.system):
            defaults = describe({key: getattr(System, key) for key in beyond if key != "variables"})
            yield "general", f"cannot design for {describe(beyond)}", defaults or "objective=min_rate"
        if self.system.link == "uplink":
            yield "uplink", "is for the downlink", "link=downlink"
        if not (self.max_min or (self.least_power and self.system.G == 1)):
            yield "objective", f"maximises the least rate, but {self.objective}", "objective=min_rate"
        if self.system.G > 1:
            yield "groups", f"serves one group, but G={self.system.G}", "G=1"
        if self.sampling.robust:
            yield "robust", "cannot design for the errors, as robust=true asks", "robust=false"
        if self.on_draws == "csi=statistical":
            yield "statistical", "cannot design on draws of the channel, as csi=statistical asks", "csi=los"
        if not self.line_of_sight and not self.imperfect_csi:
            yield "channel", f"needs line of sight, but {self.channel}", "csi=los to design for line of sight"


def _lacks(algorithm: Plugin) -> set[str]:
    """What it cannot design for. Designs for the errors and for statistical CSI both need draws."""
    lacks = set(algorithm.traits.lacks)
    return lacks | {"statistical"} if "robust" in lacks else lacks

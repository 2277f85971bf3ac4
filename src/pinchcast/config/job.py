"""A job: everything that decides the numbers of one run."""

import dataclasses
import logging
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from pinchcast.config import plugins
from pinchcast.config.fingerprint import provenance
from pinchcast.config.plugins import Plugin
from pinchcast.errors import UsageError
from pinchcast.formats.userfile import UsersFile
from pinchcast.model.links import Channel
from pinchcast.model.system import System
from pinchcast.model.users import Errors, Layouts, draw_layouts, given_layouts
from pinchcast.settings import Range, check_fields, setting, values_of

LINE_OF_SIGHT = "pinchcast.channels.los.factor"
log = logging.getLogger("pinchcast")


@dataclass(frozen=True)
class Sampling:
    """The Monte Carlo settings."""

    realizations: Annotated[int, Range(1, 10**7)] = setting(1000, "layouts of users")
    seed: Annotated[int, Range(0, 2**63 - 1)] = setting(0, "decides the layouts and the random starts")
    position_error_mm: Annotated[float, Range(0, 1e4)] = setting(
        0.0, "also score each design under Gaussian placement error of this deviation, mm"
    )
    position_error_draws: Annotated[int, Range(1, 10**5)] = setting(
        200, "draws of the errors for each design"
    )
    user_error_mm: Annotated[float, Range(0, 1e4)] = setting(
        0.0, "also score every scheme with each user off by this deviation in x and in y, mm"
    )
    robust: bool = setting(False, "design for the highest mean rate under these errors")
    retune: bool = setting(False, "choose w afresh on each true channel, with the positions held")
    csi: Literal["perfect", "los"] = setting("perfect", "what designs know of the channel: perfect, or los")
    origin: Literal["feed", "centre"] = setting("feed", "where x = 0 is in a users file: feed, or centre")

    def __post_init__(self) -> None:
        check_fields(self)

    @property
    def errors(self) -> Errors:
        """The errors in metres, as the model takes them. If both are zero, ``robust`` has no effect."""
        errors = Errors(
            position=self.position_error_mm / 1000, user=self.user_error_mm / 1000, retune=self.retune
        )
        return dataclasses.replace(errors, robust=self.robust and bool(errors))


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """One system and channel, one algorithm and its baselines, over a set of layouts."""

    system: System
    algorithm: Plugin
    channel: Plugin
    baselines: tuple[Plugin, ...]
    sampling: Sampling
    users: UsersFile | None = None  # exactly ``realizations`` layouts, as the file has them; None draws them

    def __post_init__(self) -> None:
        self._refuse_what_it_lacks()
        for plugin in self.plugins:
            plugin.traits.check(self.system, plugin.options)
            if plugin.kind != "channel":
                plugin.traits.grid(self.system, plugin.options)
        if self.sampling.origin != "feed" and self.users is None:
            raise UsageError(
                f"origin={self.sampling.origin} says how to read a users file: give users=, or drop it."
            )
        if self.system.G > self.system.M:
            log.warning(
                "G=%d groups share only M=%d waveguides, so interference limits the rate (not tdma's).",
                self.system.G,
                self.system.M,
            )

    @property
    def baseline_names(self) -> tuple[str, ...]:
        """The names of the baselines, in their order."""
        return tuple(plugin.name for plugin in self.baselines)

    @property
    def plugins(self) -> tuple[Plugin, ...]:
        """The algorithm, the channel and the baselines."""
        return (self.algorithm, self.channel, *self.baselines)

    @property
    def code(self) -> str:
        """The fingerprint of all that code."""
        return provenance.combined([plugin.code for plugin in self.plugins])

    @property
    def line_of_sight(self) -> bool:
        """Whether the channel is pure line of sight, as in the paper."""
        return self.channel.target == LINE_OF_SIGHT

    @property
    def blind(self) -> bool:
        """Whether designs see line of sight in place of another channel."""
        return self.sampling.csi == "los" and not self.line_of_sight

    def given_users(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The users file's positions in the room's coordinates; shape (R, K, 2)."""
        assert self.users is not None
        shift = self.system.Dx / 2 if self.sampling.origin == "centre" else 0.0
        return self.users.xy[start:stop] + np.array([shift, 0.0])

    def layouts(self, start: int, stop: int) -> Layouts:
        """Realizations ``start`` to ``stop``, with their channel and errors."""
        system, seed, users = self.system, self.sampling.seed, self.users
        if users is None:
            layouts = draw_layouts(system, stop - start, seed, start)
        else:
            noise, groups = (
                None if each is None else each[start:stop] for each in (users.noise_dbm, users.groups)
            )
            layouts = given_layouts(system, self.given_users(start, stop), noise, seed, start, groups)
        channel = Channel(name=self.channel.name, function=self.channel.call, system=system, seed=seed)
        return dataclasses.replace(
            layouts, factor=None if self.line_of_sight else channel, errors=self.sampling.errors
        )

    def config(self) -> dict[str, Any]:
        """The job under the keys of the command line, without its users.

        The baselines are a list of names, unless one has options or is not built in.
        """
        described = {plugin.name: {"_target_": plugin.target, **plugin.options} for plugin in self.baselines}
        plain = all(
            body == plugins.built_in("baseline").get(name) and len(body) == 1
            for name, body in described.items()
        )
        return {
            **{
                p.kind: {"name": p.name, "_target_": p.target, **p.options}
                for p in (self.algorithm, self.channel)
            },
            "baseline": list(described) if plain else described,
            **values_of(self.system),
            **values_of(self.sampling),
        }

    def _refuse_what_it_lacks(self) -> None:
        needs = {
            "groups": (self.system.G > 1, f"serves one group, but G={self.system.G}", "G=1"),
            "robust": (
                self.sampling.robust,
                "cannot design for the errors, as robust=true asks",
                "robust=false",
            ),
            "channel": (
                not self.line_of_sight and not self.blind,
                f"needs line of sight, but {self.channel}",
                "csi=los to design for line of sight",
            ),
        }
        for need in self.algorithm.traits.lacks:
            needed, cause, mend = needs[need]
            if needed:
                wanted = {key for key, (is_needed, _, _) in needs.items() if is_needed}
                others = [plugins.from_python("algo", name, {}) for name in plugins.built_in("algo")]
                able = ", ".join(
                    f"algo={each.name}" for each in others if not wanted & set(each.traits.lacks)
                )
                raise UsageError(f"{self.algorithm} {cause}: use {able}; or set {mend}.")

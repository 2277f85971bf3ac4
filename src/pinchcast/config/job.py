"""A job: everything that decides the numbers of one run."""

import dataclasses
from dataclasses import dataclass
from typing import Annotated, Any

from pinchcast.config.plugins import Plugin
from pinchcast.formats.userfile import UsersFile
from pinchcast.model.system import System
from pinchcast.model.users import Layouts, draw_layouts, given_layouts
from pinchcast.settings import Range, check_fields, setting


@dataclass(frozen=True)
class Sampling:
    """The Monte Carlo settings."""

    realizations: Annotated[int, Range(1, 10**7)] = setting(1000, "layouts of users")
    seed: Annotated[int, Range(0, 2**63 - 1)] = setting(0, "decides the layouts and the random starts")
    position_error_mm: Annotated[float, Range(0, 1e4)] = setting(
        0.0, "also score each design under Gaussian placement error of this deviation, mm"
    )
    position_error_draws: Annotated[int, Range(1, 10**5)] = setting(200, "such errors for each design")

    def __post_init__(self) -> None:
        check_fields(self)


@dataclass(frozen=True, eq=False)
class Job:
    """One system, one algorithm and its baselines, over a set of layouts."""

    system: System
    algorithm: Plugin
    baselines: tuple[str, ...]
    sampling: Sampling
    users: UsersFile | None = None  # exactly ``realizations`` layouts; None draws them

    def __post_init__(self) -> None:
        traits = self.algorithm.traits
        traits.check(self.system, self.algorithm.options)
        traits.grid(self.system, self.algorithm.options)

    def layouts(self, start: int, stop: int) -> Layouts:
        """Realizations ``start`` to ``stop``."""
        if self.users is None:
            return draw_layouts(self.system, stop - start, self.sampling.seed, start)
        noise = None if self.users.noise_dbm is None else self.users.noise_dbm[start:stop]
        return given_layouts(self.system, self.users.xy[start:stop], noise, self.sampling.seed, start)

    def config(self) -> dict[str, Any]:
        """The job under the keys of the command line, without its users."""
        algorithm = {"name": self.algorithm.name, "_target_": self.algorithm.target, **self.algorithm.options}
        return {
            "algo": algorithm,
            "baseline": list(self.baselines),
            **dataclasses.asdict(self.system),
            **dataclasses.asdict(self.sampling),
        }

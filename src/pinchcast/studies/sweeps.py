"""Builds the jobs of a run or a sweep, and checks that every setting of the user is used by a job."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pinchcast.config import identity, schema
from pinchcast.config.composition import overrides
from pinchcast.config.composition.compose import Composed, Composer
from pinchcast.config.composition.merge import leaves
from pinchcast.config.composition.overrides import key_of, text_of
from pinchcast.errors import UsageError
from pinchcast.settings import describe
from pinchcast.studies.points import Point
from pinchcast.studies.tasks import Task, prepare

if TYPE_CHECKING:  # checking a command imports nothing of the store
    from pinchcast.tracking.stored import StoredRun

_NO_NUMBERS = ("hydra", "compute", *schema.keys(schema.Execution))
log = logging.getLogger("pinchcast")


@dataclass(frozen=True)
class Planned:
    """A checked job, and how it was asked for."""

    request: schema.Request
    composed: Composed

    def texts(self, keys: Collection[str]) -> dict[str, str]:
        """As typed, the values of those keys that an override gave this job."""
        typed = self.composed.typed
        return {key: overrides.unquoted(typed[key]) for key in keys if key in typed}

    def value(self, key: str | None) -> Any:
        """The job's value for a dotted key: a number, true or false, or text; None if it has none."""
        override = self.composed.typed.get(key or "")
        if override and "${" not in override:
            value = overrides.value_of(override)
            return text_of(override) if isinstance(value, list | dict) else value
        values = dict(leaves(self.request.config))
        value = values.get(f"{key}.name", values.get(key or ""))
        return str(list(value)) if isinstance(value, list | tuple) else value

    def row(self, swept: Sequence[str], run: "StoredRun") -> dict[str, Any]:
        """The swept keys, the hash, the metrics, and what else was typed that can change a number."""
        from pinchcast.studies.curves import completed

        typed = [key for key, override in self.composed.typed.items() if "${" not in override]
        rest = [key for key in typed if key.partition(".")[0] not in _NO_NUMBERS]
        goal = self.request.job.goal
        about = {
            "objective_label": goal.label,
            "objective_unit": goal.unit,
            "lower_is_better": goal.lower_is_better,
            "layouts": self.request.job.sampling.realizations,
        }
        return {
            **{key: self.value(key) for key in swept},
            "hash": run.record.hash,
            **completed(run, self.request.execution.target_rate, self.request.job).metrics,
            **{key: self.value(key) for key in rest},
            "algo": self.request.job.algorithm.name,
            **({} if self.request.job.max_min else about),
        }

    def point(self, x: Any, keys: Collection[str]) -> Point:
        """The job as a point at ``x``, on the curve that these keys tell from the others."""
        return Point(request=self.request, x=x, curve=self.texts(keys))

    def place(self, key: str | None) -> float | str | None:
        """The job's value for a key as a coordinate: a float if it is a number."""
        value = self.value(key)
        if isinstance(value, bool):
            return str(value).lower()
        return float(value) if isinstance(value, int | float) else value


@dataclass(frozen=True)
class Sweep:
    """One command's jobs."""

    jobs: list[Planned]
    swept: list[str]  # the keys that were given several values

    @property
    def tasks(self) -> list[Task]:
        """The jobs, once this machine is known to be able to finish them."""
        return prepare([job.request for job in self.jobs], [describe(label) for label in self.labels])

    @property
    def labels(self) -> list[dict[str, str]]:
        """What tells each job from the others."""
        return [{"algo": job.request.job.algorithm.name} | job.texts(self.swept) for job in self.jobs]

    @property
    def grid(self) -> list[str]:
        """The two swept keys with the most values, if two are numbers in every job; or else none."""
        places = {key: {job.place(key) for job in self.jobs} for key in self.swept if key not in _NO_NUMBERS}
        keys = [key for key, own in places.items() if len(own) > 1 and all(isinstance(p, float) for p in own)]
        return sorted(keys, key=lambda key: -len(places[key]))[:2] if keys[1:] else []

    def points(self) -> tuple[str, list[Point]]:
        """The swept key to plot over, and the jobs along it.

        The key with the most numeric values is chosen.
        """

        def rank(key: str) -> tuple[bool, int]:
            places = {job.place(key) for job in self.jobs}
            return None not in places, len(places) if all(isinstance(each, float) for each in places) else 0

        x = max(reversed(self.swept), key=rank, default="algo")
        numeric, others = rank(x)[1], [key for key in self.swept if key != x]
        return x, [
            job.point(job.place(x) if numeric else job.texts([x]).get(x, "-"), others) for job in self.jobs
        ]


def plan(composer: Composer, typed: Sequence[str], multirun: bool, advice: str) -> Sweep:
    """Compose and check a command's jobs. ``advice`` says how to sweep, if that was not asked for."""
    given = overrides.tidy(typed)
    asked, params = composer.yaml_sweep(given)
    if multirun := multirun or asked:
        own = {key_of(each): each for each in given}  # the command line wins, in the file's order
        given = list(dict.fromkeys([*(own.get(key_of(each), each) for each in params), *given]))
    spanned = composer.expand(given, multirun)
    if len(spanned) > 1 and not multirun:
        listed = next(each for each in given if each not in spanned[0])
        raise UsageError(f"{listed} gives several values: {advice}, or put a list in [brackets].")
    jobs = compose_all(composer, spanned)
    check_used(jobs, [key_of(each) for each in params] if multirun else ())
    swept = [key_of(values[0]) for values in zip(*spanned, strict=True) if len(set(values)) > 1]
    return Sweep(jobs=jobs, swept=swept)


def compose_all(composer: Composer, spanned: Sequence[Sequence[str]]) -> list[Planned]:
    """The jobs, without those that repeat another because they lack a swept option."""
    jobs, seen = [], set()
    for number, own in enumerate(spanned):
        composed = composer.job(own, number)
        reached = tuple(composed.typed.values())
        if not (composed.skipped and reached in seen):
            jobs.append(Planned(request=composer.build(composed), composed=composed))
        seen.add(reached)
    return jobs


def check_used(jobs: Sequence[Planned], params: Collection[str] = (), apart: Collection[str] = ()) -> None:
    """Refuse an option that no job has, and warn of any other key that decides nothing.

    ``params`` are the keys of the YAML sweep that was followed. Keys in ``apart`` are judged elsewhere.
    """
    reached = {key for job in jobs for key in job.composed.typed}
    for key, reason in (item for job in jobs for item in job.composed.skipped.items()):
        if key not in reached and key not in apart:
            raise UsageError(reason)
    decisive = {key for job in jobs for key in identity.decisive(job.request.job)}
    notes = []
    for job in jobs:
        config, origins, typed = job.composed.config, job.composed.origins, job.composed.typed
        for key, value in job.composed.params.items():
            if key_of(key) not in params:
                notes.append(
                    f"{key}={value} in {origins.get(f'hydra.sweeper.params.{key}', 'hydra.sweeper.params')} "
                    "is not used: Hydra reads a YAML sweep only with -m or `mode: MULTIRUN`, from files that "
                    "are not swept themselves."
                )
        given = {key: config[key] for key in (*typed, *origins) if key in config and key not in apart}
        notes += schema.unused_keys(given, decisive, origins)
        if "K" in origins and config["K"] != (K := job.request.job.system.K):
            notes.append(f"K={config['K']} in {origins['K']} is not used: {config['users']} has {K} users.")
        compute = job.request.execution.compute
        if compute.address and compute.backend != "dask":
            notes.append(f"compute.address={compute.address} is not used without compute=dask.")
    for note in dict.fromkeys(notes):
        log.warning("%s", note)

"""``paper [NAME...] --pin``: renews the pins of bundled studies.

Solving every point again takes very long, and most changes move few numbers. So a pin holds a digest of its
first layouts' results, and a point is computed whole only if that digest has changed.
"""

import dataclasses
from collections.abc import Sequence

from pinchcast.batch import Batch
from pinchcast.config import identity
from pinchcast.config.schema import Request
from pinchcast.simulation.montecarlo import computed
from pinchcast.simulation.summary import summarise
from pinchcast.studies import pins
from pinchcast.studies.pins import Reference
from pinchcast.studies.tasks import Task

_FIRST_LAYOUTS = 2  # more would notice a rarer change, and take longer
_DECIMALS = 7  # the digest ignores the later ones, in which processors differ


def renew(study: str, tasks: Sequence[Task]) -> int:
    """Rewrite one study's pins, unless a point fails. With ``force=true``, every point is computed."""
    source = f"the pinned study {study}"
    pinned = {pin.hash: pin for pin in pins.read() if pin.source == source}
    hashes, moved = [identity.config_hash(task.request.job) for task in tasks], {}
    for name, task in zip(hashes, tasks, strict=True):
        digest = first_layouts_digest(task.request)
        if task.request.execution.force or name not in pinned or pinned[name].first_layouts != digest:
            moved[name] = task, digest
    print(f"{study}: {len(moved)} of {len(tasks)} points need a new pin.")
    if moved:
        with Batch([task for task, _ in moved.values()]) as batch:
            for name, (task, digest) in moved.items():
                if run := batch.run(task):
                    pin = Reference.of(run.record, task.request.job.config(), source)
                    pinned[name] = dataclasses.replace(pin, first_layouts=digest)
            if batch.failures:
                return batch.exit_code()
    pins.write(study, [pinned[name] for name in hashes])
    return 0


def first_layouts_digest(request: Request) -> str:
    """A digest of the metrics that a job has on its first layouts alone."""
    few = request.job.with_layouts(min(_FIRST_LAYOUTS, request.job.sampling.realizations))
    with computed(few, request.execution) as monte_carlo:
        metrics = pins.repeatable(summarise(monte_carlo.batches()).metrics())
    return identity.digest({key: round(value, _DECIMALS) for key, value in metrics.items()})

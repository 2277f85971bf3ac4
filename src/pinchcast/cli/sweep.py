"""The default command: runs one job, or with ``-m`` a sweep."""

import yaml

from pinchcast import api
from pinchcast.cli.arguments import Arguments
from pinchcast.config import identity
from pinchcast.studies import sweeps


def run(arguments: Arguments) -> int:
    """Compose and check every job, run them, and print the results."""
    composer = arguments.composer()
    sweep = sweeps.plan(composer, arguments.overrides, arguments.multirun, "add -m to sweep over them")
    if arguments.cfg:
        for job in sweep.jobs:
            print(f"# hash {identity.config_hash(job.request.job)}")
            print(yaml.safe_dump(job.request.config, sort_keys=False, allow_unicode=True), end="")
        return 0
    if arguments.estimate:
        from pinchcast.cli import estimate

        return estimate.show(sweep.tasks)
    with api.performed(sweep) as (batch, runs):
        from pinchcast.cli.browse import print_run  # not at the top, so that a mistake is reported at once
        from pinchcast.report.text import tables
        from pinchcast.studies.curves import completed

        requests = [job.request for job in sweep.jobs]
        if len(runs) > 1:
            records = [
                completed(run, request.execution.target_rate, job=request.job) if run else None
                for run, request in zip(runs, requests, strict=True)
            ]
            print(tables.comparison(sweep.labels, records))
        elif runs[0]:
            print_run(batch.store, runs[0], requests[0].execution.target_rate, requests[0].job)
        return batch.exit_code()

"""A Dask scheduler in this process, whose workers run in SLURM jobs.

dask-jobqueue writes the job script. ``slurm_jobs.py`` submits it, so that the user hears of every trouble.
"""

import contextlib
import logging
import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from pinchcast import bundled
from pinchcast.config.compute import Compute
from pinchcast.errors import ClusterError, UsageError
from pinchcast.simulation.slurm_jobs import SlurmJobs

_PROGRAMS = ("sbatch", "squeue", "scancel")
_MOST_LOST_WORKERS = 10  # under one chunk, before that chunk is taken for the cause
# Near a limit of its own, a Dask worker would pause without a word. So only SLURM limits the memory.
_NO_MEMORY_LIMIT = ["--memory-limit", "0"]
# A worker always opens an HTTP port. With these it is on loopback, and has no pages.
_NO_DASHBOARD = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
_NO_PAGES = "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'"


def check_available() -> None:
    """Refuse a machine that cannot submit jobs."""
    for program in _PROGRAMS:
        if not shutil.which(program):
            raise UsageError(
                f"compute=slurm needs {program}, which is not on the PATH: run this on the cluster's login "
                "node, or use compute=local."
            )


def start(compute: Compute, stack: contextlib.ExitStack) -> tuple[Any, SlurmJobs]:
    """Start the scheduler and submit the jobs. Return the Dask cluster and those jobs.

    When the ``stack`` closes, it cancels the jobs, and deletes their keys and logs.
    """
    import distributed

    security = distributed.Security.temporary()
    try:
        cache = bundled.user_cache()
        cache.mkdir(parents=True, exist_ok=True)
        # Only its owner can read this folder, and the nodes see it as they see the home folder.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory("", "slurm-", cache, True)))
        cluster: Any = distributed.LocalCluster(
            n_workers=0, protocol="tls", security=security, interface=compute.interface,
            host=None if compute.interface else "0.0.0.0", dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "allowed_failures": _MOST_LOST_WORKERS},
            silence_logs=logging.CRITICAL,
        )  # fmt: skip
        stack.enter_context(cluster)
    except (OSError, ValueError, RuntimeError) as error:
        raise ClusterError(
            f"compute=slurm cannot start its scheduler ({error}). Set compute.interface to a network "
            "interface that the nodes can reach; `ip address` lists them."
        ) from None
    cluster.loop.add_callback(cluster.scheduler.http_server.stop)
    script = folder / "job.sh"
    script.write_text(_job_script(compute, cluster.scheduler_address, security, folder), "utf-8")
    jobs = SlurmJobs(compute, script)
    stack.callback(jobs.cancel)
    jobs.start()
    return cluster, jobs


def _job_script(compute: Compute, scheduler: str, security: Any, folder: Path) -> str:
    """The text of a job's script. The keys that its workers need are written to ``folder``."""
    from unittest import mock

    with mock.patch("signal.signal"):  # its import would make Ctrl-C exit with 0, and without a word
        from dask_jobqueue.slurm import SLURMJob

    arguments = [*_NO_DASHBOARD, *_NO_MEMORY_LIMIT]
    for key, text in security.get_tls_config_for_role("worker").items():
        if key != "ciphers":
            (folder / key).write_text(text, "ascii")
            arguments += [f"--tls-{key.replace('_', '-')}", shlex.quote(str(folder / key))]
    return SLURMJob(
        scheduler,
        name='"$SLURM_JOB_ID"',
        cores=compute.cores,
        processes=compute.cores,
        memory=compute.job_bytes,
        job_mem=compute.memory and f"{compute.job_bytes // 2**20}M",  # or it is rounded up to whole GB
        walltime=compute.walltime,
        queue=compute.queue,
        account=compute.account,
        interface=compute.interface,
        protocol="tls",
        python=f"{_NO_PAGES} {shlex.quote(sys.executable)} -P",
        worker_extra_args=arguments,
    ).job_script()

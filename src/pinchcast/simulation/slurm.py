"""A Dask scheduler in this process, whose workers run in SLURM jobs.

dask-jobqueue writes the job script. It is submitted here, so that a refusal reaches the user at once.
"""

import contextlib
import logging
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from pinchcast import bundled
from pinchcast.config.compute import Compute
from pinchcast.errors import ClusterError, UsageError

_PROGRAMS = ("sbatch", "squeue", "scancel")
_GB_PER_CORE = 2
_ASK_EVERY_SECONDS, _REMIND_EVERY_SECONDS = 5, 60  # for the state of the jobs; that it is still waiting
_MOST_IDLE_ROUNDS = 3  # of all jobs ending without one finished chunk
_MOST_LOST_WORKERS = 10  # under one chunk, before that chunk is taken for the cause
_LOG_LINES = 8
_ALIVE = ("PENDING", "CONFIGURING", "RUNNING", "SUSPENDED", "REQUEUED")
# A worker always opens an HTTP port. With these it is on loopback, and has no pages.
_NO_DASHBOARD = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
_NO_PAGES = {"DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": "[]"}
log = logging.getLogger("pinchcast")


def check_available() -> None:
    """Refuse a machine that cannot submit jobs."""
    for program in _PROGRAMS:
        if not shutil.which(program):
            raise UsageError(
                f"compute=slurm needs {program}, which is not on the PATH: run this on the cluster's login "
                "node, or use compute=local."
            )


class SlurmCluster(contextlib.ExitStack):
    """Keeps ``compute.jobs`` jobs in the queue. On exit it cancels them, and deletes their keys and logs."""

    def __init__(self, compute: Compute) -> None:
        super().__init__()
        self._compute, self._jobs = compute, set[str]()
        self._idle_ends, self._asked_at, self._reminded_at = 0, 0.0, -float("inf")

    def start(self) -> Any:
        """Start the scheduler, submit the jobs, and return the Dask cluster."""
        import distributed

        compute, security = self._compute, distributed.Security.temporary()
        try:
            bundled.user_cache().mkdir(parents=True, exist_ok=True)
            # Only its owner can read this folder, and the nodes see it as they see the home folder.
            self._folder = Path(
                self.enter_context(tempfile.TemporaryDirectory("", "slurm-", bundled.user_cache(), True))
            )
            self._cluster = self.enter_context(
                distributed.LocalCluster(
                    n_workers=0, protocol="tls", security=security, interface=compute.interface,
                    host=None if compute.interface else "0.0.0.0", dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False, "allowed_failures": _MOST_LOST_WORKERS},
                    silence_logs=logging.CRITICAL,
                )
            )  # fmt: skip
        except (OSError, ValueError, RuntimeError) as error:
            raise ClusterError(f"compute=slurm cannot start its scheduler: {error}") from None
        self._cluster.loop.add_callback(self._cluster.scheduler.http_server.stop)
        self._script = self._folder / "job.sh"
        self._script.write_text(self._job_script(security), "utf-8")
        self.callback(lambda: self._jobs and _call("scancel", *sorted(self._jobs)))
        self._submit()
        log.info("Submitted the SLURM jobs %s.", ", ".join(sorted(self._jobs)))
        return self._cluster

    def progressed(self) -> None:
        """Note that a chunk is finished."""
        self._idle_ends = 0

    def tend(self, has_workers: bool) -> None:
        """Replace the jobs that have ended, and say why there are no workers. It may be called often."""
        if time.monotonic() - self._asked_at < _ASK_EVERY_SECONDS:
            return
        self._asked_at = time.monotonic()
        answer = _call("squeue", "--noheader", f"--name={self._folder.name}", "--format=%i %T %r")
        if answer.returncode:  # a busy controller may not answer every time
            return
        rows = [line.split(maxsplit=2) for line in answer.stdout.splitlines()]
        alive = {job: " ".join(state) for job, *state in rows if state and state[0] in _ALIVE}
        if ended := sorted(self._jobs - alive.keys()):
            self._jobs -= {*ended}
            self._idle_ends += len(ended)
            if self._idle_ends >= _MOST_IDLE_ROUNDS * self._compute.jobs:
                raise ClusterError(
                    f"{self._idle_ends} SLURM jobs have ended without finishing a chunk. Finished runs and "
                    "chunks are kept. Raise compute.walltime or compute.memory, or check that the nodes see "
                    f"this Python and reach this machine (compute.interface).{self._log_of(ended[-1])}"
                )
            log.warning("The SLURM jobs %s have ended. Submitting new ones.", ", ".join(ended))
            self._submit()
        if not has_workers and time.monotonic() - self._reminded_at > _REMIND_EVERY_SECONDS:
            self._reminded_at = time.monotonic()
            states = ", ".join(sorted({each.removesuffix(" None") for each in alive.values()})) or "submitted"
            log.info("Waiting for the SLURM queue (%s). Ctrl-C cancels the jobs.", states)

    def _job_script(self, security: Any) -> str:
        from unittest import mock

        with mock.patch("signal.signal"):  # its import would make Ctrl-C exit with 0, and without a word
            from dask_jobqueue.slurm import SLURMJob

        compute, arguments = self._compute, [*_NO_DASHBOARD]
        for key, text in security.get_tls_config_for_role("worker").items():
            if key != "ciphers":
                (self._folder / key).write_text(text, "ascii")
                arguments += [f"--tls-{key.replace('_', '-')}", shlex.quote(str(self._folder / key))]
        return SLURMJob(
            self._cluster.scheduler_address,
            name='"$SLURM_JOB_ID"',
            job_name=self._folder.name,
            cores=compute.cores,
            processes=compute.cores,
            memory=compute.memory or f"{_GB_PER_CORE * compute.cores}GB",
            walltime=compute.walltime,
            queue=compute.queue,
            account=compute.account,
            interface=compute.interface,
            protocol="tls",
            python=f"{shlex.quote(sys.executable)} -P",
            worker_extra_args=arguments,
        ).job_script()

    def _submit(self) -> None:
        output = str(self._folder).replace("%", "%%") + "/%j.log"
        while len(self._jobs) < self._compute.jobs:
            try:
                answer = _call("sbatch", f"--output={output}", str(self._script))
            except KeyboardInterrupt:  # the job may be in the queue already
                _call("scancel", f"--name={self._folder.name}")
                raise
            if answer.returncode or not (number := re.search(r"\d+", answer.stdout)):
                raise ClusterError(f"SLURM refused the job: {(answer.stderr or answer.stdout).strip()}")
            self._jobs.add(number[0])

    def _log_of(self, job: str) -> str:
        with contextlib.suppress(OSError):
            lines = (self._folder / f"{job}.log").read_text("utf-8", "replace").splitlines()
            return "\n  ".join([f" The log of job {job} ends:", *lines[-_LOG_LINES:]])
        return ""


def _call(*command: str) -> subprocess.CompletedProcess[str]:
    """Run one of SLURM's programs. In a session of its own, a second Ctrl-C does not stop it."""
    return subprocess.run(
        command,
        capture_output=True,
        text=True,
        errors="replace",
        env=os.environ | _NO_PAGES,
        start_new_session=True,
    )

"""Submits, watches and cancels the SLURM jobs of one command.

The jobs are known only by a random name that they share. No job id is read from ``sbatch``, since a site may
print any text around it, and since a job may be in the queue although ``sbatch`` has failed.
"""

import contextlib
import logging
import os
import re
import secrets
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import NoReturn

from pinchcast.config.compute import Compute
from pinchcast.errors import ClusterError

_ASK_EVERY_SECONDS = 5  # a shorter time replaces jobs sooner, and loads the site's controller more
_REMIND_EVERY_SECONDS = 60  # while no chunk finishes; a shorter time would fill the terminal
_ANSWER_SECONDS = 60  # for sbatch and squeue: a busy controller is slow, but a dead one must be noticed
_CANCEL_SECONDS = 5  # that the end of a command waits for scancel; it must fit in the time that Ctrl-C allows
# Larger numbers survive longer troubles at the site, and report a lasting one later.
_MOST_FAILURES = 6  # attempts in a row to get a job that can start
_MOST_IDLE_ROUNDS = 3  # of all jobs ending without one finished chunk
_LOG_LINES = 8
_ADVICE = "Check your site's limits on compute.walltime, compute.memory, compute.cores and compute.queue."

# What sbatch says about a request that is wrong, so that trying again cannot help.
_WRONG_REQUEST = re.compile("invalid|unrecognized|not be satisfied|configuration is not available", re.I)
# The reasons that squeue gives for a job that will not start, however long it waits. A job with a list of
# partitions is not matched, since its reason may hold for only one of them.
_NEVER_STARTS = re.compile(
    "(Partition(TimeLimit|NodeLimit|Config)|Per(Job|Node|Limit)|QOSMin|Invalid|NotAllowed|BadConstraints"
    r"|NeverSatisfied|MaxRequeue|requeued.held)\w* in [^,]+$"
)
# This script waits for a line, or for the end of its input. The input ends when the command does, so the
# jobs are cancelled even after SIGKILL. Its arguments are the folder to delete, and the options of scancel.
_GUARD = """
trap '' HUP INT TERM
folder=$1; shift
read -r line
for pause in 0 1 2 4 8 16 32; do sleep $pause; scancel "$@"; code=$?; [ $code = 0 ] && break; done
rm -rf -- "$folder"
exit $code
"""
log = logging.getLogger("pinchcast")


class SlurmJobs:
    """Keeps ``compute.jobs`` jobs of one script in the queue, until ``cancel`` or the end of this process."""

    def __init__(self, compute: Compute, script: Path) -> None:
        """The folder of the ``script`` gets the jobs' logs, and is deleted when the jobs are cancelled."""
        import psutil

        self._script, self._environment = script, _environment(compute)
        self._name = f"pinchcast-{secrets.token_hex(8)}"
        self._own = (f"--name={self._name}", f"--user={psutil.Process().username()}")
        self._wanted, self._queued, self._failures, self._idle_ends = compute.jobs, 0, 0, 0
        self._ask_at, self._remind_at = 0.0, 0.0
        self._given_up: str | None = None  # the cause
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, "sh", script.parent, *self._own],
            stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
            env=self._environment, start_new_session=True,
        )  # fmt: skip

    def start(self) -> None:
        """Submit the first jobs. A request that SLURM calls wrong is reported at once."""
        log.info("Submitting SLURM jobs with the name %s.", self._name)
        if refusal := self._submit():
            if not self._queued and _WRONG_REQUEST.search(refusal):
                self._give_up(refusal)
            self._ask_at = time.monotonic() + _ASK_EVERY_SECONDS

    def progressed(self) -> None:
        """Note that a chunk is finished."""
        self._idle_ends, self._remind_at = 0, time.monotonic() + _REMIND_EVERY_SECONDS

    def tend(self, has_workers: bool) -> None:
        """Replace the jobs that have ended, and say what the command waits for. It may be called often."""
        if self._given_up:
            raise ClusterError(self._given_up)
        if time.monotonic() < self._ask_at:
            return
        try:
            states = self._states()
        except ClusterError as error:  # the jobs may well be alive, so none is replaced
            log.warning("%s\nUntil squeue answers, jobs that end are not replaced.", error)
            states = ["squeue does not answer"]
            if not self._queued and not has_workers:  # SLURM has taken no job, so there is none to wait for
                self._replace_ended([])
        else:
            if states or not has_workers:  # workers prove that there are jobs, even if none is listed
                self._replace_ended(states)
        self._ask_at = time.monotonic() + _ASK_EVERY_SECONDS
        if time.monotonic() >= self._remind_at:
            self._remind_at = time.monotonic() + _REMIND_EVERY_SECONDS
            awaited, shown = "workers" if has_workers else "queue", ", ".join(sorted({*states}))
            log.info("Waiting for the SLURM %s (%s). Ctrl-C cancels the jobs.", awaited, shown or "submitted")

    def cancel(self) -> None:
        """Cancel all jobs. If SLURM does not answer, the guard goes on trying for about a minute."""
        if self._guard.stdin and not self._guard.stdin.closed:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._guard.communicate(b"\n", _CANCEL_SECONDS)
            if self._guard.returncode != 0:
                log.warning("SLURM may still hold jobs. To be sure, type: scancel --name=%s", self._name)

    def _states(self) -> list[str]:
        """The state of each live job, with SLURM's reason for it and the job's partitions."""
        text = self._call("squeue", "--all", "--noheader", *self._own, "--format=%j %P %T %r")
        rows = re.findall(rf"{self._name} (\S+) (?!COMPLETING)(.+)", text)
        return [f"{state.strip().removesuffix(' None')} in {partitions}" for partitions, state in rows]

    def _replace_ended(self, states: list[str]) -> None:
        """Fill the queue again. If that fails too often, go on with fewer jobs, or give up without any."""
        ended, self._queued = self._queued - len(states), len(states)
        if ended < 0:  # an sbatch that seemed to fail has submitted its job
            self._failures = 0
        elif ended:
            self._idle_ends += ended
            if self._idle_ends >= _MOST_IDLE_ROUNDS * self._wanted:
                self._give_up(
                    f"{self._idle_ends} SLURM jobs have ended without finishing a chunk. Raise "
                    "compute.walltime or compute.memory, or check that the nodes see this Python and reach "
                    f"this machine (compute.interface).{self._last_log()}"
                )
            log.info("%d of the SLURM jobs have ended. Submitting new ones.", ended)
        stuck = bool(states) and all(map(_NEVER_STARTS.search, states))
        trouble = f"The SLURM jobs can never start ({states[0]})." if stuck else self._submit()
        self._failures = self._failures + 1 if trouble else 0
        if self._failures >= _MOST_FAILURES:
            if stuck or not self._queued:
                self._give_up(f"{trouble}\n{_ADVICE}")
            log.warning(
                "SLURM accepts only %d of the %d jobs. The run goes on with those.",
                self._queued,
                self._wanted,
            )
            self._wanted = self._queued
        elif trouble and not stuck:
            log.warning("%s\nTrying again.", trouble)

    def _submit(self) -> str | None:
        """Submit the missing jobs. If sbatch fails, stop and return what it said."""
        output = str(self._script.parent).replace("%", "%%") + "/%j.log"
        options = (f"--job-name={self._name}", f"--output={output}", f"--error={output}")
        for _ in range(self._wanted - self._queued):
            try:
                self._call("sbatch", *options, str(self._script))
            except ClusterError as error:
                return str(error)
            self._queued += 1
        return None

    def _give_up(self, cause: str) -> NoReturn:
        self._given_up = f"{cause}\nFinished runs and chunks are kept."
        self.cancel()
        raise ClusterError(self._given_up)

    def _last_log(self) -> str:
        with contextlib.suppress(OSError, ValueError):  # there may be none
            path = max(self._script.parent.glob("*.log"), key=os.path.getmtime)
            lines = path.read_text("utf-8", "replace").splitlines()
            return "\n  ".join([f" The log of job {path.stem} ends:", *lines[-_LOG_LINES:]])
        return ""

    def _call(self, *command: str) -> str:
        """What one of SLURM's programs prints; a ClusterError if it fails.

        The program holds the guard's input open. So if this process is killed, a job that is just being
        submitted is cancelled too.
        """
        assert self._guard.stdin
        with subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
            errors="replace", env=self._environment, start_new_session=True,
            pass_fds=[self._guard.stdin.fileno()],
        ) as program:  # fmt: skip
            try:
                text, complaint = program.communicate(timeout=_ANSWER_SECONDS)
            except subprocess.TimeoutExpired:
                raise ClusterError(f"{command[0]} gave no answer in {_ANSWER_SECONDS} seconds.") from None
            finally:
                if program.poll() is None and sys.platform != "win32":
                    os.killpg(program.pid, signal.SIGKILL)  # a site's script may have started the real one
        if program.returncode:
            raise ClusterError(f"{command[0]} failed: {(complaint + text).strip()}")
        return text


def _environment(compute: Compute) -> dict[str, str]:
    """This process's variables, without those that would hide the jobs or overrule a ``compute`` key."""
    overruling = ["WAIT", "ARRAY_INX", "TIMELIMIT", "MEM_PER_NODE", "MEM_PER_CPU", "MEM_PER_GPU"]
    overruling += [name for name, key in (("PARTITION", compute.queue), ("ACCOUNT", compute.account)) if key]
    kept = {name: text for name, text in os.environ.items() if not name.startswith(("SQUEUE_", "SCANCEL_"))}
    for name in overruling:
        if kept.pop(f"SBATCH_{name}", None) is not None:
            log.warning("SBATCH_%s is not used, since the compute keys describe the jobs.", name)
    if clusters := kept.get("SBATCH_CLUSTERS"):  # squeue and scancel must look where sbatch submits
        kept["SLURM_CLUSTERS"] = clusters
    return kept

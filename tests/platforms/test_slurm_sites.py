"""compute=slurm at sites with quirks. Shell scripts stand in for sbatch, squeue and scancel."""

import contextlib
import logging
import os
import signal
import subprocess
import sys

import pytest

from pinchcast.config.compute import Compute
from pinchcast.errors import ClusterError, PinchcastError
from pinchcast.simulation import capacity, slurm, slurm_jobs
from pinchcast.simulation.workers import Workers
from tests.helpers import SMALL, wait_for

pytestmark = [pytest.mark.process, pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")]

# Each job is a file in jobs/, named by its id. A quirk is shell code that runs before or after a program.
MOCK = """#!/bin/sh
cd "$SITE"
echo "$*" >> {program}.calls
for word; do case $word in
    --name=*|--job-name=*) name=${{word#*=}};; --format=*) format=${{word#*=}};; --all) all=1;;
    [0-9]*) ids="$ids $word";;
esac; script=$word; done
. ./{program}.before
{body}
. ./{program}.after
"""
BODIES = {
    "sbatch": """
read id < last; id=$((id + 1)); echo $id > last
echo "${name:-$SBATCH_JOB_NAME} ${partition:-main} ${state:-RUNNING None}" > jobs/$id
echo "Submitted batch job $id"
""",
    "squeue": """
[ "$format" = "%j %P %T %r" ] || exit 2
for job in jobs/*; do
    read its partition state < $job
    [ $its = "${name:-$its}" -a $partition = "${SQUEUE_PARTITION:-$partition}" ] || continue
    [ $partition != hidden -o -n "$all" ] && echo "$its $partition $state"
done
""",
    "scancel": """
for id in $ids; do rm -f jobs/$id; done
for job in jobs/*; do
    read its partition state < $job
    [ $its = "$name" -a $partition = "${SCANCEL_PARTITION:-$partition}" ] && rm $job
done
""",
}
TIMES_OUT = "echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1"


class Site:
    """A cluster in which job 7 belongs to another command."""

    def __init__(self, folder):
        self.folder, self.script = folder, folder / "keys" / "job.sh"
        for name in ("jobs", "keys"):
            (folder / name).mkdir(parents=True)
        (folder / "jobs" / "7").write_text("pinchcast-other main RUNNING None\n")
        (folder / "last").write_text("100\n")
        for program, body in BODIES.items():
            (folder / program).write_text(MOCK.format(program=program, body=body))
            (folder / program).chmod(0o755)
            (folder / f"{program}.calls").touch()
            self.quirk(program)

    def quirk(self, program, before="", after=""):
        (self.folder / f"{program}.before").write_text(before + "\n")
        (self.folder / f"{program}.after").write_text(after + "\n:\n")

    def calls(self, program):
        return len((self.folder / f"{program}.calls").read_text().splitlines())

    def ours(self):
        assert (self.folder / "jobs" / "7").exists(), "the job of another command was cancelled"
        return sorted(job for job in (self.folder / "jobs").iterdir() if job.name != "7")

    def end_jobs(self):
        for job in self.ours():
            job.unlink()

    @contextlib.contextmanager
    def jobs(self, count=2, **keys):
        """Submits jobs, and checks that exactly these are gone afterwards."""
        jobs = slurm_jobs.SlurmJobs(Compute("slurm", jobs=count, **keys), self.script)
        try:
            jobs.start()
            yield jobs
        finally:
            jobs.cancel()
            assert not self.ours()


@pytest.fixture
def site(here, monkeypatch, caplog):
    monkeypatch.setenv("SITE", str(here / "site"))
    monkeypatch.setenv("PATH", f"{here / 'site'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(slurm_jobs, "_ASK_EVERY_SECONDS", 0)
    monkeypatch.setattr(slurm_jobs, "_MOST_FAILURES", 3)
    caplog.set_level(logging.INFO, "pinchcast")
    return Site(here / "site")


def watch(jobs, rounds=5, has_workers=False):
    for _ in range(rounds):
        jobs.tend(has_workers)


@pytest.mark.parametrize(
    "text", ["Welcome to cluster 7", "Submitted batch job 7", "7 main RUNNING None", "\\377 7;other"]
)
def test_text_around_the_answers_changes_nothing(site, text):
    for program in BODIES:
        site.quirk(program, before=f"printf '{text}'", after=f"printf '{text}\\n'; echo 7 >&2")
    with site.jobs() as jobs:
        watch(jobs)
        assert len(site.ours()) == site.calls("sbatch") == 2


def test_a_job_counts_although_its_sbatch_timed_out(site):
    site.quirk("sbatch", after=TIMES_OUT)
    with site.jobs(6) as jobs:
        watch(jobs, 8)
        assert len(site.ours()) == site.calls("sbatch") == 6


def test_an_sbatch_that_hangs_is_stopped_and_its_job_is_cancelled(site, monkeypatch):
    site.quirk("sbatch", after="sleep 30; : > woke")
    monkeypatch.setattr(slurm_jobs, "_ANSWER_SECONDS", 0.2)
    with site.jobs(1):
        assert not (site.folder / "woke").exists()


def test_hidden_partitions_and_variables_hide_no_job(site, monkeypatch):
    site.quirk("sbatch", before="partition=hidden")
    for name in ("SQUEUE_PARTITION", "SCANCEL_PARTITION", "SBATCH_JOB_NAME"):
        monkeypatch.setenv(name, "main")
    with site.jobs() as jobs:
        watch(jobs)
        assert len(site.ours()) == site.calls("sbatch") == 2


def test_variables_of_sbatch_apply_unless_a_key_says_otherwise(site, monkeypatch, caplog):
    dropped, kept = ("WAIT", "ARRAY_INX", "TIMELIMIT", "MEM_PER_CPU", "PARTITION"), ("QOS", "ACCOUNT")
    for name in (*dropped, *kept, "CLUSTERS"):
        monkeypatch.setenv(f"SBATCH_{name}", "set")
    site.quirk("sbatch", before="env > seen")
    site.quirk("scancel", before='[ "$SLURM_CLUSTERS" = set ] || exit 0')
    with site.jobs(1, queue="main"):
        seen = (site.folder / "seen").read_text()
    for name in (*dropped, *kept):
        assert (f"SBATCH_{name}=" in seen) == (name in kept)
        assert (f"SBATCH_{name} is not used" in caplog.text) == (name in dropped)


def test_a_failed_sbatch_is_tried_again(site, caplog):
    with site.jobs() as jobs:
        site.end_jobs()
        site.quirk("sbatch", before=TIMES_OUT)
        watch(jobs, 2)
        assert "Socket timed out" in caplog.text
        site.quirk("sbatch")
        watch(jobs)
        assert len(site.ours()) == 2


def test_an_sbatch_that_keeps_failing_ends_every_later_wait(site):
    with site.jobs() as jobs:
        site.end_jobs()
        site.quirk("sbatch", before=TIMES_OUT)
        for rounds in (3, 1):
            with pytest.raises(ClusterError, match="Socket timed out"):
                watch(jobs, rounds)
        assert site.calls("sbatch") == 2 + 3


def test_a_controller_that_is_down_from_the_start_ends_the_wait(site):
    for program in ("sbatch", "squeue"):
        site.quirk(program, before="echo 'Unable to contact slurm controller' >&2; exit 1")
    with site.jobs() as jobs, pytest.raises(ClusterError, match="sbatch failed: Unable to contact"):
        watch(jobs)


def test_a_wrong_request_is_not_tried_again(site):
    site.quirk("sbatch", before="echo 'Invalid partition name specified' >&2; exit 1")
    with pytest.raises(ClusterError, match="Invalid partition"), site.jobs():
        pass


def test_jobs_that_end_at_once_are_given_up_with_their_log(site):
    site.quirk("sbatch", after="rm jobs/$id; echo 'python: not found' > keys/$id.log")
    with site.jobs() as jobs, pytest.raises(ClusterError, match=r"(?s)compute\.memory.*python: not found"):
        watch(jobs)
    assert site.calls("sbatch") == 6


def test_jobs_that_work_are_replaced_as_often_as_they_end(site):
    with site.jobs(1) as jobs:
        for _ in range(5):
            job = site.ours()[-1]
            job.write_text(job.read_text().replace("RUNNING", "COMPLETING"))
            jobs.progressed()
            watch(jobs, 1)
        assert site.calls("sbatch") == 6


def test_working_jobs_that_squeue_omits_are_not_replaced(site):
    site.quirk("squeue", before="exit 0")
    with site.jobs() as jobs:
        watch(jobs, has_workers=True)
        assert site.calls("sbatch") == 2


def test_a_failing_squeue_gets_a_warning_and_replaces_nothing(site, caplog):
    site.quirk("squeue", before="echo 'Unable to contact slurm controller' >&2; exit 1")
    with site.jobs() as jobs:
        watch(jobs)
        assert site.calls("sbatch") == 2
    assert any(each.levelname == "WARNING" and "Unable to contact" in each.message for each in caplog.records)
    assert "Waiting for the SLURM queue (squeue does not answer)" in caplog.text


def test_a_limit_on_jobs_leaves_those_that_were_taken(site, caplog):
    site.quirk("sbatch", before="[ -e jobs/102 ] && echo QOSMaxSubmitJobPerUserLimit >&2 && exit 1")
    with site.jobs(5) as jobs:
        watch(jobs, 8)
        assert (len(site.ours()), site.calls("sbatch")) == (2, 3 + 3)
    assert "QOSMaxSubmitJobPerUserLimit" in caplog.text
    assert "accepts only 2 of the 5" in caplog.text


@pytest.mark.parametrize(
    "reason", ["PartitionTimeLimit", "QOSMaxWallDurationPerJobLimit", "launch failed requeued held"]
)
def test_jobs_that_can_never_start_are_given_up_with_the_reason(site, reason):
    site.quirk("sbatch", before=f"state='PENDING {reason}'")
    with site.jobs() as jobs:
        with pytest.raises(ClusterError, match=rf"(?s){reason}.*compute\.walltime"):
            watch(jobs)
        assert not site.ours()


@pytest.mark.parametrize(
    ("state", "partition", "has_workers"),
    [
        ("PENDING Priority", "main", False),
        ("PENDING QOSMaxJobsPerUserLimit", "main", False),
        ("PENDING PartitionTimeLimit", "short,long", False),
        ("SUSPENDED", "main", True),
    ],
)
def test_a_wait_that_may_end_is_never_silent(site, monkeypatch, caplog, state, partition, has_workers):
    monkeypatch.setattr(slurm_jobs, "_REMIND_EVERY_SECONDS", 0)
    site.quirk("sbatch", before=f"state='{state}' partition={partition}")
    with site.jobs() as jobs:
        watch(jobs, 5, has_workers)
    assert caplog.text.count(f"({state} in {partition})") == 5


@pytest.mark.slow
def test_a_failed_scancel_is_named_and_tried_again(site, monkeypatch, caplog):
    monkeypatch.setattr(slurm_jobs, "_CANCEL_SECONDS", 0.01)
    site.quirk("scancel", before="[ -e failed ] || { : > failed; exit 1; }")
    with site.jobs() as jobs:
        name = site.ours()[0].read_text().split()[0]
        jobs.cancel()
        assert f"type: scancel --name={name}" in caplog.text
        wait_for(lambda: not site.ours(), 30)


# A command that submits two jobs, says so, and ends when it reads a line.
COMMAND = """
import pathlib, signal, sys
from pinchcast.cli import main
from pinchcast.config.compute import Compute
from pinchcast.simulation.slurm_jobs import SlurmJobs

def submit(arguments):
    SlurmJobs(Compute("slurm", jobs=2), pathlib.Path(arguments[0])).start()
    print("submitted", flush=True)
    input()
    return 0

signal.signal(signal.SIGHUP, getattr(signal, sys.argv[2]))
main.main = submit
main.run()
"""


@pytest.mark.parametrize(("hangup", "code"), [("SIG_DFL", 129), ("SIG_IGN", 0)], ids=["terminal", "nohup"])
def test_a_closed_terminal_ends_the_command_unless_under_nohup(site, spawn, hangup, code):
    terminal, stderr = os.openpty()
    command = spawn(site.script, hangup, program=("-c", COMMAND), stdin=subprocess.PIPE, stderr=stderr)
    assert command.stdout.readline() == "submitted\n"
    os.close(terminal)
    os.close(stderr)
    os.killpg(command.pid, signal.SIGHUP)
    if hangup == "SIG_IGN":
        command.stdin.write("\n")
        command.stdin.flush()
    assert command.wait(30) == code
    wait_for(lambda: not site.script.parent.exists(), 30)
    assert not site.ours()


def test_a_job_that_arrives_after_sigkill_is_cancelled_too(site, spawn):
    site.quirk("sbatch", before="[ -e jobs/101 ] && kill -9 $PPID && sleep 0.2")
    assert spawn(site.script, "SIG_DFL", program=("-c", COMMAND)).wait(60) == -signal.SIGKILL
    wait_for(lambda: not site.script.parent.exists() and (site.folder / "last").read_text() == "102\n", 30)
    assert not site.ours()


ON_SLURM = ("compute=slurm", "compute.interface=lo", "compute.jobs=1")
LARGE = (*SMALL, "L=10000000", "K=400")  # one worker needs about 33 GB


def test_a_job_too_large_for_its_workers_names_the_memory_to_ask_for(site, cli):
    site.quirk("sbatch", before="echo invalid; exit 1")
    said = cli(*LARGE, *ON_SLURM, "compute.cores=2", "compute.memory=40GB", code=2).err
    assert "set compute.memory=63GB" in said
    assert site.calls("sbatch") == 0


@pytest.mark.slow
def test_a_sweep_too_large_for_the_login_node_is_submitted_and_ends_with_the_cause(
    site, cli, store, monkeypatch
):
    monkeypatch.setattr(capacity, "_free_memory", lambda: 10**9)
    monkeypatch.setattr("pinchcast.simulation.compiling.load", lambda *_: pytest.fail("it was solved here"))
    monkeypatch.setattr(slurm_jobs, "_MOST_FAILURES", 1)
    site.quirk("sbatch", before=f'cp "$script" submitted; {TIMES_OUT}')
    keys = ("compute.memory=200GB", "compute.walltime=30:00")
    said = cli("-m", *LARGE, "seed=1,2,3", *ON_SLURM, *keys, code=1).err
    assert "Socket timed out" in said
    assert said.count("Finished runs and chunks are kept") == 1
    assert site.calls("sbatch") == 2
    assert "--mem=204800M\n#SBATCH -t 30:00\n" in (site.folder / "submitted").read_text()


@pytest.mark.slow
def test_a_real_worker_above_its_memory_goes_on_and_its_death_names_the_key(site, monkeypatch):
    monkeypatch.setattr(slurm, "_MOST_LOST_WORKERS", 0)
    site.quirk("sbatch", after='SLURM_JOB_ID=$id setsid sh "$script" > log 2>&1 & echo $! > worker')
    site.quirk("scancel", after="kill -9 -$(cat worker)")
    compute = Compute("slurm", memory="20M", interface="lo")  # less than Python itself takes

    def memory_limit():
        import distributed

        return distributed.get_worker().memory_manager.memory_limit

    with Workers() as workers:
        assert [*workers.map([memory_limit], compute, 1, threads=True)] == [None]
        with pytest.raises(PinchcastError, match=r"raise compute\.memory"):
            next(workers.map([lambda: os._exit(1)], compute, 1, threads=True))
    assert not site.ours()

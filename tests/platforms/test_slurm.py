"""compute=slurm. Those marked ``slurm`` run on a real SLURM of one node, on loopback: `make test-slurm`.

The quirks of real sites are in ``test_slurm_sites.py``.
"""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

from pinchcast.config.compute import Compute
from tests.helpers import SMALL, exported, wait_for

ON_SLURM = ("compute=slurm", "compute.interface=lo")
CONFIG = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthType=auth/none
CredType=cred/none
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
KillWait=2
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes={host} Default=YES State=UP
PartitionName=closed Nodes={host} State=DOWN Hidden=YES
PartitionName=brief Nodes={host} State=UP MaxTime=10
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


def queued(states="PENDING,RUNNING"):
    return ask("squeue", "--all", "--noheader", "--format=%i", f"--states={states}")


@pytest.fixture(scope="module")
def slurm():
    assert shutil.which("slurmctld"), "install slurmctld, slurmd and slurm-client"
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        host, config = socket.gethostname().partition(".")[0], Path(folder, "slurm.conf")
        config.write_text(CONFIG.format(host=host, folder=folder, ports=[free_port(), free_port()]))
        patch.setenv("SLURM_CONF", str(config))
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        daemons = [subprocess.Popen([name, "-D"], **quiet) for name in ("slurmctld", "slurmd")]
        try:
            wait_for(lambda: "idle" in ask("sinfo", "--noheader", "--format=%T"), 60)
            yield
        finally:
            ask("scancel", "--user=root")
            for daemon in daemons:
                daemon.terminate()
                daemon.wait()


@pytest.fixture
def awkward_cache(here, monkeypatch):
    """The keys lie in a folder whose name a shell would run."""
    folder = here / "a b; $(touch ran) '%j"
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
    return folder / "pinchcast"


@pytest.mark.slurm
def test_the_numbers_are_the_local_ones_and_nothing_is_left(slurm, cli, store, here, awkward_cache):
    job = (*SMALL, "realizations=3000", "baseline=conventional", "force=true")
    cli(*job, "export=local.json")
    said = cli(
        *job, *ON_SLURM, "compute.cores=2", "compute.memory=3GB", "compute.queue=main", "export=slurm.json"
    ).err
    assert exported("slurm.json") == exported("local.json")
    assert "Waiting for the SLURM queue" in said
    assert not queued()
    assert not [*awkward_cache.glob("slurm-*"), *here.rglob("ran"), *here.glob("*.out")]


@pytest.mark.slurm
def test_a_refusal_shows_the_message_of_sbatch(slurm, cli, store):
    assert "Invalid partition name" in cli(*SMALL, *ON_SLURM, "compute.queue=absent", code=1).err


@pytest.mark.slurm
@pytest.mark.parametrize("stop", ["SIGINT", "SIGHUP", "SIGKILL"])
def test_a_signal_cancels_our_jobs_and_no_other(slurm, spawn, store, awkward_cache, stop):
    other = ask("sbatch", "--parsable", "--partition=closed", "--wrap=true")
    site = {"SQUEUE_PARTITION": "main", "SCANCEL_PARTITION": "main", "SBATCH_PARTITION": "main"}
    site |= {"SBATCH_JOB_NAME": "wrap", "SBATCH_WAIT": "1", "SBATCH_TIMELIMIT": "5"}
    keys = ("compute.queue=closed", "compute.memory=3900M", "compute.walltime=2-00")
    command = spawn(*SMALL, *ON_SLURM, *keys, env=os.environ | site)
    assert "PENDING" in next(line for line in command.stderr if "Waiting for the SLURM queue" in line)
    assert ask("squeue", "--all", "--noheader", "--format=%P,%m,%l").count("closed,3900M,2-00:00:00") == 2
    command.send_signal(number := getattr(signal, stop))
    assert command.wait(30) == (-number if stop == "SIGKILL" else 128 + number)
    if stop == "SIGKILL":
        wait_for(lambda: not [*awkward_cache.glob("slurm-*")], 30)
    assert queued() == other
    assert not [*awkward_cache.glob("slurm-*")]
    ask("scancel", *other)


@pytest.mark.slurm
def test_a_walltime_above_the_limit_of_the_partition_is_named(slurm, cli, store, monkeypatch):
    monkeypatch.setattr("pinchcast.simulation.slurm_jobs._ASK_EVERY_SECONDS", 1)
    said = cli(*SMALL, *ON_SLURM, "compute.queue=brief", "compute.walltime=30:00", code=1).err
    assert "can never start (PENDING PartitionTimeLimit in brief)" in said
    assert not queued()


@pytest.mark.slurm
def test_an_error_cancels_the_jobs(slurm, cli, store, plugin):
    plugin("failing", "assert problem.users[0, 0] < 25\nreturn Design(x, w)")
    assert "AssertionError" in cli(*SMALL, "algo=failing", "realizations=30", *ON_SLURM, code=1).err
    assert not queued()


@pytest.mark.slurm
@pytest.mark.parametrize("end", ["scancel {}", "scontrol update JobId={} TimeLimit=0:01"])
def test_only_tls_is_open_and_jobs_that_end_lose_nothing(slurm, cli, spawn, store, here, gated, end):
    job = (*SMALL, "algo=gated", "realizations=64", "force=true")
    command = spawn(*job, *ON_SLURM, "export=slurm.json")
    wait_for(lambda: len((here / "calls").read_text().split()) > 24)
    ports = [each.laddr for each in psutil.Process(command.pid).net_connections() if each.status == "LISTEN"]
    assert [each.ip for each in ports] == ["127.0.0.1"]
    first = queued()
    for number in first:
        ask(*end.format(number).split())
    wait_for(lambda: queued() and not {*queued()} & {*first})
    gated.unlink()
    assert "Submitting new ones" in command.communicate()[1]
    cli(*job, "n_jobs=1", "export=local.json")
    assert exported("slurm.json") == exported("local.json")
    assert not queued()


@pytest.mark.slurm
def test_jobs_that_never_work_end_the_command_with_their_log(slurm, cli, store, monkeypatch):
    monkeypatch.setattr("sys.executable", "/absent/python")
    assert "/absent/python" in cli(*SMALL, *ON_SLURM, "compute.jobs=1", code=1).err


def test_a_missing_sbatch_is_named(cli, monkeypatch):
    monkeypatch.setenv("PATH", os.devnull)
    assert "needs sbatch" in cli(*SMALL, "compute=slurm", code=2).err


@pytest.mark.parametrize(
    "key",
    [
        "queue='a;reboot'",
        "account='a b'",
        "queue='-x'",
        "walltime=7200",
        "walltime=2-",
        "memory=8",
        "memory=0GB",
        "memory=0.0G",
        "cores=0",
        "interface='$(x)'",
    ],
)
def test_only_plain_values_reach_the_job_script(cli, key):
    assert f"compute.{key.partition('=')[0]}=" in cli("compute=slurm", f"compute.{key}", code=2).err


@pytest.mark.parametrize(
    ("memory", "megabytes"),
    [("64G", 65536), ("3900M", 3900), ("8GB", 8192), ("1.5 GiB", 1536), ("0.5t", 2**19), (None, 3 * 2048)],
)
def test_sizes_are_read_as_slurm_reads_them(memory, megabytes):
    assert Compute.of({"backend": "slurm", "cores": 3, "memory": memory}).job_bytes == megabytes * 2**20


@pytest.mark.parametrize("walltime", ["30:00", "2-00", "1-12:30", "1-00:00:00", "100:00:00"])
def test_walltimes_are_taken_as_slurm_takes_them(walltime):
    assert Compute.of({"backend": "slurm", "walltime": walltime}).walltime == walltime


def test_an_option_of_another_backend_is_refused(cli):
    assert "not an option of compute=local" in cli("compute.jobs=3", code=2).err

"""The Python calls refuse what the command line refuses, keep to a job's memory, and can be stopped."""

import numpy as np
import pytest

import pinchcast
from pinchcast import PinchcastError, System, UsageError
from pinchcast.simulation import capacity
from pinchcast.simulation.parts import parts_of
from tests.config.composing import request_of
from tests.helpers import SMALL

HUGE = System(K=1024, G=1024, M=256, N=1024, L=10**7)


def test_a_job_that_cannot_fit_is_refused_before_anything_is_listed():
    with pytest.raises(UsageError, match="memory"):
        pinchcast.simulate(HUGE, "ao", realizations=10**7)
    with pytest.raises(UsageError, match="memory"):
        pinchcast.solve(HUGE, np.ones((1024, 2)), "ao")
    with pytest.raises(UsageError, match="memory"):  # each chunk would fit, but not all the results
        pinchcast.simulate(System(M=64, N=200), "ao", realizations=10**7)
    with pytest.raises(UsageError, match=r"give a pinchcast\.System"):
        pinchcast.simulate({"M": 2}, "ao")
    with pytest.raises(UsageError, match="simulate takes a System"):
        pinchcast.sweep(System(), N=[2, 4])
    with pytest.raises(UsageError, match="or set objective=min_rate and G=1"):
        pinchcast.simulate(System(G=2), "mm", objective="power")


VERSION_1, VERSION_2 = "5:cpu:/other\n4:blkio,memory:/slurm/job_7/step_0", "0::/slurm/job_7/step_0"
# Each has 0.2 GB of cached files. Shared memory counts as cache too, but cannot be freed.
STAT_1 = "cache 300000000\nactive_file 70000000\ntotal_inactive_file 100000000\ntotal_active_file 100000000"
STAT_2 = "file 900000000\nshmem 700000000\ninactive_file 100000000\nactive_file 100000000"


@pytest.mark.parametrize(
    ("own", "files", "free"),
    [
        (VERSION_2, {"max": 2 * 10**8}, "0.2"),
        (VERSION_2, {"max": "max", "high": 3 * 10**8}, "0.3"),
        (VERSION_2, {"max": 40 * 10**8, "high": "max", "current": 38 * 10**8}, "0.2"),
        (VERSION_2, {"max": 40 * 10**8, "high": 30 * 10**8, "current": 31 * 10**8}, "0.0"),
        (VERSION_2, {"max": 40 * 10**8, "current": 39 * 10**8, "stat": STAT_2}, "0.3"),
        (VERSION_1, {"limit_in_bytes": 2 * 10**8}, "0.2"),
        (VERSION_1, {"limit_in_bytes": 40 * 10**8, "usage_in_bytes": 38 * 10**8}, "0.2"),
        (VERSION_1, {"limit_in_bytes": 4 * 10**8, "usage_in_bytes": 3 * 10**8, "stat": STAT_1}, "0.3"),
    ],
)
def test_what_is_left_in_the_fullest_group_above_a_job_counts(tmp_path, monkeypatch, own, files, free):
    top, limit = (tmp_path / "memory", "limit_in_bytes") if own == VERSION_1 else (tmp_path, "max")
    (top / "slurm/job_7/step_0").mkdir(parents=True)
    (top / f"slurm/job_7/step_0/memory.{limit}").write_text(f"{2**62}\n")
    (top / f"slurm/memory.{limit}").write_text("900000000\n")
    for name, text in files.items():
        (top / f"slurm/job_7/memory.{name}").write_text(f"{text}\n")
    (tmp_path / "own").write_text(own + "\n")
    monkeypatch.setattr(capacity, "_CGROUPS", tmp_path)
    monkeypatch.setattr(capacity, "_OWN_CGROUPS", tmp_path / "own")
    with pytest.raises(UsageError, match=f"and {free} GB is free"):
        pinchcast.simulate(System(L=2 * 10**6), "ao", realizations=1)


@pytest.mark.parametrize(
    ("keys", "on_threads"),
    [
        ("realizations=100000", True),
        ("realizations=500 channel=rician", True),
        ("realizations=501 channel=rician", False),
        ("realizations=501 position_error_mm=1", False),
        ("realizations=501 algo=ao G=2", False),
        ("realizations=2 algo=ao G=2 access=rsma", False),
    ],
)
def test_a_job_with_much_python_runs_on_processes(here, keys, on_threads):
    assert {part.threads for part in parts_of(request_of(keys.split()).job)} == {on_threads}


@pytest.mark.parametrize(("megabytes", "workers"), [(100, 1), (1000, 7), (100_000, 64)])
def test_each_further_worker_needs_the_memory_of_a_process(here, monkeypatch, megabytes, workers):
    monkeypatch.setattr(capacity, "_free_memory", lambda: megabytes * 2**20)
    assert capacity.affordable_workers(request_of([]).job, 64) == workers


@pytest.mark.slow
def test_run_takes_progress_as_sweep_does(store, capsys):
    quiet = pinchcast.run(*SMALL, progress=False)
    assert capsys.readouterr().err == ""
    assert pinchcast.run(*SMALL) == quiet
    assert "already stored" in capsys.readouterr().err


def noisy(outcome):
    return outcome.rates.min(axis=-1) + np.random.default_rng().normal(0, 0.01, outcome.power.shape)


def seeded_anew(outcome):
    return outcome.rates.min(axis=-1) + np.random.default_rng(0).normal(0, 0.01, outcome.power.shape)


def normalised(outcome):
    return outcome.rates.min(axis=-1) / outcome.rates.mean()


@pytest.mark.parametrize("algo", ["ao", "pso"])
@pytest.mark.parametrize(
    ("objective", "cause"),
    [(noisy, "two values"), (seeded_anew, "other designs"), (normalised, "other designs")],
)
def test_an_objective_that_is_not_repeatable_is_named(algo, objective, cause):
    with pytest.raises(PinchcastError, match=f"objective={objective.__name__} is not repeatable: .*{cause}"):
        pinchcast.solve(System(M=2, N=2, L=50), [(5, 1), (25, -1)], algo, objective=objective)


INTERRUPTED = """
import os, signal, threading, pinchcast
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore Ctrl-C
system, users, stopped = pinchcast.System(G=2), [(4, 1), (9, 0), (20, -2), (25, 2)], 0
keys = dict(algo="anneal", objective=lambda outcome: outcome.group_rates.sum(axis=-1))
pinchcast.solve(system, users, effort=0.01, **keys)
for attempt in range(10):
    threading.Timer(0.02 + 0.002 * attempt, os.kill, [os.getpid(), signal.SIGINT]).start()
    try:
        pinchcast.solve(system, users, effort=2, **keys)
    except KeyboardInterrupt:
        stopped += 1
print(stopped)
"""


@pytest.mark.slow
def test_ctrl_c_is_never_lost_inside_a_kernel_that_calls_a_plug_in(spawn):
    assert spawn(program=("-c", INTERRUPTED), forked=True).communicate() == ("10\n", "")


LONG = """
import os, signal, threading, pinchcast
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore Ctrl-C
system, users = pinchcast.System(N=100, L=10**4), [(4, 1), (9, 0), (20, -2), (25, 2)]
pinchcast.solve(system, users, "anneal", effort=0.001)
threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
try:
    pinchcast.solve(system, users, "anneal", effort=1000)  # it would take minutes
except KeyboardInterrupt:
    print("stopped", flush=True)
    os._exit(0)
"""


def test_ctrl_c_ends_the_wait_for_a_long_search(spawn):
    assert spawn(program=("-c", LONG), forked=True).communicate(timeout=30)[0] == "stopped\n"


def test_a_wrong_trace_is_caught_in_any_unit():
    def tiny(outcome):
        return 1e-7 * outcome.rates.min(axis=-1)

    def boasting(problem):
        x, w = problem.start_positions, problem.start_beamformer
        return pinchcast.Design(x, w, trace=[2 * problem.value(x, w)])

    with pytest.raises(PinchcastError, match="trace that ends at"):
        pinchcast.solve(System(M=2, N=2, L=50), [(5, 1), (25, -1)], boasting, objective=tiny)

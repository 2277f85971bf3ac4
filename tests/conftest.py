import contextlib
import functools
import gc
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass

import pytest
import scipy.linalg  # noqa: F401  (it loads the second BLAS)
import sqlalchemy
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from pinchcast.cli.main import YOUNG_OBJECTS, main
from pinchcast.tracking.store import Location, Store
from pinchcast.tracking.store.location import prepare_mlflow
from tests.forked import STARTUP, Forked, ForkServer
from tests.helpers import ROOT
from tests.quick import fewer_restarts, quick_searches  # noqa: F401  (fixtures for all tests)

os.environ.pop("MLFLOW_TRACKING_URI", None)
# A worker takes longer to start than most jobs here. So n_jobs=-1 means one, unless a test asks for two.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
prepare_mlflow()
threadpool_limits(1)  # idle BLAS threads would take the other test process's core
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the same for the processes that the tests start
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(STARTUP), os.environ.get("PYTHONPATH")]))
gc.set_threshold(YOUNG_OBJECTS)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

WITHOUT_PLOTS = """
import pinchcast.batch, pinchcast.cli.main
pinchcast.batch._draw = lambda *arguments: None
pinchcast.cli.main.run()
"""
# One process compiles the kernels while the other runs files that need none. The long files follow.
FIRST = ["reference", "userfile", "config", "hydra", "errors", "paper", "survival", "cluster", "uncertainty"]
FIRST += ["known_designs", "release", "combinations", "portability", "api", "reuse", "drawn", "common"]
FIRST += ["pack", "general_search", "libraries", "lengths", "store"]


def pytest_sessionfinish():
    gc.collect()
    gc.freeze()  # or pytest would search all objects five times more


@pytest.hookimpl(tryfirst=True)  # the marks must be there before -m selects by them
def pytest_collection_modifyitems(items):
    for item in items:
        if "spawn" in item.fixturenames:
            item.add_marker("process")
    gc.freeze()  # the collector need not visit the imported libraries again
    places = {f"test_{name}": place for place, name in enumerate(FIRST)}
    items.sort(key=lambda item: places.get(item.path.stem, len(FIRST)))


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture(scope="session", autouse=True)
def user_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def shared_results():
    from tests import computed_once  # it imports MLflow, which must be prepared first

    with pytest.MonkeyPatch.context() as patch:
        computed_once.install(patch)
        yield


@pytest.fixture(scope="session", autouse=True)
def without_waiting_for_the_disk():
    """MLflow's writes in this process need not survive a crash. The tests kill only other processes."""

    @sqlalchemy.event.listens_for(sqlalchemy.Engine, "connect")
    def relax(connection, record):
        connection.execute("PRAGMA synchronous = OFF")
        connection.execute("PRAGMA journal_mode = MEMORY")


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("empty") / "mlruns"
    with Store(Location.at(folder)) as created:
        assert created.client
        return folder


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    imported_before = set(sys.modules)
    yield tmp_path
    for name in sys.modules.keys() - imported_before:
        if str(getattr(sys.modules[name], "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture
def store(here, empty_store):
    """A real, empty store in the working folder; copying one is much faster than creating it."""
    return shutil.copytree(empty_store, here / "mlruns")


@pytest.fixture
def without_plots(monkeypatch):
    """Runs in this process draw no plots of their own, which take longer than a small job does."""
    monkeypatch.setattr("pinchcast.batch._draw", lambda *arguments: None)


@pytest.fixture
def small_floor_maps(monkeypatch):
    """The floor maps of this process have few cells, because a real one takes more than a second."""
    monkeypatch.setattr("pinchcast.report.run_plots.floor._TERMS", 2e5)
    monkeypatch.setattr("pinchcast.report.run_plots.floor._CALLS", 10)


@pytest.fixture
def cli(here, capsys):
    """Runs a command line in this process, and checks its exit code."""

    def run(*arguments, code=0):
        capsys.readouterr()
        outcome = Outcome(main([str(argument) for argument in arguments]), *capsys.readouterr())
        assert outcome.code == code, outcome.err
        return outcome

    return run


@pytest.fixture(scope="session")
def fork_server():
    """A function that gives the server, which starts when it is first needed."""
    with contextlib.ExitStack() as stack:

        @functools.cache
        def running():
            server = ForkServer()
            stack.enter_context(server.process)
            return server

        yield running


@pytest.fixture
def spawn(here, fork_server, tmp_path_factory):
    """Starts run.py, or another Python command, in a process group of its own.

    ``forked=True`` saves the import of the large libraries. Leave it out if the test is about those imports.
    """
    started = []

    def start(*arguments, program=(str(ROOT / "run.py"),), plots=True, forked=False, **options):
        program = program if plots else ("-c", WITHOUT_PLOTS)
        command = [*program, *map(str, arguments)]
        if forked and sys.platform == "linux":  # elsewhere, some libraries do not survive a fork
            process = Forked(fork_server(), command, tmp_path_factory.mktemp("output"), **options)
        else:
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            process = subprocess.Popen([sys.executable, *command], start_new_session=True, **pipes | options)
        started.append(process)
        return process

    yield start
    for process in started:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@pytest.fixture
def plugin(here):
    """Writes an algorithm and its YAML file into the working folder."""

    def write(name, body, options=""):
        header = "import os, pathlib, sys, time\nfrom pinchcast import Design\n\n"
        start = "    x, w = problem.start_positions, problem.start_beamformer\n"
        lines = "".join(f"    {line}\n" for line in body.splitlines())
        (here / f"{name}.py").write_text(f"{header}def solve(problem, **options):\n{start}{lines}")
        (here / "conf" / "algo").mkdir(parents=True, exist_ok=True)
        (here / "conf" / "algo" / f"{name}.yaml").write_text(f"_target_: {name}.solve\n{options}")

    return write


@pytest.fixture
def gated(plugin, here):
    """The algorithm ``gated`` logs each call; from the 25th on, it waits while the returned file exists."""
    plugin(
        "gated",
        f"calls, gate = pathlib.Path({str(here / 'calls')!r}), pathlib.Path({str(here / 'gate')!r})\n"
        "with calls.open('a') as file: print(os.getpid(), file=file)\n"
        "while gate.exists() and len(calls.read_text().split()) > 24: time.sleep(0.02)\n"
        "return Design(x, w * problem.rng.random())",
    )
    (here / "calls").touch()
    (here / "gate").touch()
    return here / "gate"

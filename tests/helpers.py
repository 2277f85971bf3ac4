"""What several test files share."""

import json
import time
from pathlib import Path

import numpy as np
import psutil
import yaml
from hypothesis import strategies as st

from benchmarks.cases import DATA as DATA
from benchmarks.cases import FLOORS as FLOORS
from benchmarks.cases import MEANS as MEANS
from benchmarks.cases import case as case
from pinchcast.model.chain import values_of
from pinchcast.model.system import System
from pinchcast.model.users import sample_layouts
from pinchcast.settings import declared
from pinchcast.tracking.store import Location, Store

ROOT = Path(__file__).parents[1]
PUBLIC = json.loads((DATA / "objective_values.json").read_text())
SMALL = ("scenario=single", "algo=ao", "baseline=none", "realizations=8", "L=200")


def rates(system, layouts, designs):
    return values_of(system, layouts, designs)


@st.composite
def rooms(draw, M=(1, 3), N=(1, 4), L=(20, 200), count=3):
    """A system with loss and unequal noise, and layouts for it."""
    K = draw(st.integers(1, 7))
    system = System(
        M=draw(st.integers(*M)), N=draw(st.integers(*N)), K=K, L=draw(st.integers(*L)),
        Dx=draw(st.sampled_from([0.05, 1.0, 30.0, 200.0])), h=draw(st.sampled_from([0.5, 5.0])),
        Pt_dbm=draw(st.sampled_from([-60, 0, 60])), loss_db_per_m=draw(st.sampled_from([0, 0.08, 0.5])),
        noise_dbm=draw(st.lists(st.integers(-100, -80), min_size=K, max_size=K)),
    )  # fmt: skip
    return system, sample_layouts(system, count, draw(st.integers(0, 10**6)))


def paper_case(name):
    """The system, the other keywords of ``solve`` and the rows of a case in ``paper_cases.json``."""
    found, keys, options = json.loads((DATA / "paper_cases.json").read_text())["cases"][name], {}, {}
    for key, text in (setting.split("=") for setting in found["keys"].split()):
        group, _, option = key.rpartition(".")
        into = keys if key in declared(System) else options
        (into.setdefault("objective_options", {}) if group == "objective" else into)[option] = yaml.safe_load(
            text
        )
    return System(K=keys.get("G", 1), **keys), options, found["rows"]


def exported(path):
    """A JSON export's realizations, without the times."""
    rows = json.loads(Path(path).read_text())["realizations"]
    for row in rows:
        for part in (row, *row["baselines"].values()):
            del part["seconds"]
    return rows


def records(folder="mlruns"):
    with Store(Location.at(folder)) as store:
        return store.records()


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return found


def all_gone(processes):
    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(alive, processes))


def random_channel(rng, users, size, spread=1.0):
    """A small ``spread`` makes the rows nearly parallel."""
    common, own = (rng.normal(size=(n, size)) + 1j * rng.normal(size=(n, size)) for n in (1, users))
    return (common + spread * own) * np.exp(2j * np.pi * rng.random((users, 1)))

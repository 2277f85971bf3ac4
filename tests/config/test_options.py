"""No option, config file or result of a plug-in is dropped or overwritten in silence."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

import pinchcast
from pinchcast import Antennas, System
from pinchcast.config import baselines, plugins
from pinchcast.errors import UsageError
from pinchcast.formats import export
from pinchcast.simulation import capacity
from pinchcast.simulation.summary import summarise
from tests.config.composing import request_of

pytestmark = pytest.mark.usefixtures("here", "without_plots")
TINY = System(M=1, N=2, K=2, L=40)
MODULE = """
from __future__ import annotations
import enum
from pathlib import Path
from typing import TYPE_CHECKING
import numpy as np
from numpy.typing import NDArray
if TYPE_CHECKING:
    from pinchcast import Links

class Wall(enum.Enum):
    GLASS = "glass"

def factor(
    links: Links, sweeps: int = 1, mask: np.ndarray | None = None, gains: NDArray[np.float64] = None,
    file: Path = None, z: complex = 0, wall: Wall = None, pair: tuple[int, int] = (1, 2), net=None,
    name="air",
):
    return locals()

class Model:
    def __call__(self, links): ...
    def factor(self, links): ...
"""


def job_of(*overrides, target="walls.factor", keys=""):
    Path("conf/channel").mkdir(parents=True, exist_ok=True)
    Path("walls.py").write_text(MODULE)
    Path("conf/channel/walls.yaml").write_text(f"_target_: {target}\n{keys}")
    return request_of(["channel=walls", *overrides]).job


def test_options_arrive_as_annotated_and_are_recorded_as_given():
    given = {"mask": [1, 0], "gains": [0.5], "file": "a.txt", "z": "1+2j", "wall": "glass"}
    channel = job_of(*(f"channel.{key}={value}" for key, value in given.items())).channel
    got = channel.call(None)
    assert (got["mask"].tolist(), got["gains"].tolist()) == ([1, 0], [0.5])
    assert (got["file"], got["z"], got["wall"].name) == (Path("a.txt"), 1 + 2j, "GLASS")
    assert {key: channel.options[key] for key in given} == given


@pytest.mark.parametrize(
    "option",
    ["sweeps=many", "mask=[[1],[1,2]]", "mask=abc", "file=3", "z=far", "wall=wood", "pair=[1]", "name=glass"],
)
def test_a_wrong_option_is_refused(option):
    with pytest.raises(UsageError, match=f"channel.{option.partition('=')[0]}="):
        job_of(f"channel.{option}")


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ({"keys": "name: glass"}, "call the option something else"),
        ({"keys": "net: [{_target_: walls.Model}]"}, "_target_ of its own"),
        ({"target": "walls.Model", "keys": "size: 3"}, "the class Model"),
        ({"target": "walls.Model.factor"}, "the class Model"),
    ],
)
def test_a_file_that_cannot_work_is_refused(file, cause):
    with pytest.raises(UsageError, match=cause):
        job_of(**file)


@pytest.mark.parametrize(
    ("file", "override"),
    [("channel/los", "N=2"), ("algo/pso", "algo=pso"), ("algo/mm", "algo=mm"),
     ("baseline/tdma", "baseline=tdma"), ("baseline/massive", "baseline=all")],
)  # fmt: skip
def test_a_built_in_name_cannot_be_taken_over(file, override):
    path = Path(f"conf/{file}.yaml")
    path.parent.mkdir(parents=True)
    path.write_text("_target_: mine.function\n")
    with pytest.raises(UsageError, match="name of a built-in config"):
        request_of([override])


def test_the_last_override_counts_however_it_is_spelt():
    assert request_of(["N=4", "++N=6", "N=8"]).job.system.N == 8
    assert request_of(["++N=4", "N=6", "++N=8"]).job.system.N == 8


@pytest.mark.parametrize(("algo", "off_grid"), [("pso", True), ("ao", False)])
@pytest.mark.slow
def test_tdma_leaves_the_grid_if_the_algorithm_does(algo, off_grid):
    results = pinchcast.simulate(TINY, algo, baseline="tdma", realizations=1, n_jobs=1)
    assert np.isin(results.baselines["tdma"].positions, TINY.grid.points).all() != off_grid


def named(*names):
    return {
        name: {"_target_": lambda problem, x=x: Antennas([(x, 0, 3)])}
        for x, name in enumerate(names, start=1)
    }


def simulated(*names, **keys):
    return pinchcast.simulate(TINY, "ao", baseline=named(*names), realizations=2, n_jobs=1, **keys)


def test_every_name_that_would_overwrite_a_result_is_refused():
    results, algorithm = simulated("a", user_error_mm=1), plugins.from_python("algo", "ao", {})
    keys = {*results.columns(), *summarise([results]).metrics()}
    endings = {key.removeprefix("a") for key in keys if key.startswith("a_")}
    colliding = {key.removesuffix(ending) for key in keys for ending in endings if key.endswith(ending)} - {
        "a"
    }
    assert {"solver", "a_misplaced"} <= colliding
    for name in colliding:
        with pytest.raises(UsageError, match="rename"):
            baselines.choose(named("a", name), TINY, algorithm)
    assert len(baselines.choose(named("a", "b_misplaced", "user", "value"), TINY, algorithm)) == 4


def test_a_mat_file_has_doubles_under_valid_and_distinct_names():
    results = simulated("my-ula", "my_ula", "2x2", "b" * 70)
    export.write(Path("out.mat"), "hash", {}, [results])
    found = {key: value for key, value in scipy.io.loadmat("out.mat").items() if not key.startswith("__")}
    assert len(found) == len(results.columns()) + 2
    assert max(map(len, found)) == 63
    assert {value.dtype.kind for value in found.values()} == set("Ufc")
    for variable, name in {"my_ula_rate": "my_ula", "my_ula_rate_1": "my-ula", "x2x2_rate": "2x2"}.items():
        assert found[variable].ravel().tolist() == results.baselines[name].rate.tolist()


def test_the_limit_of_a_mat_file_is_for_each_variable():
    def check(realizations):
        job = request_of([f"realizations={realizations}", "M=4", "N=12"]).job
        export.check_size(Path("out.mat"), capacity.largest_column_bytes(job))

    check(2_700_000)  # more than 4 GiB in all
    with pytest.raises(UsageError, match="limit is 2"):
        check(2_900_000)

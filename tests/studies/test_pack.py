"""``pack``, and ``reproduce`` of a packed folder or a JSON export."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest

import pinchcast
from pinchcast.report import publish
from pinchcast.report.render import sheets
from pinchcast.studies import data_files, pins
from tests.helpers import ROOT

pytestmark = pytest.mark.usefixtures("without_plots")

SMALL = ("M=2", "N=2", "L=40", "n_jobs=1")
DRAWN = (*SMALL, "K=2", "realizations=2", "baseline=none")
USERS = "x,y,noise_dbm,group,role\n-3.1,1,-90,1,user\n2.7,-1,-85,0,user\n4,2,-88,0,user\n"
SPIED = "x,y,noise_dbm,role\n-3.1,1,-90,user\n2.7,-1,-85,user\n5,0,-80,eavesdropper\n"
PROJECT = {
    "lab/__init__.py": "",
    "lab/tools.py": "import yaml\n\ndef number(path):\n    return yaml.safe_load(open(path))\n",
    "lab/air.py": "import numpy as np\nfrom .tools import number\n\ndef factor(links, tables):\n"
    "    return np.exp(-sum(map(number, tables)) * links.distance)\n",
    "conf/algo/still.py": "from pinchcast import Design\n\ndef solve(problem):\n"
    "    return Design(problem.start_positions, problem.start_beamformer)\n",
    "goal.py": "from pathlib import Path\n\ndef value(outcome, folder: Path):\n"
    "    from lab.tools import number\n"
    "    return outcome.group_rates.sum(axis=-1) * number(folder / 'weight')\n",
    "posts.py": "from pinchcast import Antennas\n\ndef design(problem):\n"
    "    return Antennas([(0, 0, 3), (9, 0, 3)])\n",
    "conf/algo/still.yaml": "_target_: still.solve",
    "conf/channel/air.yaml": "_target_: lab.air.factor\ntables: [near.txt]",
    "conf/objective/goal.yaml": "_target_: goal.value\nfolder: ../weights",
    "conf/baseline/posts.yaml": "_target_: posts.design",
    "near.txt": "0.01",
    "../far.txt": "0.02",
    "../other/far.txt": "0.04",
    "../weights/weight": "3",
    "room.csv": USERS,
    "spied.csv": SPIED,
}


@pytest.fixture
def project(here, empty_store, monkeypatch):
    folder = here / "author" / "project"
    shutil.copytree(empty_store, folder / "mlruns")
    for name, text in PROJECT.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    monkeypatch.chdir(folder)
    return folder


def hazy():
    return pinchcast.run(*DRAWN, "algo=still", "channel=air")


@pytest.mark.slow
def test_a_pack_reproduces_without_the_authors_folder(project, here, cli, spawn, monkeypatch):
    tables = f"channel.tables=[near.txt,'../far.txt','{project.parent}/other/far.txt']"
    plugged = ("algo=still", "channel=air", tables, "objective=goal", "baseline=posts")
    name = pinchcast.run(
        *SMALL, *plugged, f"users={project}/room.csv", "origin=centre", store=project / "mlruns"
    )
    assert "Not included" not in cli("pack", name[:8], f"folder={here}/sent").err
    monkeypatch.chdir(here / "sent")
    shutil.rmtree(project.parent)
    for path in Path().rglob("*.*"):
        assert bytes(here) not in path.read_bytes()
    assert f"pinchcast reproduce {name}" in Path("README.md").read_text()
    program, *required = Path("requirements.txt").read_text().lower().splitlines()
    assert program.startswith("./pinchcast-")
    assert Path(program).is_file()
    assert all(re.fullmatch(r"(?!pinchcast)[\w-]+==[\w.]+", line) for line in required)
    assert {"numpy", "pyyaml"} <= {line.partition("==")[0] for line in required}
    out, err = spawn("reproduce", name, "n_jobs=1").communicate()
    assert "identical:" in out, err
    assert "has changed" not in out
    assert not Path("mlruns").exists()


@pytest.mark.slow
def test_a_study_is_drawn_again_without_the_authors_folder(project, here, cli, monkeypatch):
    def write_only_the_numbers(figure, stem):  # the pictures take seconds; test_install.py draws them
        sheets.write_csv(figure, Path(f"{stem}.csv"))

    monkeypatch.setattr(publish, "write", write_only_the_numbers)
    shutil.move("conf/channel", "../more/channel")
    Path("../spied.csv").write_text(SPIED.replace("2.7", "1.7"))
    Path("my study.yaml").write_text(
        "x: target_rate\nplot: outage\nconfig: {target_rate: [0.01, 30], origin: centre, channel: air}\n"
        f"curves: [{{users: spied.csv}}, {{users: {project.parent}/spied.csv}}]"
    )
    keys = (*SMALL, "algo=still", "baseline=none", f"channel.tables=['{project.parent}/other/far.txt']")
    command = ("pack", "my study.yaml", "-cd", "../more", *keys, f"store={project}/mlruns")
    assert "run `paper`" in cli(*command, code=2).err
    names = [
        pinchcast.run(*keys, "channel=air", "origin=centre", f"users={users}", config_dir="../more")
        for users in ("spied.csv", "../spied.csv")
    ]
    assert "Not included" not in cli(*command, f"folder={here}/sent").err
    monkeypatch.chdir(here / "sent")
    shutil.rmtree(project.parent)
    for name in ("still", "lab", "lab.air", "lab.tools"):
        del sys.modules[name]
    assert [pin.hash for pin in pins.packed()] == names
    assert not any(bytes(here) in path.read_bytes() for path in Path().rglob("*.*"))
    assert "plot: outage" in Path("studies/my_study/my_study.yaml").read_text()
    readme = Path("README.md").read_text()
    assert "\npinchcast reproduce studies/my_study\n" in readme
    assert "channel.tables=['far.txt']" in readme

    assert "my_study: 2 identical." in cli("reproduce", "studies/my_study", "n_jobs=1").out
    figure = Path("redrawn/my_study.csv").read_text()
    assert figure == Path("studies/my_study/my_study.csv").read_text()
    assert "spied.csv (2)" in figure
    assert not Path("mlruns").exists()
    next(Path().glob("data/*/far.txt")).write_text("0.5")
    packed = json.loads(Path(pins.PACKED).read_text())
    Path(pins.PACKED).write_text(
        json.dumps([each | {"left_out": ["Not included: a map."]} for each in packed])
    )
    changed = cli("reproduce", "studies/my_study", "n_jobs=1", code=1)
    assert "2 different." in changed.out
    assert changed.err.count("Not included: a map.") == 1
    Path("studies/my_study/points.json").write_text("[{}]")
    assert "damaged" in cli("reproduce", "studies/my_study", code=2).err


@pytest.mark.slow
def test_a_bundled_study_is_packed_from_its_pins(cli, monkeypatch):
    pinned = [pin for pin in pins.read() if pin.source.endswith("linear")]
    monkeypatch.setattr("pinchcast.config.job.Job.code", pinned[0].code)
    assert "Not included: the figure of linear" in cli("pack", "linear").err
    monkeypatch.chdir("pack-linear")
    assert [pin.metrics for pin in pins.packed()] == [pin.metrics for pin in pinned]


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("lab/tools.py", PROJECT["lab/tools.py"] + "unused = 1\n", "The code has changed"),
        ("near.txt", "0.5", "out of date"),
        ("lab/tools.py", PROJECT["lab/tools.py"] + "# see HERE/notes\n", "holds the path"),
        ("near.txt", "0.01  # from HERE", "holds the path"),
        ("sent/mine.txt", "mine", "replaces nothing"),
    ],
)
@pytest.mark.slow
def test_a_refused_pack_writes_nothing(project, cli, file, text, message):
    name = hazy()
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text(text.replace("HERE", str(project)))
    assert message in cli("pack", name, "folder=sent", code=2).err
    assert [path.read_text() for path in Path().glob("sent/*")] == ["mine"] * file.startswith("sent")


@pytest.mark.slow
def test_it_says_what_it_could_not_include(project, cli, monkeypatch):
    cell = pinchcast.run(*DRAWN, "algo=still", channel=lambda links: links.distance * 0 + 0.5)
    Path("lab/tools.py").write_text(PROJECT["lab/tools.py"] + "ROOM, MORE = 'room.csv', 'conf'\n")
    monkeypatch.setattr("pinchcast.studies.data_files.LARGEST_DATA_MB", 0)
    warned = cli("pack", cell, hazy(), "folder=sent").err
    monkeypatch.chdir("sent")
    for part in (
        "a notebook's cell",
        "near.txt, as it is",
        "room.csv, which lab/tools.py names",
        "conf, which",
    ):
        assert part in warned
        assert part in Path("README.md").read_text()
    assert "notebook" in cli("reproduce", cell, code=2).err


@pytest.mark.parametrize(
    "target", ["elsewhere.solve", "json.loads", "pinchcast.api.load", "examples.greedy.solve"]
)
@pytest.mark.slow
def test_a_pin_or_an_export_loads_no_code_from_elsewhere(project, here, cli, target):
    (here / "elsewhere.py").write_text("def solve(problem): ...")
    sys.path.append(str(here))
    name = pinchcast.run(*DRAWN, "algo=still", "export=out.json")
    cli("pack", name, "folder=sent")
    for given, written in (("out.json", "out.json"), (f"sent/{pins.PACKED}", pins.PACKED)):
        Path(written).write_text(Path(given).read_text().replace("still.solve", target))
    for word in ("out.json", name):
        assert "not code of the working folder" in cli("reproduce", word, code=2).err
    assert "elsewhere" not in sys.modules


@pytest.mark.parametrize(
    "keys",
    [
        ("K=2", "realizations=3", "position_error_mm=1", "position_error_draws=3"),
        ("users=room.csv", "origin=centre", "objective=goal", "baseline=posts"),
        ("users=spied.csv", "origin=centre", "objective=secrecy", "baseline=none"),
    ],
)
@pytest.mark.slow
def test_an_export_reproduces_alone(project, cli, keys):
    pinchcast.run(*SMALL, "algo=still", *keys, "export=out.json")
    for name in ("room.csv", "spied.csv"):
        Path(name).unlink()
    out = cli("reproduce", "out.json", "store=none", "n_jobs=1").out
    assert "identical:" in out
    assert "has changed" not in out
    data = json.loads(Path("out.json").read_text())
    for row in data["realizations"]:
        row["rate"] += 1
    Path("out.json").write_text(json.dumps(data))
    assert "different:" in cli("reproduce", "out.json", "n_jobs=1", code=1).out


def test_each_part_of_a_data_folder_is_read_or_listed(project):
    for name in ("maps/.zarray", "maps/.git/config", "maps/__pycache__/a.pyc", "../weights/.hidden/0.0"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(name)
    Path("maps/empty").mkdir()
    links = {"maps/one": "../weights", "maps/two": "../weights", "../weights/back": "maps", "maps/up": ".."}
    for name, target in (links | {"maps/broken": "absent", "maps/itself": "maps/itself"}).items():
        Path(name).symlink_to(project / target)
    contents, missing = data_files.read(project / "maps")
    linked = {f"{link}/{name}" for link in ("one", "two") for name in ("weight", ".hidden/0.0")}
    assert {part.as_posix() for part in contents} == {".zarray", *linked}
    assert {part.as_posix() for part in missing} == {
        ".git",
        "empty",
        "one/back",
        "two/back",
        "up",
        "broken",
        "itself",
    }


@pytest.mark.slow
def test_a_plugin_finds_its_linked_and_hidden_data(project, cli, monkeypatch):
    Path("goal.py").write_text(PROJECT["goal.py"].replace("'weight'", "'linked' / '.zarray'"))
    Path("../other/.zarray").write_text("2")
    Path("../weights/linked").symlink_to("../other")
    Path("../other/back").symlink_to("../weights")
    name = pinchcast.run(*DRAWN, "algo=still", "objective=goal")
    assert "Not included: weights/linked/back" in cli("pack", name, "folder=sent").err
    monkeypatch.chdir("sent")
    for module in ("still", "goal", "lab", "lab.tools"):
        del sys.modules[module]
    assert "identical:" in cli("reproduce", name, "n_jobs=1").out


@pytest.mark.slow
def test_a_run_that_the_store_lacks_is_replaced_or_named(project, cli, monkeypatch, empty_store):
    name = pinchcast.run(*DRAWN, "algo=still")
    assert "Drop @0123abcd" in cli("reproduce", f"{name}@0123abcd", code=2).err
    cli("pack", name, "folder=sent")
    monkeypatch.chdir("sent")
    del sys.modules["still"]
    for store in ("absent", shutil.copytree(empty_store, "empty")):
        answer = cli("reproduce", f"{name}@0123abcd", f"store={store}", "n_jobs=1")
        assert "identical:" in answer.out
        assert "lacks the run" in answer.err


def test_an_export_of_the_last_release_reproduces(project, cli):
    assert "different" not in cli("reproduce", ROOT / "tests/data/export-7b075d4.json", "n_jobs=1").out


def test_bad_input_is_named(cli):
    Path("half.json").write_text('{"hash": "ab", "config": {')
    assert "not a whole JSON export" in cli("reproduce", "half.json", code=2).err
    assert "cannot be read" in cli("reproduce", "absent.json", code=2).err
    assert "N=3 has no meaning" in cli("pack", "abcd", "N=3", code=2).err
    assert "not a packed study" in cli("reproduce", "studies/absent", code=2).err
    Path(pins.PACKED).write_text("[{}]")
    assert "damaged" in cli("reproduce", "abcd", code=2).err


@pytest.mark.slow
def test_the_pack_of_one_room_holds_its_plan(project, cli):
    room, many = (pinchcast.run(*SMALL, "baseline=none", f"realizations={count}") for count in (1, 2))
    cli("pack", room, many, "folder=sent")
    (plan,) = Path("sent").glob("plan-*")
    assert plan.name == f"plan-{room}.txt"
    assert f"{pinchcast.load(room).positions[0][1, 1]:.5f}" in plan.read_text("utf-8")

"""The package in a new venv, far from the clone. Run by ``make test-install``; CI runs the wheel."""

import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from pinchcast.config.fingerprint import provenance
from tests.helpers import ROOT, records

pytestmark = pytest.mark.install
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def call(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def lowest_versions():
    """Each dependency at the version after its ``>=``."""
    return ["==".join(re.match(r"(.+)>=([\d.]+)", line).groups()) for line in PROJECT["dependencies"]]


def package_from(source, here):
    """What to give to pip for the last commit through git, or else for a wheel."""
    if source == "git":
        return f"git+{ROOT.as_uri()}"
    call(sys.executable, "-m", "build", "--outdir", here / "dist", ROOT)  # by way of the sdist
    return next(here.glob("dist/*.whl"))


def files_of(package):
    paths = (path for path in package.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(package): path.read_bytes() for path in paths}


@pytest.mark.parametrize("source", ["wheel", "git", "lowest"])
def test_an_installed_package_does_the_main_jobs(here, source):
    if source == "lowest" and sys.version_info >= (3, 13):
        pytest.skip("The lowest versions have no wheels for Python 3.13 and later.")
    package = package_from(source, here)
    call(sys.executable, "-m", "venv", "venv")
    versions = lowest_versions() if source == "lowest" else ["-c", ROOT / "constraints.txt"]
    call("venv/bin/pip", "install", "--quiet", *versions, package)
    pinchcast = here / "venv" / "bin" / "pinchcast"

    assert "8.04" in call(pinchcast, "-m", "algo=ao,mm", "N=4,8,12")
    runs = records(here / "mlruns")
    assert [run.status for run in runs] == ["FINISHED"] * 6
    assert "identical" in call(pinchcast, "reproduce", runs[0].hash)
    assert "pinned study" in call(pinchcast, "reproduce", "04814d3b")
    assert "claims" in call(pinchcast, "paper", "single_users", "realizations=20")
    assert len(list(here.glob("mlruns/reports/*/report.html"))) == 1
    assert "sum_rate" in call(pinchcast, "algo=anneal", "objective=sum_rate", "--cfg")
    if source == "lowest":  # the oldest numba must compile the general search too, which takes minutes
        call(pinchcast, "algo=anneal", "objective=sum_rate", "G=2", "realizations=2", "store=objective")
        assert [run.status for run in records(here / "objective")] == ["FINISHED"]

    shutil.copytree(ROOT / "examples", here, dirs_exist_ok=True)
    assert "bottleneck" in call(pinchcast, "algo=greedy", "users=hall.csv")
    shutil.rmtree(here / "venv")  # it is large


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_knows_its_version_and_packs_itself(here, store, plugin, source):
    """The libraries are those of this venv, which saves minutes."""
    pip = (sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target")
    call(*pip, here / "site", package_from(source, here))
    commit = call("git", "-C", ROOT, "rev-parse", "HEAD")[:7]
    version = PROJECT["version"] + (f"+g{commit}" if source == "git" else "")
    installed = os.environ | {"PYTHONPATH": str(here / "site")}
    plugin("still", "return Design(x, w)")
    keys = ("scenario=single", "algo=still", "baseline=none", "realizations=2", "n_jobs=1")
    call(sys.executable, "-m", "pinchcast", *keys, env=installed)
    (run,) = records(store)
    assert run.tags["code_version"] == version
    assert run.code.startswith(provenance.numerical_code())
    call(sys.executable, "-m", "pinchcast", "pack", run.hash, "folder=sent", env=installed)
    readme = (here / "sent" / "README.md").read_text()
    assert ("of a local repository" if source == "git" else "a built package") in readme
    assert str(ROOT) not in readme
    call(*pip, here / "copy", here / "sent" / f"pinchcast-{version}-py3-none-any.whl")
    assert files_of(here / "copy" / "pinchcast") == files_of(here / "site" / "pinchcast")
    copy = os.environ | {"PYTHONPATH": str(here / "copy")}
    assert call(here / "copy/bin/pinchcast", "--version", env=copy) == f"pinchcast {version}\n"


def test_a_reviewer_follows_the_readme_of_a_pack(here, cli, monkeypatch):
    author, pack = shutil.copytree(ROOT / "examples", here / "author"), here / "sent"
    (author / "mine.yaml").write_text(
        "title: My idea\nx: N\nconfig: {scenario: single, N: [2, 4, 6], users: hall.csv}\n"
        "curves: [{algo: greedy}, {algo: ao}]"
    )
    monkeypatch.chdir(author)
    for command in (["paper"], ["pack", f"folder={pack}"]):
        cli(*command, "mine.yaml", "L=100", "Pt_dbm=5")
    monkeypatch.chdir(pack)
    shutil.rmtree(author)

    commands = "".join(re.findall(r"```sh\n(.*?)```", (pack / "README.md").read_text(), re.DOTALL))
    bare = {key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    bare["PATH"] = os.pathsep.join([f"{sys.base_prefix}/bin", os.defpath])
    answer = call("sh", "-ec", commands, env=bare)
    assert "The results of mine: 6 identical." in answer
    assert "has changed" not in answer
    for name in ("mine.csv", "mine.tex"):
        assert (pack / "redrawn" / name).read_bytes() == (pack / "studies/mine" / name).read_bytes()
    for name in ("redrawn/mine.png", "studies/mine/mine.png", "studies/mine/mine.pdf"):
        assert (pack / name).stat().st_size > 5000
    assert call(".venv/bin/pinchcast", "--version", env=bare) == f"pinchcast {provenance.code_version()}\n"
    assert "pinned study" in call(".venv/bin/pinchcast", "reproduce", "04814d3b", env=bare)
    shutil.rmtree(".venv")  # it is large

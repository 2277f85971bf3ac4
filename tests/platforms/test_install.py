"""The package in a new venv, far from the clone. Run by ``make test-install``; CI runs the wheel."""

import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.helpers import ROOT, records

pytestmark = pytest.mark.install


def call(*command):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def lowest_versions():
    """Each dependency at the version after its ``>=``."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return ["==".join(re.match(r"(.+)>=([\d.]+)", line).groups()) for line in project["dependencies"]]


@pytest.mark.parametrize("source", ["wheel", "git", "lowest"])
def test_an_installed_package_does_the_main_jobs(here, source):
    if source == "lowest" and sys.version_info >= (3, 13):
        pytest.skip("The lowest versions have no wheels for Python 3.13 and later.")
    if source != "git":
        call(sys.executable, "-m", "build", "--outdir", here / "dist", ROOT)  # by way of the sdist
        (package,) = here.glob("dist/*.whl")
    else:
        package = f"git+{ROOT.as_uri()}"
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

"""The version of pinchcast, its wheel in a pack, and the pack's requirements."""

import dataclasses
import importlib.metadata
import io
import json
import subprocess
import tomllib
import zipfile

import pytest
from packaging.utils import parse_wheel_filename
from packaging.version import Version

import pinchcast
from pinchcast import bundled
from pinchcast.config.fingerprint import provenance, reach
from pinchcast.studies import requirements, wheel
from pinchcast.studies.pins import Reference
from tests.helpers import ROOT, SMALL, records

RELEASE = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
COMMIT = "0123456" + "a" * 33


@pytest.fixture
def install(here, monkeypatch):
    """Writes what an installer notes about a package, where Python finds it first."""

    def write(name, version, note=None, installer="pip"):
        (info := here / f"{name}-{version}.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
        (info / "INSTALLER").write_text(installer)
        if note:
            (info / "direct_url.json").write_text(json.dumps(note))
        monkeypatch.syspath_prepend(here)

    provenance.code_version.cache_clear()
    yield write
    provenance.code_version.cache_clear()


def result(name, **versions):
    return Reference(name, "", {}, {}, "", "", provenance.environment() | versions)


def test_the_version_is_above_that_of_every_release():
    released = list(ROOT.glob("tests/data/program-*.py"))
    assert Version(RELEASE) > Version(f"0.{len(released)}"), "Raise the version in pyproject.toml."


@pytest.mark.parametrize(
    ("installed", "url", "version", "source"),
    [
        ("0.7.0", None, "0.7.0", "a built package"),
        ("0.7.0+g1234567.dirty", None, "0.7.0+g1234567.dirty", "a built package"),
        (
            "0.7.0",
            "https://me:secret@example.org/p.git?key=secret",
            "0.7.0+g0123456",
            "<https://example.org/p.git>",
        ),
        ("0.7.0", "file:///home/me/secret", "0.7.0+g0123456", f"{COMMIT} of a local repository"),
    ],
)
def test_an_installed_copy_names_its_version_and_source(
    install, monkeypatch, installed, url, version, source
):
    install("pinchcast", installed, url and {"url": url, "vcs_info": {"vcs": "git", "commit_id": COMMIT}})
    monkeypatch.setattr(bundled, "checkout", lambda: None)
    assert pinchcast.__version__ == version
    assert wheel.source().endswith(source)


@pytest.mark.process
def test_a_clone_names_its_own_version_and_commit(install, here, cli, monkeypatch):
    def git(*words):
        return subprocess.check_output(
            ["git", "-c", "user.name=A", "-c", "user.email=a@b", *words], text=True
        )

    install("pinchcast", "0.1.0")
    monkeypatch.setattr(bundled, "checkout", lambda: here)
    (here / "pyproject.toml").write_text("[project]\nversion = '0.7.0'")
    for words in (["init"], ["add", "."], ["commit", "-m", "First"], ["tag", "-a", "v/1", "-m", "Tag"]):
        git(*words)
    commit = git("rev-parse", "HEAD")[:7]
    assert cli("--version").out == f"pinchcast 0.7.0+g{commit}\n"
    (here / "pyproject.toml").write_text("[project]\nversion = '0.8.0'")
    provenance.code_version.cache_clear()
    assert pinchcast.__version__ == f"0.8.0+g{commit}.dirty"
    assert wheel.source() == "a clone with uncommitted changes"


@pytest.mark.slow
def test_a_run_records_the_version_and_another_version_reuses_it(store, cli, without_plots, monkeypatch):
    first = provenance.code_version()
    cli(*SMALL)
    monkeypatch.setattr(provenance, "code_version", lambda: "9.0.0")
    cli(*SMALL)
    (run,) = records()
    assert run.tags["code_version"] == first
    assert f"pinchcast {first} (not 9.0.0): {run.hash}" in cli("pack", run.hash).err


def test_the_version_is_not_in_the_hash_of_a_notebooks_function():
    assert pinchcast.__version__.startswith(RELEASE)
    assert reach._version("pinchcast") == "pinchcast "


def test_the_wheel_holds_the_same_code_and_the_bundled_files(here, monkeypatch):
    code = provenance.numerical_code()
    name, content = wheel.build({path: path.read_bytes() for path in wheel.bundle()})
    zipfile.ZipFile(io.BytesIO(content)).extractall(here)
    assert str(parse_wheel_filename(name)[1]) == provenance.code_version()
    (copy,) = importlib.metadata.distributions(path=[str(here)])
    assert copy.version == provenance.code_version()
    assert copy.entry_points["pinchcast"].value == "pinchcast.cli.main:run"
    assert any(line.startswith("numba") for line in copy.requires)
    assert not any(line.startswith("pinchcast") for line in copy.requires)
    assert {path.locate() for path in copy.files} == {path for path in here.rglob("*") if path.is_file()}
    for folder in ("conf", "experiments"):
        for path in (ROOT / folder).rglob("*.*"):
            assert (here / "pinchcast/_bundled" / path.relative_to(ROOT)).read_bytes() == path.read_bytes()
    monkeypatch.setattr(bundled, "PACKAGE", here / "pinchcast")
    assert provenance.numerical_code.__wrapped__() == code


def test_pip_can_install_each_requirement(install, monkeypatch):
    install("fire", "2.13.0+cpu")
    install("ours", "1.0", {"url": "file:///home/me/ours", "dir_info": {}})
    install("forged", "3.0", {"url": "file:///build/forged", "dir_info": {}}, installer="conda")
    providers = {name: [name] for name in ("fire", "ours", "forged", "pinchcast")}
    monkeypatch.setattr(importlib.metadata, "packages_distributions", lambda: providers)
    required = requirements.of([result("aa", numpy="2.1.0+mkl")], providers, "p.whl")
    lines = [line.partition("  #")[0] for line in required.text.splitlines()]
    assert {"./p.whl", "fire==2.13.0", "numpy==2.1.0", "forged==3.0"} <= set(lines)
    assert "2.13.0+cpu" in required.text
    assert not any(line.startswith(("ours", "pinchcast")) for line in lines)
    assert [note.partition(",")[0] for note in required.notes] == ["Not included: ours 1.0"]


def test_results_of_other_versions_are_named(monkeypatch):
    monkeypatch.setattr(importlib.metadata, "packages_distributions", dict)
    usual = result("aa", numpy="2.1.0", python="3.12.1", mlflow="1.0")
    results = [usual, dataclasses.replace(usual, hash="bb"), result("cc", numpy="2.2.0", python="3.12.1")]
    required = requirements.of(results, (), "p.whl")
    assert required.notes == ["Computed with numpy 2.2.0 (not 2.1.0): cc."]
    assert required.python == "3.12"
    assert "numpy==2.1.0\n" in required.text
    assert "mlflow==1.0\n" not in required.text  # the wheel would refuse it

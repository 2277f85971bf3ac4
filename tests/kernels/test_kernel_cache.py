"""The kernel cache must not outlive the source that it was compiled from."""

import os
import shutil
import time

import pytest

from pinchcast import bundled
from pinchcast.kernels.support import jit
from tests.helpers import SMALL


def test_an_edit_of_any_kernel_file_gives_a_new_cache_folder(tmp_path, monkeypatch):
    kernels = tmp_path / "kernels"
    shutil.copytree(bundled.PACKAGE / "kernels", kernels, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(jit, "_PACKAGE", tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    cache_folder = jit._cache_folder.__wrapped__
    assert list(kernels.glob("*/*.py"))
    seen = {cache_folder()}
    assert cache_folder() in seen
    for path in kernels.rglob("*.py"):
        path.write_bytes(path.read_bytes() + b"# edited\n")
        folder = cache_folder()
        assert folder not in seen, path
        seen.add(folder)


@pytest.mark.parametrize("texts", [[], ["edited"], ["edited", "clean"]], ids=["clean", "edited", "undone"])
def test_a_kernel_is_saved_only_if_no_source_was_edited(tmp_path, monkeypatch, texts):
    (source := tmp_path / "other_kernel.py").write_text("clean")
    monkeypatch.setattr(jit, "_sources", lambda: [source])
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    folder = jit._cache_folder.__wrapped__()
    monkeypatch.setattr(jit, "_cache_folder", lambda: folder)
    monkeypatch.setattr(bundled, "IMPORTED", time.time())
    time.sleep(0.05)  # the times of files advance in ticks
    for text in texts:
        source.write_text(text)
    assert jit.kernel(lambda x: x + 1)(1) == 2
    assert bool(list(folder.glob("*.nbc"))) == (not texts)


def test_only_kernel_folders_that_are_long_unused_are_removed(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    own = jit._cache_folder.__wrapped__().name
    ages = {own: 99, "kernels-0123456789ab": 15, "kernels-ba9876543210": 13, "kernels-of-mine": 99}
    for name, days in ages.items():
        (tmp_path / name).mkdir(exist_ok=True)
        os.utime(tmp_path / name, (time.time() - days * 24 * 3600,) * 2)
    jit._cache_folder.__wrapped__()
    assert {path.name for path in tmp_path.iterdir()} == set(ages) - {"kernels-0123456789ab"}


def test_switching_the_compiler_off_gives_one_line(spawn):
    process = spawn(*SMALL, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    (line,) = process.communicate()[1].splitlines()
    assert "unset NUMBA_DISABLE_JIT" in line
    assert process.returncode == 2

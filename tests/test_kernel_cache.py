"""The kernel cache must not outlive the source that it was compiled from."""

import shutil

from pinchcast import bundled
from pinchcast.kernels.support import jit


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

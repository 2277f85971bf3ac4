"""What can be tried here of other systems. mypy checks their calls, and test_windows.py uses Wine."""

import errno
import os
from pathlib import Path

import pytest

from pinchcast.config.fingerprint import reach
from tests.helpers import SMALL, records

SPAWNING = """
import multiprocessing, os, signal, sys
multiprocessing.set_start_method("spawn")
for module, names in ((os, ["fork", "killpg", "setsid"]), (signal, ["SIGPIPE", "alarm"])):
    for name in names:
        delattr(module, name)
from pinchcast.cli.main import run
run()
"""


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_console_that_is_not_utf8_gets_the_plan(spawn, store, here, encoding):
    (here / "süd ☃.csv").write_text("x,y\n3,1\n9,0\n")
    console = {"env": os.environ | {"PYTHONIOENCODING": encoding}, "encoding": encoding}
    process = spawn(*SMALL[:3], "users=süd ☃.csv", plots=encoding == "ascii", forked=True, **console)
    out, err = process.communicate()
    assert process.returncode == 0, err
    assert "sqrt W" in out


def test_a_mat_file_and_workers_need_no_posix_calls(spawn, store, plugin, here):
    import scipy.io

    scipy.io.savemat(here / "u.mat", {"x": [[1.0, 2, 3, 4]] * 40, "y": [[0.0, 1, 0, 1]] * 40})
    plugin("own", "return Design(x, w)")
    job = ("algo=own", "baseline=none", "users=u.mat:RxK", "n_jobs=2")
    process = spawn(*job, program=("-c", SPAWNING), env=os.environ | {"PYTHONIOENCODING": "ascii"})
    err = process.communicate()[1]
    assert process.returncode == 0, err
    assert records()[0].params["realizations"] == "40"


def test_paths_keep_their_backslashes_spaces_and_colons(cli, here):
    name = r"C:\Users\Zoë\my runs #1"
    cli(*SMALL, f"store={name}", r"export=D:\new\table.csv")
    assert {path.name for path in here.iterdir()} == {name, r"D:\new\table.csv"}
    assert records(name)[0].hash in cli("runs", f"store={name}").out


def test_a_closed_pipe_ends_quietly(spawn):
    process = spawn("-m", "seed=range(80)", "--cfg")  # it prints more than a pipe holds
    process.stdout.readline()
    process.stdout.close()
    assert (process.wait(), process.stderr.read()) == (141, "")
    process.stdout = None


def hold_open(monkeypatch, name):
    """Refuse to replace the files of this name, as Windows does while Excel shows them."""
    replace = os.replace

    def refusing(source, target):
        if Path(target).name == name:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


@pytest.mark.slow
def test_a_report_that_is_held_open_is_named_and_renewed_later(cli, store, monkeypatch):
    sweep = ("-m", *SMALL, "N=2,3")
    table = cli(*sweep).out
    (sheet,) = store.glob("reports/*/sweep.csv")
    sheet.write_text("edited")
    with monkeypatch.context() as patch:
        hold_open(patch, sheet.name)
        outcome = cli(*sweep)
    assert outcome.out == table
    assert f"{sheet} could not be replaced" in outcome.err
    assert "could not" not in cli(*sweep).err
    assert sheet.read_text() != "edited"


def test_an_export_that_is_held_open_is_named_and_the_result_is_printed(cli, store, monkeypatch):
    hold_open(monkeypatch, "out.csv")
    outcome = cli(*SMALL, "export=out.csv", code=1)
    assert records()[0].hash in outcome.out
    assert "export=out.csv could not be written" in outcome.err
    assert "close it" in outcome.err


def test_a_folder_that_denies_writing_is_tried_once(cli, here, monkeypatch):
    tries, open_file = [], os.open

    def denying(path, *arguments, **options):
        if "closed" in Path(path).parts:
            tries.append(path)
            raise PermissionError(errno.EACCES, "Access is denied")
        return open_file(path, *arguments, **options)

    (here / "closed").mkdir()
    monkeypatch.setattr(os, "open", denying)
    assert "cannot be written (Access is denied)" in cli(*SMALL, "export=closed/out.csv", code=2).err
    assert len(tries) == 1


@pytest.mark.parametrize(
    ("text", "laid_out_otherwise"),
    [
        ("def f(a, b):\n c = a; return max(c, b, 1)", "def f(a, b):\n c = a\n return max(c,\n b, 1)"),
        ("class f:\n size: int = 1", "\n\nclass f:\n size: int = 1"),
    ],
    ids=["wrapped", "moved"],
)
def test_no_python_version_lets_the_layout_of_code_into_a_hash(text, laid_out_otherwise):
    def content(source):
        exec(source, scope := {"__name__": "__main__"})
        return reach.of(scope["f"]).content

    assert content(text) == content(laid_out_otherwise) != content(text.replace("1", "2"))

import re
import subprocess
import sys

import nbclient
import nbformat
import numpy as np
import pytest

import pinchcast
from tests.helpers import ROOT, records


@pytest.mark.process
def test_the_documented_session_runs_and_imports_mlflow_only_to_store(store):
    page = (ROOT / "docs" / "python.md").read_text("utf-8")
    first, subcarriers, second = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    first += subcarriers + "assert abs(sum(rates) / len(rates) - plan.user_rates).max() < 1e-9\n"
    light = "\nimport sys\nassert not {'hydra', 'mlflow', 'matplotlib'} & set(sys.modules)\n"
    result = subprocess.run([sys.executable, "-c", first + light + second], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_a_function_can_be_the_algorithm():
    def start(problem, share=1.0):
        return pinchcast.Design(problem.start_positions, problem.start_beamformer * share)

    system = pinchcast.System(N=2)
    full, half = (
        pinchcast.simulate(system, start, realizations=5, baseline="none", share=s) for s in (1, 0.5)
    )
    assert (2**full.rate - 1) / (2**half.rate - 1) == pytest.approx(4)
    assert (pinchcast.simulate(system, "ao", realizations=5, baseline="none").trace[:, 0] >= full.rate).all()


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ({"users": [1, 2]}, "shape"),
        ({"users": [[1, 2, 3]]}, "shape"),
        ({"users": [[1, 2, 3, 4]]}, "shape"),
        ({"users": [[1, 2j]]}, "complex"),
        ({"users": [[1, 2], [3]]}, "shape"),
        ({"users": [[1, np.nan]]}, "finite"),
        ({"users": np.ones((2, 3, 2))}, "simulate"),
        ({"users": [[1, 2]], "algo": "best"}, "anneal"),
        ({"users": [[1, 2]], "effort": 2}, "algo.effort"),
    ],
)
def test_bad_arguments_are_named(arguments, word):
    with pytest.raises(pinchcast.UsageError, match=word):
        pinchcast.solve(pinchcast.System(), **arguments)


@pytest.mark.slow
def test_the_tutorial_runs_and_ends_in_a_figure(store, here):
    notebook = nbformat.read(ROOT / "examples" / "tutorial.ipynb", 4)
    nbclient.execute(notebook, cwd=str(here))
    assert "image/png" in notebook.cells[-1].outputs[-1].data
    assert len(notebook.cells[5].outputs[-1].data["text/plain"]) < 100
    assert b"%PDF" in (here / "rate.pdf").read_bytes()
    assert sorted(run.params["algo.name"] for run in records()) == ["ao"] * 3 + ["dart"] * 3


@pytest.mark.slow
def test_a_sweep_from_python_is_that_of_the_command_line(cli, store):
    overrides = ("algo=ao,mm", "N=2,3", "realizations=10", "baseline=massive")
    frame = pinchcast.sweep(*overrides, progress=False)
    assert list(frame)[:3] == ["algo", "N", "hash"]
    assert cli("-m", *overrides).err.count("already stored") == len(frame) == 4
    assert dict(zip(frame.hash, frame.rate_mean, strict=True)) == {
        r.hash: r.metrics["rate_mean"] for r in records()
    }
    (axes,) = pinchcast.plot(frame, x="N").axes
    drawn = [list(line.get_ydata()) for line in axes.lines]
    for means in (frame.rate_mean[:2], frame.rate_mean[2:], frame.massive_rate_mean[:2]):
        assert list(means) in drawn

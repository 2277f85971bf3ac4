import re
import subprocess
import sys

import numpy as np
import pytest

import pinchcast
from tests.helpers import ROOT


def test_the_documented_session_runs_and_imports_mlflow_only_to_store(store):
    first, second = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)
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
        ({"users": [[1, np.nan]]}, "finite"),
        ({"users": np.ones((2, 3, 2))}, "simulate"),
        ({"users": [[1, 2]], "algo": "best"}, "anneal"),
        ({"users": [[1, 2]], "effort": 2}, "algo.effort"),
    ],
)
def test_bad_arguments_are_named(arguments, word):
    with pytest.raises(pinchcast.UsageError, match=word):
        pinchcast.solve(pinchcast.System(), **arguments)

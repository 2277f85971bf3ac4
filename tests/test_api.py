import ast
import re
import subprocess
import sys

import numpy as np
import pytest

import pinchcast
from tests.helpers import ROOT

NUMERICAL = ["model", "channels", "kernels", "solvers", "baselines", "theory"]
LAYERS = [*NUMERICAL, "formats", "config", "simulation", "tracking", "studies", "report", "api", "cli"]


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


@pytest.mark.parametrize("layer", [layer for layer in LAYERS if layer not in ("api", "channels")])
def test_imports_point_one_way(layer):
    forbidden = [f"pinchcast.{later}" for later in LAYERS[LAYERS.index(layer) + 1 :]]
    if layer in NUMERICAL:
        forbidden += ["hydra", "mlflow", "joblib", "matplotlib", "seaborn"]
    files = list((ROOT / "src" / "pinchcast" / layer).rglob("*.py"))
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_bytes()))]
    names = [
        f"{node.module}.{alias.name}"
        for node in nodes
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    ]
    names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert names
    assert [name for name in names if name.startswith(tuple(forbidden))] == []

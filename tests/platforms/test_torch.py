"""Plug-ins that use PyTorch. `make test-torch` installs it and runs them."""

import functools
import importlib

import pytest

import pinchcast
from pinchcast.config import plugins
from pinchcast.config.fingerprint import modules
from tests.simulation.test_libraries import powers, scaling

pytestmark = pytest.mark.torch


@pytest.fixture
def torch():
    library = importlib.import_module("torch")
    yield library
    library.set_default_dtype(library.float32)


HASHES = """
import functools, torch
from pinchcast.config import plugins

def solve(problem, model=None):
    return model(problem)

for seed in (0, 1):
    torch.manual_seed(seed)
    net = torch.nn.Sequential(torch.nn.Linear(2, 3), torch.nn.BatchNorm1d(3), torch.nn.LSTM(3, 3))
    half, sparse = torch.rand(3).bfloat16(), torch.rand(3, 3).to_sparse()
    for function in (lambda p: net(p), functools.partial(solve, model=net), lambda p: half, lambda p: sparse):
        print(plugins.from_python("algo", function, {}).target.replace(" ", ""))
    print(plugins.from_python("algo", solve, {"model": net}).options["model"].replace(" ", ""))
"""


def test_torch_is_a_library(torch):
    assert modules.files(["torch", "sympy", "typing_extensions"], "own") == {}


def test_the_hash_of_a_model_follows_its_weights_alone(spawn):
    first, second = (each.communicate() for each in [spawn(program=("-c", HASHES)) for _ in range(2)])
    assert first[0] == second[0]
    assert len(set(first[0].split())) == 10, first[1]


def test_an_option_may_be_a_tensor_with_a_history(torch):
    gain = 2 * torch.ones(1, requires_grad=True)
    assert plugins.from_python("algo", lambda problem, gain: gain, {"gain": gain}).call(None) == 2


def test_a_model_gives_the_same_numbers_on_workers(torch, caplog):
    torch.manual_seed(0)
    net = torch.nn.Sequential(torch.nn.Linear(2, 1), torch.nn.Sigmoid())

    def solve(problem, model):
        gain = model(torch.tensor(problem.users[0] / 30).float()).item()
        return pinchcast.Design(problem.start_positions, gain * problem.start_beamformer)

    algo = functools.partial(solve, model=net)
    assert (powers(algo, 2) == powers(algo, 1)).all()
    assert "disagree" not in caplog.text


def test_a_data_loader_works_on_workers(torch, caplog):
    def first():
        (batch,) = torch.utils.data.DataLoader([0.5], num_workers=1)
        return batch.item()

    assert powers(scaling(first), 2) == pytest.approx(0.25)
    assert "disagree" not in caplog.text


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_default_type_is_kept(torch, caplog, n_jobs):
    torch.set_default_dtype(torch.float64)
    assert powers(scaling(lambda: torch.tensor(0.3).item()), n_jobs) == pytest.approx(0.09, rel=1e-12)
    assert ("disagree" in caplog.text) == (n_jobs == 2)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_no_grad_is_kept(torch, caplog, n_jobs):
    weight = torch.ones(1, requires_grad=True)
    with torch.no_grad():
        assert powers(scaling(lambda: (weight / 2).numpy()), n_jobs) == pytest.approx(0.25)
    assert ("only the worker raises RuntimeError" in caplog.text) == (n_jobs == 2)


def test_the_learned_example_gains_from_its_training(torch):
    example = importlib.import_module("examples.learned")
    before, after = (example.compare(steps, realizations=40) for steps in (1, 400))
    assert after["learned"] > before["learned"] + 0.3
    assert after["mm"] == before["mm"]

"""One contract for the three kinds of plug-in, on every kind of worker."""

from dataclasses import replace

import numba
import numpy as np
import pytest

import pinchcast
from pinchcast import Antennas, Design, System
from tests.helpers import ROOT, SMALL, exported, records

EXAMPLES = {
    "algo": "greedy",
    "channel": "haze",
    "baseline": "corners",
    "objective": "efficiency",
    "access": "artificial_noise",
}
FOLDER = ("--config-dir", ROOT / "examples" / "conf")
TINY = System(M=2, N=2, K=2, L=40)


def run(algo="ao", **keys):
    return pinchcast.simulate(TINY, algo, **{"baseline": "none", "realizations": 3, "n_jobs": 1} | keys)


@pytest.mark.parametrize(("kind", "name"), EXAMPLES.items())
@pytest.mark.slow
def test_an_example_is_documented_hashed_stored_and_reproduced(cli, store, kind, name):
    page = (ROOT / "docs" / "extending.md").read_text("utf-8")
    assert (ROOT / "examples" / f"{name}.py").read_text("utf-8").partition("\n\n\n")[2] in page
    job = (*FOLDER, *SMALL, f"{kind}={name}", "realizations=2", "n_jobs=1")
    cli(*SMALL)
    cli(*job)
    own, plain = records()
    assert own.hash != plain.hash
    assert own.code.startswith(f"{plain.code}+")
    assert "already stored" in cli(*job).err
    assert "identical" in cli("reproduce", own.hash, *FOLDER, "n_jobs=1").out
    assert "speed" in cli(*job, f"{kind}{f'.{name}' * (kind == 'baseline')}.speed=2", code=2).err


@pytest.mark.process
def test_the_examples_together_give_the_same_numbers_alone_on_processes_and_on_dask(
    cli, store, without_plots
):
    job = (
        *FOLDER,
        *SMALL,
        *(f"{k}={name}" for k, name in EXAMPLES.items() if k != "access"),
        "realizations=4",
        "force=true",
    )
    cli(*job, "n_jobs=1", "export=one.json")
    cli(*job, "n_jobs=2", "export=two.json")
    cli(*job, "n_jobs=1", "compute=dask", "export=dask.json")
    assert exported("one.json") == exported("two.json") == exported("dask.json")


def start(problem):
    return Design(problem.start_positions, problem.start_beamformer)


def flat(links):
    return np.ones(3)


def undefined(links):
    return links.distance * np.nan


def restless(links):
    return np.random.default_rng().random(links.distance.shape)


def per_antenna(links):
    return links.rng.random(links.distance.shape)


def short(problem):
    return Design(problem.start_positions[:1, :1], problem.start_beamformer)


def lost(problem):
    return Design(problem.start_positions * np.nan, problem.start_beamformer)


def planar(problem):
    return Antennas([(1, 2)])


def nowhere(problem):
    return Antennas([(1, 2, np.nan)])


def silent(problem):
    return None


@pytest.mark.parametrize(
    ("kind", "function", "cause"),
    [
        ("channel", flat, "shape"), ("channel", undefined, "NaN"), ("channel", restless, "not repeatable"),
        ("channel", per_antenna, "not repeatable"), ("algo", short, "shape"), ("algo", lost, "NaN|finite"),
        ("algo", silent, "None"), ("baseline", planar, "shape"), ("baseline", nowhere, "NaN|finite"),
        ("baseline", short, "shape"),
    ],
)  # fmt: skip
def test_a_wrong_answer_is_named(kind, function, cause):
    with pytest.raises(pinchcast.PinchcastError, match=f"{kind}={function.__name__} .*({cause})"):
        run(**{kind: function})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"positions": [[1.0, 2.0]]}, "shape"),
        ({"beamformer": [np.nan, 0]}, "NaN"),
        ({"positions": [[1.0, 2.0], [1.0, 99.0]]}, "99 m is outside"),
        ({"beamformer": [1, 1]}, "too much"),
        ({"trace": [99.0]}, "trace that ends at 99"),
    ],
)
def test_the_layout_of_a_wrong_answer_is_named(changes, cause):
    users = run(start, realizations=20).users[13]

    def wrong_once(problem):
        return replace(start(problem), **changes if (problem.users == users).all() else {})

    with pytest.raises(pinchcast.PinchcastError, match=f"algo=wrong_once in layout 13 returned .*{cause}"):
        run(wrong_once, realizations=20)


@pytest.mark.parametrize("kind", ["algo", "baseline"])
def test_a_design_that_cannot_be_repeated_is_named(kind, caplog):
    def dice(problem):
        return Design(problem.start_positions, problem.start_beamformer * np.random.default_rng().random())

    run(**{kind: dice})
    assert f"{kind}=dice" in caplog.text
    assert "rng" in caplog.text


def test_each_layout_gets_its_own_copy_of_an_option():
    def popping(problem, shares):
        return Design(problem.start_positions, shares.pop() * problem.start_beamformer)

    assert np.linalg.norm(run(popping, shares=[0.1, 0.5]).beamformer, axis=1) ** 2 == pytest.approx(
        [0.25e-3] * 3
    )


def test_options_may_be_numpy_values_and_functions(store):
    def scaled(problem, k=np.float64(0.5), mask=np.ones(2), then=abs):  # noqa: B008
        return Design(problem.start_positions, then(k) * mask * problem.start_beamformer)

    assert run(scaled, mask=np.array([1, 0]), then=np.sqrt).beamformer[:, 1].tolist() == [0, 0, 0]
    frame = pinchcast.load(pinchcast.run("M=2", "N=2", "realizations=2", "baseline=none", algo=scaled))
    assert np.linalg.norm(frame.beamformer[0]) ** 2 == pytest.approx(0.25e-3)


def test_a_plugin_may_compile_a_jitclass():
    @numba.experimental.jitclass([("k", numba.float64)])
    class Share:
        def __init__(self):
            self.k = 0.5

    def compiled(problem):
        return Design(problem.start_positions, Share().k * problem.start_beamformer)

    assert (run(compiled).rate < run(start).rate).all()


def test_rates_and_best_beamformers_come_in_batches():
    def check(problem):
        x = np.sort(problem.rng.uniform(0, 30, (2, 3, 2, 2)))
        w, rates = problem.best_beamformer(x), problem.rate(x)
        assert (w.shape, rates.shape) == ((2, 3, 2), (2, 3))
        assert rates[1, 2] == pytest.approx(problem.rate(x[1, 2], w[1, 2]))
        turns = np.exp(2j * np.pi * problem.rng.random((500, 2))) * np.abs(w[0, 0])
        assert problem.rate(np.tile(x[0, 0], (500, 1, 1)), turns).max() <= rates[0, 0] + 1e-6
        return Design(x[0, 0], w[0, 0], trace=[rates[0, 0]])

    assert run(check).iterations.tolist() == [1, 1, 1]

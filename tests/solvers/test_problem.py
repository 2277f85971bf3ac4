"""``Problem`` checks its arguments, and designs may come in single precision."""

import numpy as np
import pytest

import pinchcast
from pinchcast import Design, System
from pinchcast.errors import InfeasibleDesign, UsageError
from pinchcast.model.feasibility import beamformer_fault, position_fault
from pinchcast.solvers.contract import Designs, Problem, with_traits

USERS = np.array([(4.0, 1.0), (20.0, -2.0)])
X = np.array([[3.0, 5.0, 9.0], [18.0, 20.0, 24.0]])


def problem_of(G):
    system = System(M=2, N=3, K=2, G=G)
    w = np.full(system.beamformer_shape(2), 0.01 + 0j)
    return Problem(system, USERS, np.full(2, 1e-12), X, w, np.random.default_rng(0)), w


MISTAKES = {
    "extra axis": lambda p, w: p.rate(X, w[..., None]),
    "lost axis": lambda p, w: p.rate(X, w[..., 0]),
    "one weight": lambda p, w: p.rate(X, w[:1]),
    "unequal batches": lambda p, w: p.rate([X] * 3, [w] * 4),
    "transposed": lambda p, w: p.rate(X.T, w),
    "flattened": lambda p, w: p.channel(X.ravel()),
    "too few antennas": lambda p, w: p.best_beamformer(X[:, :2]),
    "complex positions": lambda p, w: p.channel(X + 1j),
    "nan": lambda p, w: p.best_beamformer(X * np.nan),
    "ragged": lambda p, w: p.channel([[1, 2, 3], [4]]),
    "unequal bars": lambda p, w: p.value_if_promising([X] * 3, [1, 2]),
    "scalar terms": lambda p, w: p.terms(3.0),
    "column of terms": lambda p, w: p.terms(np.ones((5, 1))),
    "sampled batch": lambda p, w: p.sample_rates([X, X], w),
    "sampled beamformers": lambda p, w: p.sample_rates(X, [w, w]),
    "sampled extra axis": lambda p, w: p.sample_rates(X, w[..., None]),
    "half a draw": lambda p, w: p.sample_errors(2.5),
    "negative draw": lambda p, w: p.sample_rates(X, w, 5, first=-1),
    "flat points": lambda p, w: p.channel_at([(15, 0)]),
    "empty beam": lambda p, w: p.best_powers([(15, 0, 5), (16, 0, 5)], 0 * w),
    "users' powers on the downlink": lambda p, w: p.best_user_powers(X),
    "designs for a batch": lambda p, w: p.best_design([X, X]),
}


@pytest.mark.parametrize("G", [1, 2])
@pytest.mark.parametrize("mistake", MISTAKES.values(), ids=MISTAKES)
def test_a_wrong_argument_is_refused(mistake, G):
    with pytest.raises(UsageError):
        mistake(*problem_of(G))


@pytest.mark.parametrize("G", [1, 2])
def test_one_design_broadcasts_against_a_batch(G):
    problem, w = problem_of(G)
    expected = [problem.rate(X, w), problem.rate(X, w / 2)]
    assert problem.rate(X, [w, w / 2]) == pytest.approx(expected)
    assert problem.rate([X, X], w) == pytest.approx(expected[:1] * 2)
    assert problem.sample_rates(X[0], w, 2) == pytest.approx([problem.rate([X[0], X[0]], w)] * 2)


def test_a_segment_has_no_terms_outside_itself():
    system = System(M=2, N=3, K=2, waveguides="segmented")
    problem = Problem(system, USERS, np.full(2, 1e-12), X, np.full(2, 0.01 + 0j), np.random.default_rng(0))
    assert (problem.terms([5.0, 25.0]) != 0).tolist() == [[[True, False], [False, True]]] * 2
    assert problem.terms(X).sum(axis=-1) == pytest.approx(problem.channel(X))


def test_only_placements_that_cannot_win_are_skipped():
    problem, _ = problem_of(1)
    value = problem.value(X)
    assert problem.value_if_promising([X, X], [value - 1e-6, value + 5]).tolist() == [value, -np.inf]
    assert problem.value_if_promising(X, -np.inf) == value


def packed(system):
    """At full power, with antennas λ/2 apart up to each waveguide's end, in single precision."""
    x = system.limits(system.spacing)[1][:, None] - system.spacing * np.arange(system.N)
    w = np.full(system.M, np.sqrt(system.power / system.M) * (1 + 2e-7), np.complex64)
    return x.astype(np.float32), w


def network(problem):
    x, w = packed(problem.system)
    return Design(x, w, trace=[problem.rate(x, w)])


@with_traits(batched=True)
def batched_network(system, layouts):
    return Designs.exact(*(each[None] for each in packed(system)))


@pytest.mark.parametrize("algo", [network, batched_network])
@pytest.mark.parametrize("waveguides", ["parallel", "segmented"])
def test_a_design_in_single_precision_is_made_feasible_and_then_scored(algo, waveguides):
    system = System(M=3, N=8, K=2, Dx=30.1, waveguides=waveguides)
    x, w = packed(system)
    assert position_fault(system, np.sort(x.astype(float))[None])
    assert beamformer_fault(system, w.astype(complex)[None], 3)
    plan = pinchcast.solve(system, USERS, algo)
    assert position_fault(system, plan.positions[None], tolerance=1e-12) is None
    assert np.linalg.norm(plan.beamformer) ** 2 == pytest.approx(system.power, rel=1e-12, abs=0)
    assert plan.positions == pytest.approx(np.sort(x), abs=2e-5)
    assert plan.rate == pinchcast.solve(system, USERS, lambda _: Design(plan.positions, plan.beamformer)).rate


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda x, w: Design(x, w * 1.00001), r"2\.0\d*e-08 W too much"),
        (lambda x, w: Design(x + 1e-4, w), r"30\.0000\d+ m is outside|30\.0001\d* m is outside"),
        (lambda x, w: Design(x * 0.99, w), r"by 0\.05\d* mm"),
        (lambda x, w: Design(x, w, trace=[99]), "trace that ends at"),
        (lambda x, w: Design(x, w, stop="done"), "stop='done'"),
    ],
)
def test_more_than_rounding_is_refused_with_the_excess(spoil, cause):
    system = System(M=3, N=8, K=2)
    with pytest.raises(InfeasibleDesign, match=cause):
        pinchcast.solve(system, USERS, lambda problem: spoil(*packed(system)))

"""Several multicast groups."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pinchcast
from pinchcast import System
from pinchcast.baselines.arrays import line
from pinchcast.model.channel import Fixed, channel_of, noise_units
from tests.helpers import case, exported


def arrays(G, name, count):
    """An array's least SINRs on the first reference layouts, and its scaled channels."""
    system, layouts = case("multi_k4", G)
    layouts = layouts.part(0, count)
    found = pinchcast.simulate(system, "ao", baseline=name, users=layouts.users, max_iterations=1)
    size = found.baselines[name].beamformer.shape[1]
    h = channel_of(system, layouts, Fixed(line(system, size)[None], size)) * noise_units(system, layouts)
    spans = [np.linalg.qr(each.conj().T)[1].conj().T for each in h]  # no power is of use outside them
    return zip(2 ** found.baselines[name].rate - 1, spans, strict=True)


def bisect(power, reached):
    """The highest SINR, near ``reached``, that needs no more than unit power."""
    low, high = 0.9 * reached, 1.3 * reached
    assert power(low) <= 1 < power(high)
    for _ in range(9):
        middle = (low + high) / 2
        low, high = (middle, high) if power(middle) <= 1 else (low, middle)
    return low


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", ["conventional", "massive"])
def test_two_groups_reach_the_semidefinite_relaxation(name):
    for reached, h in arrays(2, name, 2):

        def power(target, h=h):
            x = [cp.Variable((4, 4), hermitian=True) for _ in range(2)]
            heard = [[cp.real(row @ each @ row.conj()) for each in x] for row in h]
            served = [got[k % 2] >= target * (got[1 - k % 2] + 1) for k, got in enumerate(heard)]
            spent = cp.Minimize(cp.real(cp.trace(x[0] + x[1])))
            return cp.Problem(spent, [x[0] >> 0, x[1] >> 0, *served]).solve(cp.CLARABEL)

        assert np.log2(1 + reached) == pytest.approx(np.log2(1 + bisect(power, reached)), abs=0.005)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", ["conventional", "massive"])
def test_unicast_reaches_the_exact_convex_optimum(name):
    for reached, h in arrays(4, name, 2):

        def power(target, h=h):
            w = cp.Variable((4, 4), complex=True)
            q, lift = h @ w, np.sqrt(1 + 1 / target)
            served = [cp.norm(cp.hstack([q[k], 1])) <= lift * cp.real(q[k, k]) for k in range(4)]
            return cp.Problem(cp.Minimize(cp.norm(cp.vec(w, order="F"))), served).solve(cp.CLARABEL)

        assert np.log2(1 + reached) == pytest.approx(np.log2(1 + bisect(power, reached)), abs=0.005)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.permutations(range(3)), st.sampled_from(["ao", "anneal"]), st.integers(1, 3))
@pytest.mark.slow
def test_nothing_exceeds_the_bound_and_the_groups_names_do_not_count(seed, names, algo, M):
    rng = np.random.default_rng(seed)
    users, groups = rng.uniform([0, -2.5], [30, 2.5], (1, 5, 2)), rng.permutation([0, 1, 2, 0, 1])
    keys = {"effort": 0.01} if algo == "anneal" else {}
    keys |= {"users": users, "baseline": ["massive", "hybrid", "uniform"], "n_jobs": 1}
    one, other = (
        pinchcast.simulate(System(M=M, N=3, L=80), algo, groups=each, **keys)
        for each in (groups, np.array(names)[groups])
    )
    assert one.rate <= one.bound
    assert one.user_rates == pytest.approx(other.user_rates)
    assert one.bound == pytest.approx(other.bound)
    for name, scores in one.baselines.items():
        assert scores.rate == pytest.approx(other.baselines[name].rate)
        assert scores.rate <= (one.bound if name == "uniform" else scores.bound)


@pytest.mark.slow
def test_a_users_file_gives_the_groups_of_the_plan_and_the_export(cli, store, here, small_floor_maps):
    (here / "u.csv").write_text("x,y,group\n3,1,1\n9,0,1\n20,-1,0\n")
    text = cli("users=u.csv", "algo=ao", "M=2", "N=3", "export=out.json").out
    (row,) = exported("out.json")
    assert row["groups"] == [1, 1, 0]
    assert np.shape(row["beamformer"]) == (2, 2, 2)
    assert list(row["baselines"]) == ["conventional", "massive", "hybrid"]
    assert "group 1: w =" in text
    assert list(store.glob("artifacts/*/artifacts/coverage.png"))
    again = pinchcast.solve(
        System(M=2, N=3), row["users"], "fixed", positions=row["positions"], groups=row["groups"]
    )
    assert again.rate >= row["rate"] - 1e-3


def test_what_cannot_work_is_named(cli):
    assert "use algo=anneal, algo=ao, algo=fixed" in cli("G=2", "algo=mm", code=2).err
    assert "a group would be empty" in cli("G=5", "algo=ao", code=2).err
    assert "interference limits the rate" in cli("G=2", "M=1", "algo=ao", "--cfg").err

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pinchcast.kernels.paper import socp, socp_cvxpy, surrogate
from pinchcast.kernels.paper.sweep import scan
from pinchcast.kernels.search import table
from pinchcast.model.channel import antenna_terms
from pinchcast.solvers.fast.layout_arrays import layout_arrays
from tests.helpers import random_channel, rooms

seeds = st.integers(0, 10**6)


def values(f, signal):
    return np.array([surrogate.evaluate(f, k, g) for k, g in enumerate(signal)])


@given(seeds, st.floats(-4, 4), st.booleans())
def test_the_surrogate_is_tight_at_its_point_and_below_the_rate_elsewhere(seed, exponent, scaled):
    rng, f = np.random.default_rng(seed), surrogate.new_surrogate(5)
    signal = 10**exponent * random_channel(rng, 1, 5)[0]
    noise = np.abs(signal).max() ** 2 if scaled else 1
    surrogate.set_surrogate(f, signal, scaled)
    assert values(f, signal) == pytest.approx(np.log1p(np.abs(signal) ** 2 / noise))
    for distance in (1e-3, 0.1, 1, 10):
        other = signal + distance * 10**exponent * random_channel(rng, 1, 5)[0]
        assert (values(f, other) <= np.log1p(np.abs(other) ** 2 / noise) * (1 + 1e-12)).all()
    # Lemma 2 in its own terms: c + 2·Re(a·g) − b·|g|².
    power = np.abs(signal) ** 2
    b = power / (noise * (noise + power))
    c = np.log1p(power / noise) - power / noise - noise * b
    lemma = c + 2 * (signal.conj() / noise * other).real - b * np.abs(other) ** 2
    assert values(f, other) == pytest.approx(lemma, rel=1e-6)


@settings(max_examples=150)
@given(
    seeds, st.sampled_from([(1, 2), (2, 6), (4, 4), (12, 4), (30, 2)]), st.sampled_from([1, 1e-2, 1e-5, 0]),
    st.sampled_from([1e-3, 1, 1e3]), st.sampled_from(["scaled", "unscaled", "linear"]),
)  # fmt: skip
@pytest.mark.slow
def test_the_compiled_transmit_step_matches_cvxpy(seed, shape, spread, size, kind):
    rng, f = np.random.default_rng(seed), surrogate.new_surrogate(shape[0])
    channel, w = size * random_channel(rng, *shape, spread), random_channel(rng, 1, shape[1])[0]
    w /= np.linalg.norm(w)
    if kind == "linear":
        surrogate.set_linearised(f, channel @ w)
    else:
        surrogate.set_surrogate(f, channel @ w, kind == "scaled")
    answer, oracle = np.zeros_like(w), socp_cvxpy.maximise(channel, f, w)
    assert socp.maximise(channel, f, w, answer)
    assert np.linalg.norm(answer) <= 1 + 1e-12
    expected = values(f, channel @ oracle / max(1, np.linalg.norm(oracle))).min()
    assert values(f, channel @ answer).min() == pytest.approx(expected, rel=2e-4)


@given(rooms(count=1))
def test_the_table_matches_the_model(room):
    system, layouts = room
    search = table.new_search(system, layouts, system.grid)
    table.load_layout(search, layout_arrays(system, layouts), 0)
    stored = (search.table[..., 0, :] + 1j * search.table[..., 1, :]).transpose(2, 0, 1, 3)
    exact = antenna_terms(system, layouts.users[0], system.grid.points[None]) / np.sqrt(system.eta / system.N)
    assert np.abs(stored.reshape(system.K, system.M, -1)[..., : system.L] / exact - 1).max() < 2e-5


@given(seeds, st.integers(1, 20), st.integers(1, 5))
def test_the_scan_finds_the_best_free_point(seed, users, blocks):
    rng = np.random.default_rng(seed)
    entries = rng.normal(size=(blocks, users, 2, table.BLOCK)).astype(np.float32)
    p = (rng.normal(size=(users, 4)) + np.array([0, 0, 0, 5])).astype(np.float32)
    free = rng.random(blocks * table.BLOCK) < 0.5
    re, im = entries.transpose(2, 1, 0, 3).reshape(2, users, -1).astype(float)
    least = np.where(
        free, (p[:, :1] * (re**2 + im**2) + p[:, 1:2] * re + p[:, 2:3] * im + p[:, 3:]).min(axis=0), -1
    )
    point = scan(entries, np.where(free, table.FREE, -table.FREE).astype(np.float32), p)
    assert point == (least.argmax() if least.max() > 0 else -1)

"""Any combination of keys is either refused, or scored as a plain formula scores it."""

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

import pinchcast
from pinchcast.config import plugins
from pinchcast.model.draws import Stream

ALGOS = {
    "ao": {},
    "mm": {},
    "anneal": {"effort": 0.003},
    "anneal off": {"effort": 0.003, "continuous": True},
    "exhaustive": {},
    "candidate": {},
    "pso": {"particles": 3, "iterations": 2},
}
BASELINES = ["conventional", "analog", "massive", "hybrid", "distributed", "uniform"]


def often(usual, *others):
    return st.sampled_from([usual, usual, *others])


@st.composite
def jobs(draw):
    M = draw(st.integers(1, 3))
    system = {
        "M": M, "N": draw(st.integers(1, 3)), "K": draw(st.integers(1, 4)), "G": draw(often(1, 2)), "L": 12,
        "Dx": draw(st.sampled_from([2.0, 12.0])), "h": 3.0, "loss_db_per_m": draw(often(0, 1.3)),
        "placement": draw(often("uniform", "line", "hotspot")), "hotspot_radius_m": 0.5,
        "waveguides": draw(often("parallel", "segmented")),
        "combining": draw(often("multiplex", "multiplex", "aggregate", "select")),
        "waveguide_y": draw(often(None, None, [0.7 * m - 1 for m in range(M)])),
        "radiation": draw(often("equal", "proportional")),
    }  # fmt: skip
    keys = {
        "channel": draw(often("los", "blockage", "obstacles", "rician")),
        "csi": draw(often("perfect", "los")),
        "position_error_mm": draw(often(0, 1)), "user_error_mm": draw(often(0, 20)),
        "retune": draw(often(False, True)), "seed": draw(st.integers(0, 999)),
        "baseline": draw(st.sampled_from(BASELINES)),
    }  # fmt: skip
    algo = draw(st.sampled_from(list(ALGOS)))
    keys["robust"] = draw(st.booleans() if algo.startswith("anneal") else often(False, False, False, True))
    return system, algo.split()[0], keys | ALGOS[algo]


def plain_rates(s, keys, number, users, antennas, mixing, w):
    """Antennas (P, 3) radiate mixing @ w, for ``mixing`` (P, inputs)."""
    users = np.column_stack([users, np.zeros(len(users))])
    far = np.linalg.norm(users[:, None] - antennas, axis=-1)
    rng, wavelength = np.random.default_rng([keys["seed"], Stream.CHANNEL, number]), 299792458 / 28e9
    factor = plugins.from_python("channel", keys["channel"], {}).call(
        pinchcast.Links(users, antennas, far, s, rng)
    )
    air = factor * wavelength / (4 * np.pi * far) * np.exp(-2j * np.pi * far / wavelength)
    power = np.abs(air @ mixing @ w.reshape(len(w), -1)) ** 2
    own = power[np.arange(s.K), np.arange(s.K) % s.G]
    return np.log2(1 + own / (power.sum(axis=1) - own + 1e-12))


def lines_of(s, given):
    """Each waveguide's y and feed, and their length."""
    segments = s.waveguides == "segmented"
    y = given or (np.zeros(s.M) if segments or s.M == 1 else np.linspace(-s.Dy / 2, s.Dy / 2, s.M))
    return np.array(y), np.arange(s.M) * s.Dx / s.M * segments, s.Dx / s.M if segments else s.Dx


def pinched(s, given, x):
    y, feeds, length = lines_of(s, given)
    guided = x - feeds[:, None]
    assert -1e-9 <= guided.min() <= guided.max() <= length + 1e-9
    assert (np.diff(x.ravel() if s.waveguides == "segmented" else x) >= s.wavelength / 2 - 1e-9).all()
    left = 0.1 ** (1 / s.N)
    shares = np.full(s.N, 1 / s.N) if s.radiation == "equal" else (1 - left) * left ** np.arange(s.N)
    fed = (
        np.sqrt(shares)
        * 10 ** (-s.loss_db_per_m * guided / 20)
        * np.exp(-2j * np.pi * 1.44 * guided / s.wavelength)
    )
    mixing = np.repeat(np.eye(s.M), s.N, axis=0) * fed.reshape(-1, 1)
    return np.column_stack([x.ravel(), np.repeat(y, s.N), np.full(x.size, s.h)]), mixing


def fixed(s, given, name, count):
    if name == "distributed":
        y, feeds, length = lines_of(s, given)
        x, y = (feeds[:, None] + (np.arange(s.N) + 0.5) * length / s.N).ravel(), np.repeat(y, s.N)
    else:
        x, y = np.full(count, s.Dx / 2), (np.arange(count) - (count - 1) / 2) * s.wavelength / 2
    return np.column_stack([x, y, np.full(count, s.h)]), np.eye(count)


@settings(max_examples=1200, phases=["generate"])
@given(jobs())
def test_a_job_is_refused_or_scored_rightly(job):
    sizes, algo, keys = job
    try:
        s = pinchcast.System(**sizes)
        found = pinchcast.simulate(s, algo, realizations=2, n_jobs=1, position_error_draws=3, **keys)
    except pinchcast.UsageError:
        event("refused")
        return
    rival, y = found.baselines[keys["baseline"]], sizes["waveguide_y"]
    for r, (users, x, w) in enumerate(zip(found.users, found.positions, found.beamformer, strict=True)):
        assert found.user_rates[r] == pytest.approx(
            plain_rates(s, keys, r, users, *pinched(s, y, x), w), abs=1e-6
        )
        assert np.linalg.norm(w) ** 2 <= 1e-3 * (1 + 1e-9)
        if s.combining == "aggregate":
            assert w == pytest.approx(np.full(s.M, np.sqrt(1e-3 / s.M)))
        if s.combining == "select":
            assert np.count_nonzero(w) == 1
        w = rival.beamformer[r]
        uniform = keys["baseline"] == "uniform"
        antennas = pinched(s, y, rival.positions[r]) if uniform else fixed(s, y, keys["baseline"], len(w))
        assert rival.rate[r] == pytest.approx(plain_rates(s, keys, r, users, *antennas, w).min(), abs=1e-6)
    assert np.isnan(found.bound).all() == (keys["channel"] == "rician")
    assert not (found.rate > found.bound).any()
    assert not (rival.rate > rival.bound).any()
    assert np.isfinite([found.misplaced_mean, found.misplaced_p5, rival.misplaced_mean]).all()

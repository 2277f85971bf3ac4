"""Any combination of keys runs exactly if the manual says so, and is scored as a plain formula scores it."""

import re

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

import pinchcast
from pinchcast.config import plugins
from pinchcast.model.draws import Stream
from tests.helpers import ROOT

ALGOS = {
    "ao": {},
    "mm": {},
    "anneal": {"effort": 0.003},
    "anneal off": {"effort": 0.003, "continuous": True},
    "exhaustive": {},
    "candidate": {},
    "pso": {"particles": 3, "iterations": 2},
    "fixed": {},
}
BASELINES = ["conventional", "analog", "massive", "hybrid", "distributed", "uniform", "tdma"]
# Whether each row of the manual's table "What works together" is about a job.
ROWS = {
    "Any channel, with `csi=perfect`": lambda job: job["channel"] != "los" and job["csi"] == "perfect",
    "Any channel, with `csi=los`": lambda job: job["csi"] == "los",
    "Any `waveguides`, `combining` or `radiation`; loss": lambda job: True,
    "Scoring under errors; `retune`": lambda job: (
        job["position_error_mm"] or job["user_error_mm"] or job["retune"]
    ),
    "`robust`": lambda job: job["robust"],
    "G > 1, with `combining=multiplex` only": lambda job: job["G"] > 1,
}
# Whether each text in a cell of that table allows a job.
CELLS = {
    "yes": lambda job: True,
    "no": lambda job: False,
    "M = N = 1": lambda job: job["M"] == job["N"] == 1,
    "all but `analog`": lambda job: job["baseline"] != "analog",
}


def read_table():
    """The cells of the manual's table, by row and then by algorithm or "Baselines"."""
    section = (ROOT / "docs" / "config.md").read_text("utf-8").split("## What works together")[1]
    lines = [line for line in section.split("\n## ")[0].splitlines() if line.startswith("|")]
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    columns = [re.findall(r"\w+", heading) for heading in header[1:]]
    return {
        title: {name: cell for names, cell in zip(columns, cells, strict=True) for name in names}
        for title, *cells in rows
    }


TABLE = read_table()


def must_run(algo, job):
    if job["G"] > 1 and job["combining"] != "multiplex":  # said in the title of its row
        return False
    if job["baseline"] == "analog" and job["M"] > 1:  # said below the table
        return False
    rows = [cells for title, cells in TABLE.items() if ROWS[title](job)]
    return all(CELLS[cells[column]](job) for cells in rows for column in (algo, "Baselines"))


def often(usual, *others):
    return st.sampled_from([usual, usual, *others])


@st.composite
def jobs(draw):
    """Jobs whose values are each valid, so that only their combination can be refused."""
    algo = draw(st.sampled_from(list(ALGOS)))
    M, G = draw(st.integers(1, 3)), draw(often(1, 2))
    N = draw(st.integers(1, 4 - M if algo == "exhaustive" else 3))
    if algo == "candidate" and draw(st.booleans()):
        M = N = 1
    waveguides = draw(often("parallel", "segmented"))
    y_step = 0.7 if waveguides == "parallel" else 0
    system = {
        "M": M, "N": N, "K": draw(st.integers(G, 4)), "G": G, "L": 12,
        "Dx": draw(st.sampled_from([2.0, 12.0])), "h": 3.0, "loss_db_per_m": draw(often(0, 1.3)),
        "placement": draw(often("uniform", "line", "hotspot")), "hotspot_radius_m": 0.5,
        "waveguides": waveguides,
        "combining": draw(often("multiplex", "multiplex", "aggregate", "select")),
        "waveguide_y": draw(often(None, None, [y_step * m - 1 for m in range(M)])),
        "radiation": draw(often("equal", "proportional")),
    }  # fmt: skip
    keys = {
        "channel": draw(often("los", "blockage", "obstacles", "rician")),
        "csi": draw(often("perfect", "los")),
        "position_error_mm": draw(often(0, 1)), "user_error_mm": draw(often(0, 20)),
        "retune": draw(often(False, True)), "seed": draw(st.integers(0, 999)),
        "baseline": draw(st.sampled_from(BASELINES)),
    }  # fmt: skip
    if algo == "fixed":
        x = (np.arange(M * N).reshape(M, N) + 0.3) * system["Dx"] / (M * N)  # row m lies on segment m too
        keys["positions"] = x.tolist()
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
    own = power[np.arange(s.K), np.arange(s.K) % power.shape[1]]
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


def plain_baseline_rate(s, y, keys, r, users, scores):
    name, w = keys["baseline"], scores.beamformer[r]
    if name != "tdma":
        antennas = pinched(s, y, scores.positions[r]) if name == "uniform" else fixed(s, y, name, len(w))
        return plain_rates(s, keys, r, users, *antennas, w).min()
    slots = s.G if s.G > 1 else s.K
    rates = [
        plain_rates(s, keys, r, users, *pinched(s, y, scores.positions[r, slot]), w[:, slot])[
            slot::slots
        ].min()
        for slot in range(slots)
    ]
    return 1 / sum(1 / rate for rate in rates) if all(rates) else 0


def simulate(sizes, algo, keys):
    if keys["baseline"] == "tdma":
        keys = keys | {"baseline": {"tdma": ALGOS["anneal"]}}
    system = pinchcast.System(**sizes)
    return system, pinchcast.simulate(system, algo, realizations=2, n_jobs=1, position_error_draws=3, **keys)


def test_the_manuals_table_has_every_algorithm_and_every_row():
    assert TABLE.keys() == ROWS.keys()
    algorithms = plugins.built_in("algo").keys() - {"mm_unscaled"}  # which is mm with an option
    assert algorithms == {name.split()[0] for name in ALGOS}
    assert all(cells.keys() == {*algorithms, "Baselines"} for cells in TABLE.values())


@settings(max_examples=800, phases=["generate"])
@given(jobs())
def test_a_job_is_refused_or_scored_rightly(job):
    sizes, algo, keys = job
    if not must_run(algo, sizes | keys):
        event("refused")
        with pytest.raises(pinchcast.UsageError):
            simulate(sizes, algo, keys)
        return
    event(f"algo={algo}")
    event(f"baseline={keys['baseline']}")
    s, found = simulate(sizes, algo, keys)
    baseline, y = found.baselines[keys["baseline"]], sizes["waveguide_y"]
    for r, (users, x, w) in enumerate(zip(found.users, found.positions, found.beamformer, strict=True)):
        assert found.user_rates[r] == pytest.approx(
            plain_rates(s, keys, r, users, *pinched(s, y, x), w), abs=1e-6
        )
        assert np.linalg.norm(w) ** 2 <= 1e-3 * (1 + 1e-9)
        if s.combining == "aggregate":
            assert w == pytest.approx(np.full(s.M, np.sqrt(1e-3 / s.M)))
        if s.combining == "select":
            assert np.count_nonzero(w) == 1
        assert baseline.rate[r] == pytest.approx(
            plain_baseline_rate(s, y, keys, r, users, baseline), abs=1e-6
        )
    assert np.isnan(found.bound).all() == (keys["channel"] == "rician")
    assert not (found.rate > found.bound).any()
    assert not (baseline.rate > baseline.bound).any()
    assert np.isfinite([found.misplaced_mean, found.misplaced_p5, baseline.misplaced_mean]).all()

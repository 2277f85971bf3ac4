"""Any combination of keys is accepted exactly if the manual says so, and is scored as a plain formula does.

Many sampled jobs are checked without solving. Then a few are solved, which hold every pair of values.
"""

import functools
import itertools
import re
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import brentq

import pinchcast
from examples import artificial_noise
from pinchcast.config import plugins
from pinchcast.model.draws import Stream
from pinchcast.simulation.direct import _job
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
GENERAL = [
    *({"radiation": each} for each in ("switched", "adjustable")),
    *({"combining": "division", "M": 2, "K": 3, "G": G, "waveguide_y": None} for G in (2, 3)),
    *({"power_control": True, "link": link, "K": 2, "G": 2} for link in ("uplink", "downlink")),
    *({"access": each} for each in ("rsma", "oma", artificial_noise.rates)),
    *(
        {"targets": count, "illumination_dbm": level}
        for count, level in ((1, None), (1, -95), (2, -90), (0, -90))
    ),
]
PLAIN = {"access": "sdma", "link": "downlink", "combining": "multiplex"}
WEIGHTS, TARGET, CIRCUIT_W = (1.0, 0.5, 2.0, 1.5), 0.5, 0.01
JOBS, FIRST_WITH_A_BAND, FIRST_GENERAL, PARTS = 730, 480, 570, 4
CHOICES = (
    "algo",
    "baseline",
    "objective",
    "channel",
    "csi",
    "access",
    "link",
    "combining",
    "radiation",
    "waveguides",
)
SWITCHES = (
    *("eavesdroppers", "targets", "illumination_dbm", "power_control", "bandwidth_mhz", "loss_db_per_m"),
    *("position_error_mm", "user_error_mm", "robust", "retune", "waveguide_y"),
)
BAND = (
    "`bandwidth_mhz`, for `min_rate` with G = 1 and `sdma` on the downlink, "
    "without `rician`, `robust`, `targets` or chosen shares"
)
RULE = "`access=rsma`, `oma` or your own, on the downlink; extra beams need `combining=multiplex`"
# Whether each row of the manual's table "What works together" is about a job.
ROWS = {
    "Any channel, with `csi=perfect`": lambda job: job["channel"] != "los" and job["csi"] == "perfect",
    "Any channel, with `csi=los`": lambda job: job["csi"] == "los",
    "Any `waveguides`; `aggregate`, `select`, `proportional`; loss": lambda job: True,
    "Scoring under errors; `retune`": lambda job: (
        job["position_error_mm"] or job["user_error_mm"] or job["retune"]
    ),
    "`robust`": lambda job: job["robust"],
    (GROUPS := "G > 1, with `combining=multiplex` or `division`"): lambda job: job["G"] > 1,
    (POWER := "`objective=power`; the uplink needs `power_control`"): lambda job: job["objective"] == "power",
    "`objective=sum_rate`, or your own": lambda job: job["objective"] in ("sum_rate", own_objective),
    (SECRECY := "`objective=secrecy`, which needs `eavesdroppers`"): lambda job: (
        job["objective"] == "secrecy"
    ),
    (LEAKS := "`eavesdroppers`, with G = 1 on the downlink only"): lambda job: job["eavesdroppers"],
    "`access=noma`": lambda job: job["access"] == "noma",
    RULE: lambda job: job["access"] not in ("sdma", "noma"),
    (TARGETS := "`targets`, on the downlink"): lambda job: job["targets"],
    (LIT := "`illumination_dbm`, which needs `targets`"): lambda job: job["illumination_dbm"],
    (SHARES := "`radiation=switched` or `adjustable`"): lambda job: (
        job["radiation"] in ("switched", "adjustable")
    ),
    (DIVISION := "`combining=division`, with G = M, not with NOMA"): lambda job: (
        job["combining"] == "division"
    ),
    (CONTROL := "`power_control`, in the uplink"): lambda job: job["power_control"],
    (UPLINK := "`link=uplink`, with `combining=multiplex` only"): lambda job: job["link"] == "uplink",
    BAND: lambda job: job["bandwidth_mhz"],
}
# Whether a job meets the condition in a row's title.
CONDITIONS = {
    GROUPS: lambda job: job["combining"] in ("multiplex", "division"),
    POWER: lambda job: job["link"] == "downlink" or job["power_control"],
    DIVISION: lambda job: job["G"] == job["M"] and (job["access"] != "noma" or job["G"] == 1),
    CONTROL: lambda job: job["link"] == "uplink",
    SECRECY: lambda job: job["eavesdroppers"],
    LEAKS: lambda job: job["G"] == 1 and job["link"] == "downlink",
    RULE: lambda job: (
        job["link"] == "downlink" and (job["access"] == "oma" or job["combining"] == "multiplex")
    ),
    TARGETS: lambda job: job["link"] == "downlink",
    LIT: lambda job: job["targets"],
    UPLINK: lambda job: job["combining"] == "multiplex",
    BAND: lambda job: (
        (job["objective"], job["G"], job["access"], job["link"]) == ("min_rate", 1, "sdma", "downlink")
        and job["channel"] != "rician"
        and not (job["robust"] or job["targets"] or ROWS[SHARES](job))
    ),
}
# Whether each text in a cell of that table allows a job.
CELLS = {
    "yes": lambda job: True,
    "no": lambda job: False,
    "M = N = 1": lambda job: job["M"] == job["N"] == 1,
    "`analog` not with `sdma`": lambda job: job["baseline"] != "analog" or job["access"] != "sdma",
    "not `pso`": lambda job: job["algo"] != "pso",
    "not `tdma`": lambda job: job["baseline"] != "tdma",
    "not `tdma` with your own": lambda job: job["baseline"] != "tdma" or not callable(job["access"]),
    "not `analog`, `hybrid`": lambda job: job["baseline"] not in ("analog", "hybrid"),
}


def own_objective(outcome):
    return (outcome.group_rates.sum(axis=-1) - outcome.leak_rates.sum(axis=-1) / 2) / (
        outcome.power + CIRCUIT_W
    )


def read_table():
    """The cells of the manual's table, by row and then by algorithm or "Baselines"."""
    section = (ROOT / "docs" / "config.md").read_text("utf-8").split("## What works together")[1]
    lines = next(block for block in section.split("\n\n") if block.startswith("|")).splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    columns = [re.findall(r"\w+", heading) for heading in header[1:]]
    return {
        title: {name: cell for names, cell in zip(columns, cells, strict=True) for name in names}
        for title, *cells in rows
    }


TABLE = read_table()


def must_run(algo, job):
    if any(ROWS[title](job) and not holds(job) for title, holds in CONDITIONS.items()):
        return False
    if job["baseline"] == "analog" and job["M"] > 1:  # said below the table
        return False
    rows = [cells for title, cells in TABLE.items() if ROWS[title](job)]
    return all(CELLS[cells[column]](job | {"algo": algo}) for cells in rows for column in (algo, "Baselines"))


def draw_job(seed):
    """A job whose values are each valid, so that only their combination can be refused."""
    rng = np.random.default_rng(seed)

    def one_of(*values):
        return values[rng.integers(len(values))]

    def often(usual, *others):
        return one_of(usual, usual, *others)

    algo = often("anneal", "anneal off", *ALGOS)
    general = algo not in ("mm", "exhaustive", "candidate") or rng.random() < 0.5
    objective = one_of("min_rate", "power", *general * ("min_rate", "sum_rate", "secrecy", own_objective))
    plain = not general or (objective == "secrecy" and rng.random() < 0.8)
    link = "downlink" if plain else often("downlink", "downlink", "uplink")
    M, K = one_of(1, 2, 3), one_of(1, 2, 3, 4)
    G = K if link == "uplink" else 1 if plain else min(K, one_of(1, 2, 2, 3))
    N = int(rng.integers(1, 5 - M if algo == "exhaustive" else 4))
    if algo == "candidate" and one_of(False, True, True):
        M = N = 1
    one_message = G == 1 or rng.random() < 0.15
    waveguides = often("parallel", "segmented")
    y_step = 0.7 if waveguides == "parallel" else 0
    system = {
        "M": M, "N": N, "K": K, "G": G, "L": 12,
        "Dx": one_of(2.0, 12.0), "h": 3.0, "loss_db_per_m": often(0, 1.3),
        "placement": often("uniform", "line", "hotspot"), "hotspot_radius_m": 0.5,
        "waveguides": waveguides,
        "combining": often("multiplex", "aggregate", "select") if one_message else "multiplex",
        "waveguide_y": often(None, None, [y_step * m - 1 for m in range(M)]),
        "radiation": often("equal", "proportional"),
        "eavesdroppers": one_of(0, 1, 2, 1, 2) if objective == "secrecy" else one_message * often(0, 2),
        "access": one_of("sdma", "noma"), "link": link,
        "bandwidth_mhz": 20 * (FIRST_WITH_A_BAND <= seed < FIRST_GENERAL),
        "targets": 0, "illumination_dbm": None,
        "power_control": False,
    }  # fmt: skip
    keys = {
        "channel": often("los", "blockage", "obstacles", "rician"), "csi": often("perfect", "los"),
        "position_error_mm": often(0, 1), "user_error_mm": often(0, 20),
        "retune": often(False, False, True), "seed": seed, "baseline": one_of(*BASELINES),
        "objective": objective,
        "objective_options": {
            "power": {"rate": TARGET}, "sum_rate": {"weights": list(WEIGHTS[:G]), "floor": often(0, TARGET)},
        }.get(objective, {}),
        "robust": rng.random() < (0.5 if algo.startswith("anneal") and objective == "min_rate" else 0.12),
    }  # fmt: skip
    if system["bandwidth_mhz"] and rng.random() < 0.5:  # or else few jobs with a band would run
        system |= {"G": 1, "access": "sdma", "link": "downlink"}
        keys |= {"objective": "min_rate", "objective_options": {}}
    if seed >= FIRST_GENERAL:  # each key of the general search meets each algorithm, and then any job
        turn, feature = divmod(seed - FIRST_GENERAL, len(GENERAL))
        if turn < len(ALGOS):
            algo, size = list(ALGOS)[turn], 1 + (list(ALGOS)[turn] != "candidate")
            system |= {"M": size, "N": size, "G": 1, "waveguide_y": None, "eavesdroppers": 0} | PLAIN
            keys |= {
                "objective": "min_rate",
                "objective_options": {},
                "csi": "los",
                "baseline": "conventional",
            }
        system |= GENERAL[feature] | (one_of(*GENERAL) if turn >= len(ALGOS) and rng.random() < 0.3 else {})
        M, N, G = (system[key] for key in "MNG")
        if objective == keys["objective"] == "sum_rate":
            keys["objective_options"]["weights"] = list(WEIGHTS[:G])
        keys |= {"robust": turn >= len(ALGOS) and rng.random() < 0.1}
    if keys["robust"] and keys["user_error_mm"] and keys["channel"] != "los":  # these three together are slow
        keys |= one_of({"channel": "los"}, {"user_error_mm": 0, "position_error_mm": 1})
    if algo == "fixed":
        x = (np.arange(M * N).reshape(M, N) + 0.3) * system["Dx"] / (M * N)  # row m lies on segment m too
        keys["positions"] = x.tolist()
    return system, algo.split()[0], keys | ALGOS[algo]


def plain_channel(s, keys, number, receivers, antennas, mixing):
    """Antennas (P, 3) radiate mixing @ w, for ``mixing`` (P, inputs). The noise is 1."""
    receivers = np.column_stack([receivers, np.zeros(len(receivers))])
    far = np.linalg.norm(receivers[:, None] - antennas, axis=-1)
    rng, wavelength = np.random.default_rng([keys["seed"], Stream.CHANNEL, number]), 299792458 / 28e9
    factor = plugins.from_python("channel", keys["channel"], {}).call(
        pinchcast.Links(receivers, antennas, far, s, rng)
    )
    return 1e6 * factor * wavelength / (4 * np.pi * far) * np.exp(-2j * np.pi * far / wavelength) @ mixing


def plain_rates(s, h, w, order, sent):
    """The rates of the users and then of the eavesdroppers, with one message decoded at a time."""
    heard, order = np.abs(h @ w) ** 2, None if order is None else list(order)
    G, beams = s.G, range(s.G if s.access == "rsma" else w.shape[1])

    def others(g):
        return [j for j in beams if j != g] if order is None else order[order.index(g) + 1 :]

    def sinr(k):
        g = k % G
        if s.link == "uplink":
            return sent[k] * heard[k, k] / (sent[others(k)] @ heard[others(k), k] + 1)
        later = [i for i in range(s.K) if order and i % G in others(g)]
        return min(heard[i, g] / (heard[i, others(g)].sum() + 1) for i in [k, *later])

    if s.access == "oma":
        return np.log2([1 + G * heard[k, k % G] for k in range(len(h))]) / G
    rates = np.log2(1 + np.array([sinr(k) for k in range(len(h))]))
    if s.access == "rsma":
        common = np.log2(1 + heard[:, -1] / (heard[:, :-1].sum(axis=1) + 1))
        groups = np.array([rates[g : s.K : G].min() for g in range(G)])
        level = brentq(
            lambda level: np.maximum(level - groups, 0).sum() - common[: s.K].min(), groups.min(), 99
        )
        rates += np.append(np.resize(np.maximum(level - groups, 0), s.K), common[s.K :])
    return rates


def plain_value(s, keys, rates, watts):
    groups, leaks = np.array([rates[g : s.K : s.G].min() for g in range(s.G)]), rates[s.K :]
    match keys["objective"]:
        case "min_rate":
            return groups.min()
        case "sum_rate":
            return (
                groups @ WEIGHTS[: s.G]
                if groups.min() > keys["objective_options"]["floor"] - 1e-8
                else np.nan
            )
        case "power":
            return 10 * np.log10(1e3 * watts) if groups.min() > TARGET - 1e-8 else np.nan
        case "secrecy":
            return max(0, groups.min() - leaks.max())
    return (groups.sum() - leaks.sum() / 2) / (watts + CIRCUIT_W)


def check_design(s, keys, h, scores, r):
    """Check one layout's scores on the channel h, and return the plain rates."""
    w = scores.beamformer[r].reshape(h.shape[1], -1)
    order = scores.decoding_order[r] if s.access == "noma" and s.G > 1 else None
    sent = scores.user_powers[r] if s.power_control else np.full(s.K, 1e-3)
    h, to_targets = np.split(h, [s.K + s.eavesdroppers])
    rates, watts = plain_rates(s, h, w, order, sent), np.linalg.norm(w) ** 2
    lit = 10 * np.log10(np.linalg.norm(to_targets @ w, axis=1) ** 2 + 1e-21) - 90
    if s.link == "uplink":
        watts = sent.sum()
        assert keys["objective"] == "power" or sent.max() <= 1e-3 * (1 + 1e-9)
        assert np.linalg.norm(w, axis=0) == pytest.approx(1)
    elif keys["objective"] != "power":
        assert watts <= 1e-3 * (1 + 1e-9)
    if order is not None and s.link == "downlink":
        assert np.linalg.matrix_rank(w, 1e-6 * np.linalg.norm(w)) == 1
    if order is not None and keys["csi"] == "perfect" and s.link == "downlink":
        gains = np.linalg.norm(h @ w, axis=1) ** 2
        rising = np.array([gains[g :: s.G].min() for g in order])
        assert (np.diff(rising) >= -1e-6 * rising.max()).all()
    if s.link == "uplink" and keys["csi"] == "perfect":
        errors = np.linalg.inv(np.eye(s.K) + np.sqrt(np.outer(sent, sent)) * (h @ h.conj().T))
        if order is None:
            assert rates == pytest.approx(-np.log2(errors.diagonal().real), abs=1e-6)
        else:
            assert rates.sum() == pytest.approx(-np.log2(np.linalg.det(errors).real), abs=1e-6)
    assert scores.rate[r] == pytest.approx(rates[: s.K].min(), abs=1e-6)
    is_lit = s.illumination_dbm is None or lit.min() > s.illumination_dbm - 1e-8
    value = plain_value(s, keys, rates, watts) if is_lit else np.nan
    assert scores.value[r] == pytest.approx(value, 1e-6, 1e-6, nan_ok=True)
    if s.targets:
        assert scores.illumination_dbm[r] == pytest.approx(lit, abs=1e-6)
    if s.eavesdroppers:
        assert scores.leak_rates[r] == pytest.approx(rates[s.K :], abs=1e-6)
    return rates


def lines_of(s, given):
    """Each waveguide's y and feed, and their length."""
    segments = s.waveguides == "segmented"
    y = given or (np.zeros(s.M) if segments or s.M == 1 else np.linspace(-s.Dy / 2, s.Dy / 2, s.M))
    return np.array(y), np.arange(s.M) * s.Dx / s.M * segments, s.Dx / s.M if segments else s.Dx


def pinched(s, given, x, shares=None):
    y, feeds, length = lines_of(s, given)
    guided = x - feeds[:, None]
    assert -1e-9 <= guided.min() <= guided.max() <= length + 1e-9
    assert (np.diff(x.ravel() if s.waveguides == "segmented" else x) >= s.wavelength / 2 - 1e-9).all()
    left = 0.1 ** (1 / s.N)
    if shares is None:
        shares = np.full(s.N, 1 / s.N) if s.radiation == "equal" else (1 - left) * left ** np.arange(s.N)
    assert shares.sum(axis=-1).max() <= 1 + 1e-9
    fed = (
        np.sqrt(shares)
        * 10 ** (-s.loss_db_per_m * guided / 20)
        * np.exp(-2j * np.pi * 1.44 * guided / s.wavelength)
    )
    mixing = np.repeat(np.eye(s.M), s.N, axis=0) * fed.reshape(-1, 1)
    return np.column_stack([x.ravel(), np.repeat(y, s.N), np.full(x.size, s.h)]), mixing


def placed(s, given, scores, r):
    return pinched(s, given, scores.positions[r], scores.shares[r] if s.chooses_shares else None)


def fixed(s, given, name, count):
    if name == "distributed":
        y, feeds, length = lines_of(s, given)
        x, y = (feeds[:, None] + (np.arange(s.N) + 0.5) * length / s.N).ravel(), np.repeat(y, s.N)
    else:
        x, y = np.full(count, s.Dx / 2), (np.arange(count) - (count - 1) / 2) * s.wavelength / 2
    return np.column_stack([x, y, np.full(count, s.h)]), np.eye(count)


def check_baseline(s, y, keys, r, receivers, scores):
    name, w = keys["baseline"], scores.beamformer[r]
    if name != "tdma":
        antennas = placed(s, y, scores, r) if name == "uniform" else fixed(s, y, name, len(w))
        check_design(s, keys, plain_channel(s, keys, r, receivers, *antennas), scores, r)
    elif keys["objective"] == "min_rate":  # test_objectives.py has the other objectives' time shares
        planned_on = "los" if keys["csi"] == "los" and not keys["retune"] else keys["channel"]
        planned, rates = (
            slot_rates(s, y, keys | {"channel": channel}, r, receivers, scores)
            for channel in (planned_on, keys["channel"])
        )
        expected = (rates / planned).min() / (1 / planned).sum() if planned.all() else 0
        assert scores.value[r] == pytest.approx(expected, abs=1e-6)


def slot_rates(s, y, keys, r, receivers, scores):
    slots, rates = s.G if s.G > 1 else s.K, []
    for slot, w in enumerate(scores.beamformer[r].T):
        h = plain_channel(s, keys, r, receivers, *pinched(s, y, scores.positions[r, slot]))[: s.K]
        beam = w if s.link == "downlink" else np.sqrt(1e-3) * w / np.linalg.norm(w)
        rates.append(np.log2(1 + np.abs(h @ beam) ** 2)[slot::slots].min())
    return np.array(rates)


def is_general(system):
    return (
        system.has_access_rule
        or system.targets
        or system.chooses_shares
        or system.divided
        or system.power_control
    )


def with_options(keys):
    return keys | {"baseline": {"tdma": ALGOS["anneal"]}} if keys["baseline"] == "tdma" else keys


def simulate(sizes, algo, keys):
    system = pinchcast.System(**sizes)
    count = 1 if is_general(system) or rough_cost(sizes, algo, keys) > 3 else 2
    options = {"realizations": count, "n_jobs": 1, "position_error_draws": 3} | with_options(keys)
    return system, pinchcast.simulate(system, algo, **options)


def is_accepted(sizes, algo, keys):
    options = dict(with_options(keys))
    baseline = options.pop("baseline")
    try:
        _job(pinchcast.System(**sizes), algo, baseline, None, {}, options)
    except pinchcast.UsageError:
        return False
    return True


def pairs_of(sizes, algo, keys):
    """The pairs of values in a job. Of a size or an error, it only counts whether it is above its least."""
    job = sizes | keys | {"algo": (algo, keys.get("continuous"))}
    values = [(key, job[key]) for key in CHOICES] + [(key, job[key] > 1) for key in "MNKG"]
    values += [(key, bool(job[key])) for key in SWITCHES]
    return set(itertools.combinations(values, 2))


def rough_cost(sizes, algo, keys):
    """A job's time, in units of a plain job's. Each of these features multiplies it."""
    has_errors = keys["position_error_mm"] or keys["user_error_mm"]
    has_restarts = sizes["link"] == "uplink" and sizes["K"] > sizes["M"]
    features = [
        keys["robust"] and has_errors,
        keys["retune"] and has_errors,
        has_restarts and (algo in ("ao", "anneal") or keys["baseline"] == "tdma"),
        callable(keys["objective"]) or callable(sizes["access"]),
    ]
    return 3 ** sum(map(bool, features))


@functools.cache
def covering_seeds():
    """Few and quick jobs that together hold every pair of values that any of the accepted jobs holds."""
    jobs = {seed: draw_job(seed) for seed in range(JOBS)}
    pairs = {seed: pairs_of(*job) for seed, job in jobs.items() if must_run(job[1], job[0] | job[2])}
    costs, chosen = {seed: rough_cost(*jobs[seed]) for seed in pairs}, []
    while any(pairs.values()):
        chosen.append(max(pairs, key=lambda seed: len(pairs[seed]) / costs[seed]))
        covered = pairs[chosen[-1]]
        pairs = {seed: each - covered for seed, each in pairs.items()}
    return chosen


def test_the_manuals_table_has_every_algorithm_and_every_row():
    assert TABLE.keys() == ROWS.keys()
    algorithms = plugins.built_in("algo").keys() - {"mm_unscaled"}  # which is mm with an option
    assert algorithms == {name.split()[0] for name in ALGOS}
    assert all(cells.keys() == {*algorithms, "Baselines"} for cells in TABLE.values())


def test_the_drawn_jobs_reach_every_cell_and_both_sides_of_every_condition():
    cells, conditions, baselines = Counter(), Counter(), Counter()
    for sizes, algo, keys in map(draw_job, range(JOBS)):
        job = sizes | keys
        runs = must_run(algo, job)
        for title in (title for title, is_about in ROWS.items() if is_about(job)):
            cells[title, algo] += runs or not CELLS[TABLE[title][algo]](job | {"algo": algo})
            baselines[job["baseline"], job["objective"]] += runs
            if title in CONDITIONS:
                conditions[title, bool(CONDITIONS[title](job))] += 1
    assert [(title, algo) for title in ROWS for algo in ALGOS if not cells[title, algo.split()[0]]] == []
    assert len(conditions) == 2 * len(CONDITIONS)
    assert len(+baselines) == 5 * len(BASELINES)


@pytest.mark.slow
def test_a_job_is_accepted_exactly_if_the_manual_says_so():
    jobs = map(draw_job, range(JOBS))
    assert [job for job in jobs if is_accepted(*job) != must_run(job[1], job[0] | job[2])] == []


@pytest.mark.parametrize("part", range(PARTS))
@pytest.mark.slow
def test_every_pair_of_values_is_scored_rightly(part, monkeypatch, quick_searches):
    monkeypatch.setattr("pinchcast.model.margins._DIRECTIONS", 2)  # test_errors.py checks the margins
    monkeypatch.setattr("pinchcast.model.margins._DRAWS", 2)
    for seed in covering_seeds()[part::PARTS]:
        sizes, algo, keys = draw_job(seed)
        try:
            check_job(sizes, algo, keys)
        except BaseException as error:
            error.add_note(f"The job: {sizes}, {algo}, {keys}")
            raise


def check_job(sizes, algo, keys):
    s, found = simulate(sizes, algo, keys)
    baseline, y, objective = found.baselines[keys["baseline"]], sizes["waveguide_y"], keys["objective"]
    for r, w in enumerate([] if s.has_band else found.beamformer):  # test_band.py has the band's formulas
        others = [each[r] for each in (found.eavesdroppers, found.targets) if each is not None]
        receivers = np.vstack([found.users[r], *others])
        rates = check_design(s, keys, plain_channel(s, keys, r, receivers, *placed(s, y, found, r)), found, r)
        assert found.user_rates[r] == pytest.approx(rates[: s.K], abs=1e-6)
        if s.combining == "aggregate":
            assert w == pytest.approx(np.full(s.M, np.linalg.norm(w) / np.sqrt(s.M)))
        if s.combining == "select":
            assert np.count_nonzero(w) == 1
        if s.divided:
            assert np.array_equal(w, np.diag(w.diagonal()))
        if objective == "min_rate" and s.link == "downlink" and not is_general(s):
            assert np.linalg.norm(w) ** 2 == pytest.approx(1e-3)
        check_baseline(s, y, keys, r, receivers, baseline)
    proven = objective != own_objective and (objective != "sum_rate" or s.G == 1) and not s.has_access_rule
    assert np.isnan(found.bound).all() == (keys["channel"] == "rician" or s.link == "uplink" or not proven)
    for scores in (found, baseline):
        assert np.isfinite(scores.rate).all()
        assert not ((-1 if objective == "power" else 1) * (scores.value - scores.bound) > 1e-9).any()
        if objective != "power" and not (keys["objective_options"].get("floor") or s.illumination_dbm):
            assert np.isfinite([scores.misplaced_mean, scores.misplaced_p5]).all()

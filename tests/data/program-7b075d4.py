"""A user's program for release 7b075d4. Never edit it: it must keep running as it stands."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io

import pinchcast
from pinchcast import Design, Outcome, Problem, Stop, System, with_traits
from pinchcast.solvers.contract import Designs


@with_traits(label="Shortfall", unit="bit/s/Hz", lower_is_better=True)
def shortfall(outcome: Outcome, wanted: float = 20.0) -> np.ndarray:
    batch, room = outcome.power.shape, outcome.system
    assert (outcome.rates.shape, outcome.group_rates.shape) == ((*batch, room.K), (*batch, room.G))
    assert (outcome.leak_rates.shape, outcome.users.shape) == ((*batch, 0), (room.K, 2))
    assert outcome.groups.tolist() == [0, 1, 0]
    return wanted - outcome.group_rates.min(axis=-1)


def evenly(room: System) -> np.ndarray:
    return np.linspace(room.feeds + 2, room.ends - 2, room.N).T


def slide(problem: Problem) -> Design:
    """Keep the best of a few shifts of evenly spaced antennas."""
    tried = evenly(problem.system) + np.linspace(-1, 1, 5)[:, None, None]
    values = problem.value(tried)
    best = tried[np.argmax(values)]
    promising = problem.value_if_promising(tried, values.max() - 0.1)
    w = problem.best_beamformer(best)
    assert abs(promising.max() - values.max()) < 1e-3 and abs(problem.value(best, w) - values.max()) < 1e-3
    assert not problem.objective.lower_is_better
    assert problem.eavesdroppers.shape == (problem.system.eavesdroppers, 2)
    return Design(best, w)


def layered(problem: Problem) -> Design:
    """NOMA with a beam and power shares of its own, and no decoding order."""
    room = problem.system
    return Design(evenly(room), np.sqrt(room.power / room.M) * np.outer(np.ones(room.M), np.sqrt([0.8, 0.2])))


@with_traits(batched=True)
def together(system: System, layouts) -> Designs:
    count = len(layouts)
    w = np.full((count, system.M), np.sqrt(system.power / system.M), complex)
    return Designs.exact(np.tile(evenly(system), (count, 1, 1)), w)


@with_traits(batched=True)
def layered_together(system: System, layouts) -> Designs:
    count = len(layouts)
    w = np.sqrt(system.power / system.M) * np.outer(np.ones(system.M), np.sqrt([0.8, 0.2])) + 0j
    zeros = np.zeros(count, np.int64)
    positions = np.tile(evenly(system), (count, 1, 1))
    return Designs(positions, np.tile(w, (count, 1, 1)), np.zeros((count, 0)), zeros, zeros + Stop.EXACT, zeros)


def simulate(system: System, algo, baseline="none", **options) -> pinchcast.Results:
    return pinchcast.simulate(system, algo, baseline=baseline, realizations=4, n_jobs=1, **options)


room = {"M": 2, "N": 3, "K": 3, "L": 100, "Pt_dbm": 10}
one, watched, groups = System(**room), System(**room, eavesdroppers=2), System(**room, G=2)
noma, uplink = System(**room, G=2, access="noma"), System(**room, link="uplink")
cancelling = System(**room, link="uplink", access="noma")

# One message at the best least rate, and designs that the program gives in full.
overheard, slid, batched = simulate(watched, "ao", "massive"), simulate(one, slide), simulate(one, together)
layers, batched_layers = simulate(noma, layered), simulate(noma, layered_together)
positions = [[3.0, 12.0, 20.0], [5.0, 9.0, 25.0]]
received = pinchcast.solve(uplink, [(4.0, 1.0), (15.0, 0.0), (22.0, -2.0)], "fixed", positions=positions)

# Searches, which a later release may improve. Each has many layouts, since only its mean is promised.
many = {"baseline": "conventional", "realizations": 100, "n_jobs": 1}
weighted = pinchcast.simulate(
    groups, "ao", objective="sum_rate", objective_options={"weights": [0.5, 1.5], "floor": 0.1}, **many
)
frugal = pinchcast.simulate(one, "ao", objective="power", objective_options={"rate": 3}, **many)
secret = pinchcast.simulate(watched, "ao", objective="secrecy", **many)
shared = pinchcast.simulate(noma, "ao", **many)
sent = pinchcast.simulate(cancelling, "ao", objective="sum_rate", **many)
own = simulate(groups, "fixed", objective=shortfall, objective_options={"wanted": 10}, positions=positions)
slid_layers, slid_secret = simulate(noma, slide), simulate(watched, slide, objective="secrecy")
impossible = simulate(groups, "ao", objective="sum_rate", objective_options={"floor": 50})
shaken = simulate(one, "ao", objective="power", user_error_mm=1, position_error_draws=10)

keys = {"algo": "ao", "baseline": "conventional", "realizations": 4, "n_jobs": 1, **room}
frame = pinchcast.sweep("objective=power", "objective.rate=2,3", **keys, progress=False)
pinchcast.plot(frame, x="objective.rate").savefig("power.pdf")
for ending in ("json", "csv", "mat"):
    name = pinchcast.run(f"export=out.{ending}", "objective=secrecy", eavesdroppers=1, **keys)
exported, table, matlab = json.loads(Path("out.json").read_text()), pd.read_csv("out.csv"), scipy.io.loadmat("out.mat")
row = exported["realizations"][0]
stored = pinchcast.load(pinchcast.run("access=noma", G=2, **keys))

found = {
    "numbers": [
        overheard.rate.mean(), overheard.value.mean(), overheard.leak_rates.mean(), overheard.eavesdroppers.mean(),
        overheard.baselines["massive"].value.mean(), overheard.baselines["massive"].leak_rates.mean(),
        slid.value.mean(), batched.rate.mean(), *layers.user_rates.ravel(), *batched_layers.rate, *received.user_rates,
    ],
    # In bit/s/Hz for each group, and higher is better. Half the power is worth one bit.
    "at_least": {
        f"{label} of {scheme}": scores.value.mean() / unit
        for label, results, unit in [
            ("sum_rate", weighted, 2), ("power", frugal, -10 * np.log10(2)), ("secrecy", secret, 1),
            ("noma", shared, 1), ("uplink", sent, 3), ("own objective", own, -1),
            ("plug-in under noma", slid_layers, 1), ("plug-in for secrecy", slid_secret, 1),
        ]
        for scheme, scores in {"PASS": results, **results.baselines}.items()
    },
    "same": [
        name, exported["hash"], *frame.hash, stored.attrs["hash"], Path("power.pdf").read_bytes().startswith(b"%PDF"),
        [[each.objective.label, each.objective.unit, each.objective.lower_is_better] for each in (weighted, frugal, own)],
        frame.objective_unit.tolist(), frame.lower_is_better.tolist(), np.isnan(impossible.value).tolist(),
        layers.decoding_order.tolist(), batched_layers.decoding_order.tolist(), batched.stop.tolist(),
        [each.shape for each in (
            secret.eavesdroppers, secret.leak_rates, shared.decoding_order, shared.beamformer, sent.decoding_order,
            sent.beamformer, shared.baselines["conventional"].decoding_order, shaken.misplaced_feasible_share,
        )],
        [slid.leak_rates, slid.eavesdroppers, slid.decoding_order, received.decoding_order, received.leak_rates],
    ],
    "names": {
        "sweep": list(frame), "config": list(exported["config"]), "json": list(row), "csv": list(table),
        "mat": [key for key in matlab if not key.startswith("__")], "baseline": list(row["baselines"]["conventional"]),
        "load": list(stored), "metrics": list(stored.attrs["metrics"]), "frame": list(shared.to_frame()),
        "package": pinchcast.__all__,
    },
}  # fmt: skip
print(json.dumps(found))

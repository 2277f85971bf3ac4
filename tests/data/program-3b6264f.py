"""A user's program for release 3b6264f. Never edit it: it must keep running as it stands."""

import dataclasses
import json

import numpy as np
import pandas as pd

import pinchcast
from pinchcast import Antennas, Constrained, Design, Outcome, Problem, Reception, Stop, System, physics, with_traits
from pinchcast.solvers.contract import Designs

X = np.array([[20.0, 3.0, 12.0], [5.0, 25.0, 9.0]])
SHARES = np.array([[0.5, 0.3, 0.2], [0.0, 0.4, 0.6]])
seen = []


@with_traits(extra_beams=1)
def with_noise(reception: Reception) -> np.ndarray:
    assert reception.sharpness > 0 and reception.wanted.shape == reception.snr.shape[-2:]
    return np.log2(1 + reception.own / (1 + reception.snr.sum(axis=-1) - reception.own))


def frugal(outcome: Outcome) -> Constrained:
    cost = outcome.user_powers.sum(axis=-1) + 0.01 * outcome.antennas + 0.1 * outcome.rf_chains
    return Constrained(outcome.group_rates.sum(axis=-1) - cost, outcome.rates - 1e-6)


def adjusted(problem: Problem) -> Design:
    w = problem.start_beamformer
    seen.extend(problem.rate(X, w, None, np.stack([SHARES, SHARES[::-1]])))
    return Design(X, w, [problem.value(X, w, None, SHARES)], Stop.EXACT, 0, None, SHARES)


def controlled(problem: Problem) -> Design:
    powers, w = problem.system.power * np.array([0.2, 1.0, 0.5]), problem.start_beamformer
    seen.append(problem.rate(X, w, [2, 0, 1], None, powers))
    return Design(X, w, decoding_order=[2, 0, 1], user_powers=powers)


def stay(problem: Problem) -> Design:
    seen.append(abs(dataclasses.replace(problem, users=problem.users + 1).channel(X)).sum() * 1e3)
    return Design(problem.start_positions, problem.start_beamformer)


def matched(problem: Problem) -> Antennas:
    points = [(15, y, 5) for y in (-1, 0, 1)]
    w = problem.channel_at(points)[0].conj()
    return Antennas(points, None, w / np.linalg.norm(w) * np.sqrt(problem.system.power))


@with_traits(batched=True)
def together(system: System, layouts) -> Designs:
    count = len(layouts)
    plain = Designs.exact(np.tile(X, (count, 1, 1)), np.full((count, 2), np.sqrt(system.power / 2), complex))
    return dataclasses.replace(plain, shares=np.tile(SHARES, (count, 1, 1)))


def simulate(algo, baseline="none", objective="min_rate", **keys) -> pinchcast.Results:
    system = System(**{"M": 2, "N": 3, "K": 3, "L": 100, "Pt_dbm": 10} | keys)
    return pinchcast.simulate(system, algo, baseline=baseline, objective=objective, realizations=2, n_jobs=1)


shared, batched = simulate(adjusted, radiation="adjustable"), simulate(together, radiation="adjustable")
sent = simulate(controlled, objective=frugal, link="uplink", access="noma", power_control=True)
schemes = [simulate(stay, G=2, access=each) for each in ("rsma", "oma", with_noise)]
lit = simulate(stay, matched, targets=1, eavesdroppers=1, noise_dbm=[-90, -88, -86, -84, -70])
wide = System(M=2, N=3, bandwidth_mhz=20, waveguides="segmented")
room = System(M=2, N=3, K=3)
learned = physics.rates(room, physics.layouts(room, 2), physics.place(room, SHARES), [0.02, 0.01j])
keys = {"M": 2, "N": 2, "K": 2, "L": 20, "algo": "ao", "baseline": "conventional", "realizations": 1, "n_jobs": 1}
name = pinchcast.run("export=out.csv", radiation="switched", link="uplink", power_control=True, access="noma", **keys)

found = {
    "numbers": [
        *seen, *shared.rate, *shared.shares.ravel(), *batched.rate, *sent.value, *sent.user_powers.ravel(),
        *(each.rate.mean() for each in schemes), *lit.illumination_dbm.ravel(), *lit.leak_rates.ravel(),
        *lit.baselines["matched"].rate, *learned.ravel(), wide.subcarrier_offsets_mhz[0], *wide.feeds, wide.grid.step,
    ],
    "same": [name, sent.decoding_order.tolist(), [each.beamformer.shape for each in schemes], lit.shares, lit.user_powers],
    "names": {
        "csv": list(pd.read_csv("out.csv")), "load": list(pinchcast.load(name)), "package": pinchcast.__all__,
        **{kind.__name__: [each for each in dir(kind) if each[0] != "_"] for kind in (System, Problem, Designs, Reception)},
    },
}  # fmt: skip
print(json.dumps(found))

"""The four reference cases, and the mean rates that a separate implementation reached on them."""

import dataclasses
import functools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import pinchcast
from pinchcast.formats.userfile import read_users
from pinchcast.model.system import System
from pinchcast.model.users import Layouts, given_layouts

DATA = Path(__file__).parents[1] / "tests" / "data"
MEANS: dict[str, dict[str, float]] = json.loads((DATA / "reference_means.json").read_text())
FLOORS: dict[str, dict[str, Any]] = json.loads((DATA / "prototype_means.json").read_text())
GROUP_FLOORS: dict[str, dict[str, float]] = FLOORS["groups"]
UNCERTAIN: dict[str, dict[str, float]] = json.loads((DATA / "uncertain_means.json").read_text())
DRAWS_SHORTFALL = 0.03  # bit/s/Hz; how far a design on draws may end below those, which are Monte Carlo means
_FRESH_DRAWS = 2000, 10**8  # their count and the number of the first, which no search reaches
AO_SHORTFALL = 1.0  # bit/s/Hz; how far ao may end below the floor of anneal, for K ≤ M
ARRAY_SHORTFALL = 0.02  # bit/s/Hz; the same for an array and its own floor


def case(name: str, G: int = 1, Pt_dbm: float = 0.0) -> tuple[System, Layouts]:
    """The system and the layouts of one of the cases in ``MEANS``."""
    users = read_users(DATA / f"{name}.users.csv").xy
    M, N = (1, 8) if name.startswith("single") else (4, 12)
    system = System(M=M, N=N, K=users.shape[1], G=G, Pt_dbm=Pt_dbm)
    return system, given_layouts(system, users)


def group_case(title: str) -> tuple[System, np.ndarray]:
    """The system and the 30 layouts' users behind one of the titles in ``GROUP_FLOORS``."""
    name, _, G, _, Pt_dbm = title.replace("=", " ").split()
    system, layouts = case(name, int(G), float(Pt_dbm))
    return system, layouts.users[:30]


def against_floors(
    title: str, means: dict[str, float], effort: float = 1.0
) -> Iterator[tuple[str, float, float]]:
    """Each scheme's name, mean value and floor, for a title such as ``multi_k4 G=4 objective=sum_rate``."""
    name, *settings = title.split()
    keys: dict[str, Any] = {
        key: value if value.isidentifier() else int(value)
        for key, value in (setting.split("=") for setting in settings)
    }
    objective, (system, layouts) = keys.pop("objective", "min_rate"), case(name)
    system = dataclasses.replace(
        system, K=system.K - keys.get("eavesdroppers", 0) - keys.get("targets", 0), **keys
    )
    arrays = [name for name in means if name != "anneal"]
    found = pinchcast.simulate(
        system, "anneal", users=layouts.users[:30], baseline=arrays, objective=objective, effort=effort
    )
    yield "anneal", found.value.mean(), means["anneal"]
    summed = system.G if objective == "sum_rate" else 1
    for name, scores in found.baselines.items():
        yield name, scores.value.mean(), means[name] - summed * ARRAY_SHORTFALL


def on_fresh_draws(title: str, layouts: int = 30, effort: float = 1.0) -> tuple[float, float]:
    """For a title in ``UNCERTAIN``: the mean rates if a design ignores the uncertainty, and on draws."""
    name, *settings = title.split()
    keys = {key: yaml.safe_load(value) for key, value in (setting.split("=") for setting in settings)}
    system, every = case(name, keys.pop("G", 1), keys.pop("Pt_dbm", 0))
    simulate = functools.partial(pinchcast.simulate, system, users=every.users[:layouts], baseline="none")
    ignoring = keys | ({"csi": "los"} if "csi" in keys else {"robust": False})

    def mean_rate(found: pinchcast.Results) -> float:
        means = {}

        def sample(problem: pinchcast.Problem) -> pinchcast.Design:
            r = int((found.users == problem.users).all(axis=(1, 2)).argmax())
            means[r] = problem.sample_rates(found.positions[r], found.beamformer[r], *_FRESH_DRAWS).mean()
            return pinchcast.Design(found.positions[r], found.beamformer[r])

        simulate(sample, n_jobs=1, **keys)
        return float(np.mean(list(means.values())))

    plain, on_draws = (mean_rate(simulate("anneal", effort=effort, **each)) for each in (ignoring, keys))
    return plain, on_draws

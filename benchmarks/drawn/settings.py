"""Draws settings, and runs one scheme at a setting."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

import pinchcast
from pinchcast import Design, Problem, System, UsageError

ALGORITHMS = ("anneal", "ao")
DIGITAL = ("conventional", "massive", "distributed")
BASELINES = (*DIGITAL, "analog", "hybrid", "uniform", "tdma")
LAYOUTS = 4
TARGET_RATE = 1.0  # bit/s/Hz, for objective=power
POWERS_DBM = range(-20, 41, 5)
HIGH_POWERS_DBM = (60, 80, 100)
SYSTEM_KEYS = {field.name for field in dataclasses.fields(System)}


@dataclass(frozen=True)
class Setting:
    """Config keys, the algorithm or baseline to run at them, and how much work to spend."""

    keys: tuple[tuple[str, Any], ...]
    effort: float
    realizations: int = LAYOUTS
    scheme: str = "anneal"

    def __getitem__(self, key: str) -> Any:
        return dict(self.keys)[key]

    def __str__(self) -> str:
        scheme = {
            "anneal": f"algo=anneal algo.effort={self.effort:g} baseline=none",
            "ao": "algo=ao baseline=none",
            "tdma": f"algo=ao baseline=tdma baseline.tdma.effort={self.effort:g}",
        }.get(self.scheme, f"algo=ao baseline={self.scheme}")
        keys = " ".join(f"{key}={value}" for key, value in self.keys)
        keys += f" objective.rate={TARGET_RATE}" * (self["objective"] == "power")
        return f"python run.py {scheme} realizations={self.realizations} {keys}"

    def but(self, **changes: Any) -> "Setting":
        """The same setting with other values for some keys."""
        return dataclasses.replace(self, keys=tuple((dict(self.keys) | changes).items()))

    def of(self, scheme: str) -> "Setting":
        """The same setting for another algorithm or baseline."""
        return dataclasses.replace(self, scheme=scheme)

    def rng(self) -> np.random.Generator:
        """A generator for a check's own choices. They are the same at each call, and for each scheme."""
        return np.random.default_rng([self["seed"], 1])

    @property
    def objectives(self) -> list[str]:
        """The built-in objectives that suit the other keys."""
        return (
            ["min_rate", "sum_rate"]
            + ["power"] * (self["link"] == "downlink")
            + ["secrecy"] * bool(self["eavesdroppers"])
        )

    @property
    def baselines(self) -> list[str]:
        """The baselines that suit the other keys. With one waveguide, two of them repeat others."""
        downlink, several = self["link"] == "downlink", self["M"] > 1
        one_beam = self["G"] == 1 or self["access"] == "noma"
        suits = {
            "analog": downlink and one_beam and not several,
            "hybrid": downlink and several,
            "massive": several,
        }
        return [name for name in BASELINES if suits.get(name, True)]

    @property
    def system(self) -> System:
        """The keys that describe the system."""
        return System(**{key: value for key, value in self.keys if key in SYSTEM_KEYS})


def simulate(setting: Setting, algo: Any = None, **options: Any) -> Any:
    """The scores of the setting's scheme, or of the plug-in ``algo`` in its place, from one core."""
    given = {key: value for key, value in setting.keys if key not in SYSTEM_KEYS}
    if setting["objective"] == "power":
        given["objective_options"] = {"rate": TARGET_RATE}
    options = given | {"realizations": setting.realizations, "n_jobs": 1} | options
    scheme = algo or setting.scheme
    if scheme in BASELINES:
        baseline: Any = {"tdma": {"effort": setting.effort}} if scheme == "tdma" else scheme
        return pinchcast.simulate(setting.system, stay, baseline=baseline, **options).baselines[scheme]
    if scheme == "anneal":
        options["effort"] = setting.effort
    return pinchcast.simulate(setting.system, scheme, baseline="none", **options)


run = functools.lru_cache(maxsize=256)(simulate)  # the checks of a setting share their runs


def users_of(setting: Setting) -> np.ndarray:
    """The setting's layouts in metres; shape (R, K, 2)."""
    return run(setting.of("anneal"), stay).users


def stay(problem: Problem) -> Design:
    """A baseline does not depend on the algorithm, so this one, which does nothing, runs beside it."""
    return Design(problem.start_positions, problem.start_beamformer)


def draw(seed: int, effort: float = 1.0, most_antennas: int = 48, layouts: int = LAYOUTS) -> Setting:
    """A valid setting with at most ``most_antennas`` on all waveguides together. The seed decides it."""
    rng = np.random.default_rng(seed)

    def one_of(*values: Any) -> Any:
        return values[rng.integers(len(values))]

    while True:
        K = one_of(1, 2, 3, 4, 4, 6, 6, 8, 12, 16)
        G = min(K, one_of(1, 1, 2, 2, 3, 4, K, K))
        keys = {
            "M": one_of(1, 2, 2, 3, 4, *range(1, 9)),
            "N": one_of(1, 2, 3, 4, 6, 8, 12, 16),
            "K": K,
            "G": G,
            "Pt_dbm": one_of(*POWERS_DBM, *HIGH_POWERS_DBM),
            "L": one_of(100, 300, 1000, 2000),
            "Dx": one_of(3, 10, 30, 60),
            "Dy": one_of(5, 5, 20, 40),
            "h": one_of(5, 5, 3, 1.5),
            "loss_db_per_m": one_of(0, 0, 0.08, 0.5),
            "placement": one_of("uniform", "uniform", "line", "hotspot"),
            "waveguides": one_of("parallel", "parallel", "segmented"),
            "combining": one_of("multiplex", "aggregate", "select") if G == 1 else "multiplex",
            "radiation": one_of("equal", "equal", "proportional"),
            "channel": one_of("los", "los", "los", "blockage", "obstacles", "rician"),
            "seed": seed,
        }
        uplink = keys["combining"] == "multiplex" and one_of(False, False, False, True)
        keys |= {
            "G": K if uplink else G,
            "link": "uplink" if uplink else "downlink",
            "access": one_of("sdma", "noma"),
            "eavesdroppers": one_of(0, 1, 3) if G == 1 and not uplink else 0,
        }
        setting = Setting(tuple(keys.items()), effort, layouts)
        setting = setting.but(objective=one_of(*setting.objectives))
        try:
            _ = setting.system.grid
        except UsageError:  # the antennas do not fit
            continue
        if keys["M"] * keys["N"] <= most_antennas:
            return setting

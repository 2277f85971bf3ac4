"""What must hold on average, checked at settings drawn from the whole range of the keys.

To add a check, write a function that yields comparisons for one ``Setting``, and list it in ``CHECKS``.
``python -m benchmarks.drawn --help`` shows how to draw other settings, or to spend less time.
"""

import argparse
import dataclasses
import functools
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import pinchcast
from benchmarks.timing import report
from pinchcast import Design, Problem, Results, System, UsageError
from pinchcast.simulation.summary import estimate

# Two random searches end at different local optima, so one may trail the other by a little. We forgive
# 0.05 bit/s/Hz, which is 0.15 dB at high SNR and about a line's width in a figure. At low rates that would
# forgive everything, so we also forgive at most 2% of the rate, which is 0.09 dB there.
TOLERANCE, TOLERATED_SHARE = 0.05, 0.02
LAYOUTS = 4
CONFIRMING_LAYOUTS = 12  # a check that fails on the few layouts is judged on this many
TARGET_RATE = 1.0  # bit/s/Hz, for objective=power
POWERS_DBM = range(-20, 41, 5)
SYSTEM_KEYS = {field.name for field in dataclasses.fields(System)}


@dataclass(frozen=True)
class Setting:
    """Config keys, and how much work to spend on them."""

    keys: tuple[tuple[str, Any], ...]
    effort: float
    realizations: int = LAYOUTS

    def __getitem__(self, key: str) -> Any:
        return dict(self.keys)[key]

    def __str__(self) -> str:
        keys = " ".join(f"{key}={value}" for key, value in self.keys)
        keys += f" objective.rate={TARGET_RATE}" * (self["objective"] == "power")
        return (
            f"python run.py algo=anneal algo.effort={self.effort:g} realizations={self.realizations} {keys}"
        )

    def but(self, **changes: Any) -> "Setting":
        """The same setting with other values for some keys."""
        return dataclasses.replace(self, keys=tuple((dict(self.keys) | changes).items()))

    @property
    def objectives(self) -> list[str]:
        """The built-in objectives that suit the other keys."""
        return (
            ["min_rate", "sum_rate"]
            + ["power"] * (self["link"] == "downlink")
            + ["secrecy"] * bool(self["eavesdroppers"])
        )

    @property
    def system(self) -> System:
        """The keys that describe the system."""
        return System(**{key: value for key, value in self.keys if key in SYSTEM_KEYS})


@functools.lru_cache(maxsize=64)
def run(setting: Setting, algo: Any = "anneal", baseline: Any = "none", **options: Any) -> Results:
    """Simulate on one core. The checks of a setting share their runs."""
    options |= {key: value for key, value in setting.keys if key not in SYSTEM_KEYS}
    if setting["objective"] == "power":
        options["objective_options"] = {"rate": TARGET_RATE}
    if algo == "anneal":
        options["effort"] = setting.effort
    return pinchcast.simulate(
        setting.system, algo, baseline=baseline, realizations=setting.realizations, n_jobs=1, **options
    )


def draw(seed: int, effort: float = 1.0, most_antennas: int = 48) -> Setting:
    """A valid setting with at most ``most_antennas`` on all waveguides together. The seed decides it."""
    rng = np.random.default_rng(seed)

    def one_of(*values: Any) -> Any:
        return values[rng.integers(len(values))]

    while True:
        K = one_of(1, 2, 3, 4, 4, 6, 8, 12)
        G = min(K, one_of(1, 1, 2, 2, 3, 4, 6))
        keys = {
            "M": one_of(*range(1, 9)),
            "N": one_of(1, 2, 3, 4, 6, 8, 12, 16),
            "K": K,
            "G": G,
            "Pt_dbm": one_of(*POWERS_DBM),
            "L": one_of(100, 300, 1000, 2000),
            "Dx": one_of(3, 10, 30, 60),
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
        setting = Setting(tuple(keys.items()), effort)
        setting = setting.but(objective=one_of(*setting.objectives))
        try:
            _ = setting.system.grid
        except UsageError:  # the antennas do not fit
            continue
        if keys["M"] * keys["N"] <= most_antennas:
            return setting


def worth(setting: Setting, scores: Any = None) -> np.ndarray:
    """Each layout's value in bit/s/Hz for one group, by default that of ``anneal``; 0 if it is infeasible.

    A power counts as log₂ of how far it lies below 1 MW, since half the power is worth a bit at high SNR.
    """
    values = (run(setting) if scores is None else scores).value
    if setting["objective"] == "power":
        return np.fmax(0, (90 - values) / (10 * np.log10(2)))
    return values / (setting["G"] if setting["objective"] == "sum_rate" else 1)


@dataclass(frozen=True)
class Comparison:
    """Each layout's ``worth`` under two schemes. On average, ``ours`` must be no worse than ``theirs``."""

    other: str
    ours: np.ndarray
    theirs: np.ndarray

    @property
    def margin(self) -> float:
        """The mean lead in bit/s/Hz."""
        return float(np.mean(self.ours - self.theirs))

    @property
    def holds(self) -> bool:
        """Whether the lead is positive, or negative within the tolerance."""
        return self.margin >= -min(TOLERANCE, TOLERATED_SHARE * float(self.theirs.mean()))

    def __str__(self) -> str:
        lead = estimate(self.ours - self.theirs)
        return (
            f"{self.ours.mean():.4g} against {self.theirs.mean():.4g} for {self.other}, "
            f"lead {lead.mean:+.3g} ± {lead.half:.2g}"
        )


Check = Callable[[Setting], Iterable[Comparison]]


def anneal_against_ao(setting: Setting) -> Iterator[Comparison]:
    """Annealing is no worse than the search without it."""
    yield Comparison("ao", worth(setting), worth(setting, run(setting, "ao")))


def anneal_against_uniform(setting: Setting) -> Iterator[Comparison]:
    """Placing the antennas is no worse than spacing them evenly."""
    yield Comparison("uniform", worth(setting), _baseline_worth(setting, "uniform"))


def off_grid_against_grid(setting: Setting) -> Iterator[Comparison]:
    """Antennas that may stand anywhere are no worse than antennas on the grid."""
    yield Comparison("the grid", worth(setting, run(setting, continuous=True)), worth(setting))


def multiplex_against_simpler_feeds(setting: Setting) -> Iterator[Comparison]:
    """A free beamformer is no worse than an equal split, or than one waveguide. Those carry one message."""
    if setting["G"] == 1 and setting["M"] > 1 and setting["link"] == "downlink":
        free = worth(setting.but(combining="multiplex"))
        for combining in ("aggregate", "select"):
            yield Comparison(combining, free, worth(setting.but(combining=combining)))


def own_power_against_another(setting: Setting) -> Iterator[Comparison]:
    """A design is no worse than the positions found at another power, with their beamformer chosen anew."""
    if setting["objective"] == "power":
        return
    others = [power for power in POWERS_DBM if abs(power - setting["Pt_dbm"]) >= 10]
    power = others[np.random.default_rng(setting["seed"]).integers(len(others))]
    yield _against_borrowed(setting, setting.but(Pt_dbm=power), f"{power} dBm")


def own_objective_against_the_others(setting: Setting) -> Iterator[Comparison]:
    """A design is no worse than the positions found for another objective, with a new beamformer."""
    for objective in setting.objectives:
        if objective != setting["objective"]:
            yield _against_borrowed(setting, setting.but(objective=objective), objective)


def cancelling_against_not(setting: Setting) -> Iterator[Comparison]:
    """Cancellation does no harm in the uplink, or where one waveguide gives only one beam anyway."""
    if setting["G"] > 1 and (setting["link"] == "uplink" or setting["M"] == 1):
        yield Comparison("sdma", worth(setting.but(access="noma")), worth(setting.but(access="sdma")))


def _against_borrowed(setting: Setting, lender: Setting, name: str) -> Comparison:
    found = run(lender)
    positions_for = {
        users.tobytes(): positions for users, positions in zip(found.users, found.positions, strict=True)
    }

    def borrowed(problem: Problem) -> Design:
        positions = positions_for[problem.users.tobytes()]
        return Design(positions, problem.best_beamformer(positions))

    return Comparison(f"the positions of {name}", worth(setting), worth(setting, run(setting, borrowed)))


def digital_against_hybrid(setting: Setting) -> Iterator[Comparison]:
    """An array with an RF chain for each antenna is no worse than the same array with fewer chains."""
    if setting["link"] == "downlink":
        yield Comparison("hybrid", _baseline_worth(setting, "massive"), _baseline_worth(setting, "hybrid"))


def _baseline_worth(setting: Setting, name: str) -> np.ndarray:
    """A baseline does not depend on the algorithm, so a very short search runs beside it."""
    return worth(setting, run(setting, "ao", name, max_iterations=1).baselines[name])


CHECKS: tuple[Check, ...] = (
    anneal_against_ao,
    anneal_against_uniform,
    off_grid_against_grid,
    multiplex_against_simpler_feeds,
    own_power_against_another,
    own_objective_against_the_others,
    cancelling_against_not,
    digital_against_hybrid,
)


def judge(check: Check, setting: Setting) -> tuple[Setting, list[Comparison]]:
    """A check's comparisons, and the setting that gave them: it has more layouts if the first few failed."""
    comparisons = list(check(setting))
    if all(comparison.holds for comparison in comparisons):
        return setting, comparisons
    setting = dataclasses.replace(setting, realizations=CONFIRMING_LAYOUTS)
    return setting, list(check(setting))


def drawn(settings: int = 16, first: int = 0, effort: float = 1.0, most_antennas: int = 48) -> None:
    """What must hold on average, at drawn settings. A margin is a mean lead in bit/s/Hz."""
    logging.getLogger("pinchcast").setLevel(logging.ERROR)  # many draws have G > M, which gets a warning
    made: dict[Check, list[Comparison]] = {check: [] for check in CHECKS}
    for seed in tqdm(range(first, first + settings), unit=" settings", leave=False):
        for check in CHECKS:
            setting, comparisons = judge(check, draw(seed, effort, most_antennas))
            made[check] += comparisons
            for comparison in comparisons:
                if not comparison.holds:
                    tqdm.write(f"VIOLATED {check.__name__}: {comparison}\n  {setting}")
    for check, comparisons in made.items():
        if margins := [comparison.margin for comparison in comparisons]:
            violations = sum(not comparison.holds for comparison in comparisons)
            note = f"of {len(margins)}; mean margin {np.mean(margins):+.3f}, worst {min(margins):+.3f}"
            report(f"{check.__name__}, violations", violations, "", high=0, note=note)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=drawn.__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("--settings", type=int, help="how many settings to draw")
    parser.add_argument("--first", type=int, help="the seed of the first setting")
    parser.add_argument("--effort", type=float, help="the effort of anneal")
    parser.add_argument("--most-antennas", type=int, help="the limit on M times N")
    with threadpool_limits(1):
        drawn(**vars(parser.parse_args()))

"""The checks. Each yields comparisons for one scheme at one setting, and none where it does not apply."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.drawn import known
from benchmarks.drawn.settings import (
    ALGORITHMS,
    BASELINES,
    DIGITAL,
    HIGH_POWERS_DBM,
    POWERS_DBM,
    TARGET_RATE,
    Setting,
    run,
    simulate,
    users_of,
)
from pinchcast import Design, Problem
from pinchcast.simulation.summary import estimate

# Two random searches end at different local optima, so one may trail the other by a little. We forgive
# 0.05 bit/s/Hz, which is 0.15 dB at high SNR and about a line's width in a figure. At low rates that would
# forgive everything, so we also forgive at most 2% of the rate, which is 0.09 dB there.
TOLERANCE, TOLERATED_SHARE = 0.05, 0.02
CLOSE = 0.03  # bit/s/Hz; the same where one search starts from the other's design
ROUNDING = 1e-9  # bit/s/Hz
MOST_GROUPS = 6  # in the checks that need the general search
NOISE_DBM = -90  # the default, which no setting changes
HIGHEST_SNR_DB = 120  # the search for the least power gives up here


def worth(setting: Setting, values: np.ndarray | None = None) -> np.ndarray:
    """Each layout's value in bit/s/Hz for one group, by default the scheme's own; 0 if it is infeasible.

    A power counts as log₂ of how far it lies below 1 MW, since half the power is worth a bit at high SNR.
    """
    values = run(setting).value if values is None else values
    if setting["objective"] == "power":
        return np.fmax(0, (90 - values) / (10 * np.log10(2)))
    return values / (setting["G"] if setting["objective"] == "sum_rate" else 1)


@dataclass(frozen=True)
class Comparison:
    """Each layout's ``worth`` under two designs. ``ours`` must be no worse than ``theirs``.

    That must hold on average, or on ``every_layout``. The shortfall that is forgiven is at most ``most``,
    and at most a ``share`` of ``theirs``.
    """

    other: str
    ours: np.ndarray
    theirs: np.ndarray
    every_layout: bool = False
    most: float = TOLERANCE
    share: float = TOLERATED_SHARE

    @property
    def margin(self) -> float:
        """The mean lead in bit/s/Hz, or the least one if every layout counts."""
        leads = self.ours - self.theirs
        return float(leads.min() if self.every_layout else leads.mean())

    @property
    def holds(self) -> bool:
        """Whether the lead is positive, or negative within the tolerance."""
        ours, theirs = (each if self.every_layout else each.mean() for each in (self.ours, self.theirs))
        return bool(np.all(ours >= theirs - np.minimum(self.most, self.share * theirs) - ROUNDING))

    def __str__(self) -> str:
        if self.every_layout:
            r = np.argmin(self.ours - self.theirs)
            return f"{self.ours[r]:.4g} against {self.theirs[r]:.4g} for {self.other}, on layout {r}"
        lead = estimate(self.ours - self.theirs)
        return (
            f"{self.ours.mean():.4g} against {self.theirs.mean():.4g} for {self.other}, "
            f"lead {lead.mean:+.3g} ± {lead.half:.2g}"
        )


Check = Callable[[Setting], Iterable[Comparison]]


def the_job_finishes(setting: Setting) -> Iterator[Comparison]:
    """The job gives a rate for every layout. In any check, an exception counts as a violation."""
    rates = run(setting).rate
    yield Comparison("a finite rate", np.isfinite(rates) * 1.0, np.ones(len(rates)), every_layout=True)


def anneal_against_ao(setting: Setting) -> Iterator[Comparison]:
    """Annealing is no worse than the search without it."""
    yield Comparison("ao", worth(setting), worth(setting.of("ao")))


def anneal_against_uniform(setting: Setting) -> Iterator[Comparison]:
    """Placing the antennas is no worse than spacing them evenly."""
    yield Comparison("uniform", worth(setting), worth(setting.of("uniform")))


def off_grid_against_grid(setting: Setting) -> Iterator[Comparison]:
    """Antennas that may stand anywhere are no worse than antennas on the grid."""
    yield Comparison("the grid", worth(setting, run(setting, continuous=True).value), worth(setting))


def multiplex_against_simpler_feeds(setting: Setting) -> Iterator[Comparison]:
    """A free beamformer is no worse than an equal split, or than one waveguide. Those carry one message."""
    if setting["G"] == 1 and setting["M"] > 1 and setting["link"] == "downlink":
        free = worth(setting.but(combining="multiplex"))
        for combining in ("aggregate", "select"):
            yield Comparison(combining, free, worth(setting.but(combining=combining)))


def own_power_against_another(setting: Setting) -> Iterator[Comparison]:
    """A design is no worse than the positions found at another power, with their beamformer chosen anew."""
    if setting["objective"] != "power":
        lender = _at_another_power(setting)
        yield _against_borrowed(setting, lender, f"{lender['Pt_dbm']} dBm")


def own_objective_against_the_others(setting: Setting) -> Iterator[Comparison]:
    """A design is no worse than the positions found for another objective, with a new beamformer."""
    for objective in setting.objectives:
        if objective != setting["objective"]:
            yield _against_borrowed(setting, setting.but(objective=objective), objective)


def cancelling_against_not(setting: Setting) -> Iterator[Comparison]:
    """Cancellation does no harm in the uplink, or where one waveguide gives only one beam anyway."""
    if setting["G"] > 1 and (setting["link"] == "uplink" or setting["M"] == 1):
        yield Comparison("sdma", worth(setting.but(access="noma")), worth(setting.but(access="sdma")))


def digital_against_hybrid(setting: Setting) -> Iterator[Comparison]:
    """An array with an RF chain for each antenna is no worse than the same array with phase shifters."""
    yield Comparison(setting.scheme, worth(setting.of("massive")), worth(setting))


def sum_rate_against_max_min(setting: Setting) -> Iterator[Comparison]:
    """On every layout, a sum rate is no worse than the sum that the scheme's own max-min design has."""
    if (G := setting["G"]) > 1:
        fair = run(setting.but(objective="min_rate"))
        mean_rate = fair.rate  # a baseline reports only its least rate
        if setting.scheme in ALGORITHMS:
            mean_rate = np.mean([fair.user_rates[:, g::G].min(axis=1) for g in range(G)], axis=0)
        ours = worth(setting.but(objective="sum_rate"))
        yield Comparison("max-min, with objective=sum_rate", ours, mean_rate, every_layout=True)


def sum_rate_against_a_subset(setting: Setting) -> Iterator[Comparison]:
    """A sum rate is no worse than that of serving only the group nearest to each waveguide.

    No user of the uplink can be silenced, and a channel that is drawn for each user changes with the subset.
    """
    M, G = setting["M"], setting["G"]
    if G > M and setting["link"] == "downlink" and setting["channel"] in ("los", "obstacles"):
        setting = setting.but(objective="sum_rate")
        users = known.nearest_groups(setting.system, users_of(setting))
        few = simulate(setting.but(K=users.shape[1], G=M), users=users).value
        yield Comparison("the nearest groups, with objective=sum_rate", worth(setting) * G / M, few / M)


def more_power_against_less(setting: Setting) -> Iterator[Comparison]:
    """More power is never worse."""
    if setting["objective"] != "power":
        less, more = sorted((setting, _at_another_power(setting)), key=lambda each: each["Pt_dbm"])
        yield Comparison(f"{less['Pt_dbm']} dBm, with Pt_dbm={more['Pt_dbm']}", worth(more), worth(less))


def least_power_against_the_optimum(setting: Setting) -> Iterator[Comparison]:
    """A digital array's least power for unicast is the optimum of that convex problem."""
    if setting["G"] == setting["K"] > 1 and setting["link"] == "downlink":
        setting = setting.but(objective="power", access="sdma", channel="los")
        optima = []
        for users in users_of(setting):
            channel = known.array_channel(setting.system, setting.scheme, users)
            least = known.least_unicast_power(channel, TARGET_RATE)
            snr_db = least - 30 + 10 * np.log10((np.abs(channel) ** 2).sum(axis=1).max())
            optima.append(least if snr_db < HIGHEST_SNR_DB else np.nan)
        other = "CVXPY, with objective=power access=sdma channel=los"
        yield Comparison(other, worth(setting), worth(setting, np.array(optima)), every_layout=True)


def a_wall_against_a_penalty(setting: Setting) -> Iterator[Comparison]:
    """An objective that is −∞ below some floors is feasible on 9 in 10 layouts where a penalty clears them.

    The floors are such that equal rates miss them on most layouts. A plug-in objective is slow, so a setting
    tries it with one of its schemes, and with few groups.
    """
    schemes = [*ALGORITHMS, *setting.baselines]
    if 1 < setting["G"] <= 3 and setting.scheme == setting.rng().choice(schemes):
        setting = setting.but(objective="min_rate")
        equal = float(np.median(run(setting).rate))
        floors = [0.2 * equal] * (setting["G"] - 1) + [1.1 * equal]
        wall, penalty = (
            simulate(setting, objective=objective, objective_options={"floors": floors}).value
            for objective in (known.walled, known.penalised)
        )
        cleared = penalty > min(TOLERANCE, TOLERATED_SHARE * equal)
        other = f"a penalty, in the share of layouts that reach the floors {floors}"
        yield Comparison(other, np.isfinite(wall) * 1.0, cleared * 1.0, most=1, share=0.1)


def uplink_against_enumeration(setting: Setting) -> Iterator[Comparison]:
    """An uplink of several users is within 1% of the best placement, once it is shrunk to about 900."""
    if setting["link"] == "uplink" and setting["K"] > 1:  # for one user, ao is the paper's local search
        M, K = min(setting["M"], 2), min(setting["K"], 5)
        small = setting.but(M=M, N=3 - M, K=K, G=K, L=30 if M == 2 else 42)
        other = f"enumeration, with M={M} N={small['N']} K={K} G={K} L={small['L']}"
        best = worth(small, run(small, known.enumerated).value)
        yield Comparison(other, worth(small), best, most=np.inf, share=0.01)


def rsma_against_borrowed_positions(setting: Setting) -> Iterator[Comparison]:
    """Rate splitting is no worse than on the positions for SDMA or NOMA, with a new beamformer.

    Those designs themselves are its warm starts, so a comparison with them could not fail.
    """
    if _has_few_groups(setting):
        for access in ("sdma", "noma"):
            yield _against_borrowed(setting.but(access="rsma"), setting.but(access=access), access)


def a_target_against_one_more_user(setting: Setting) -> Iterator[Comparison]:
    """A target that needs only what one more user with its own message gets costs no more than that user.

    The illumination is one key for all layouts, so each layout is a job of its own.
    """
    K, G = setting["K"], setting["G"]
    if not (setting["link"] == "downlink" and setting["combining"] == "multiplex" and G <= MOST_GROUPS):
        return
    if setting.scheme == "analog" or not _is_its_turn(setting):
        return
    setting = setting.but(objective="min_rate", access="sdma", eavesdroppers=0)
    more, groups, ours, theirs = setting.but(K=K + 1, G=G + 1), np.arange(K) % G, [], []
    for users in users_of(more):
        theirs.append(simulate(more, users=users, groups=np.append(groups, G)).rate[0])
        received_dbm = NOISE_DBM + 10 * np.log10(max(2 ** theirs[-1] - 1, 1e-9))
        lit = setting.but(targets=1, illumination_dbm=min(float(received_dbm), 100))
        ours.append(np.nan_to_num(simulate(lit, users=users).value[0]))
    yield Comparison("one more user", np.array(ours), np.array(theirs), most=CLOSE)


def a_plug_in_against_oma(setting: Setting) -> Iterator[Comparison]:
    """A plug-in that restates ``oma`` matches it, both ways."""
    if _has_few_groups(setting) and _is_its_turn(setting):
        setting = setting.but(access="oma")
        own, built_in = worth(setting, simulate(setting, access=known.equal_slots).value), worth(setting)
        yield Comparison("oma", own, built_in, most=CLOSE)
        yield Comparison("the plug-in, with access=oma", built_in, own, most=CLOSE)


def a_margin_against_the_built_in_floor(setting: Setting) -> Iterator[Comparison]:
    """A floor that is restated as a margin is met as often as the built-in one, and costs little more."""
    if 1 < setting["G"] <= MOST_GROUPS and _is_its_turn(setting):
        floor = 0.7 * float(np.median(run(setting.but(objective="min_rate")).rate))
        setting, other = setting.but(objective="sum_rate"), f"objective=sum_rate objective.floor={floor}"
        theirs = simulate(setting, objective_options={"floor": floor}).value
        ours = simulate(
            setting, objective=known.floors_as_margins, objective_options={"floors": [floor]}
        ).value
        yield Comparison(f"{other}, in feasible layouts", np.isfinite(ours) * 1.0, np.isfinite(theirs) * 1.0)
        both = np.isfinite(ours + theirs)
        yield Comparison(other, np.where(both, ours, 0), np.where(both, theirs, 0), most=0.1, share=1)


def freer_shares_against_plainer(setting: Setting) -> Iterator[Comparison]:
    """Adjustable antennas are no worse than switched ones, and those no worse than equal shares."""
    if setting["G"] <= MOST_GROUPS:
        kinds = {kind: worth(setting.but(radiation=kind)) for kind in ("adjustable", "switched", "equal")}
        for freer, plainer in itertools.pairwise(kinds):
            yield Comparison(
                f"{plainer}, with radiation={freer}", kinds[freer], kinds[plainer], every_layout=True, most=0
            )


def power_control_against_full_power(setting: Setting) -> Iterator[Comparison]:
    """An uplink that may choose its users' powers is no worse than one that may not."""
    if setting["link"] == "uplink" and setting["G"] <= MOST_GROUPS and _is_its_turn(setting):
        yield Comparison(
            "the full power",
            worth(setting.but(power_control=True)),
            worth(setting),
            every_layout=True,
            most=0,
        )


def _has_few_groups(setting: Setting) -> bool:
    return setting["link"] == "downlink" and 1 < setting["G"] <= MOST_GROUPS


def _is_its_turn(setting: Setting) -> bool:
    """The general search is slow, so a setting tries it with ``anneal`` and one other scheme."""
    return setting.scheme in ("anneal", setting.rng().permutation(setting.baselines)[0])


def _at_another_power(setting: Setting) -> Setting:
    """The setting at a power that is 10 to 30 dB away."""
    others = [
        power for power in (*POWERS_DBM, *HIGH_POWERS_DBM) if 10 <= abs(power - setting["Pt_dbm"]) <= 30
    ]
    return setting.but(Pt_dbm=int(setting.rng().choice(others)))


def _against_borrowed(setting: Setting, lender: Setting, name: str) -> Comparison:
    found = run(lender)
    positions_for = {
        users.tobytes(): positions for users, positions in zip(found.users, found.positions, strict=True)
    }

    def borrowed(problem: Problem) -> Design:
        positions = positions_for[problem.users.tobytes()]
        return Design(positions, problem.best_beamformer(positions))

    theirs = worth(setting, simulate(setting, borrowed).value)
    return Comparison(f"the positions of {name}", worth(setting), theirs)


ANNEAL, EVERY = ("anneal",), (*ALGORITHMS, *BASELINES)
AT_ONCE = tuple(scheme for scheme in EVERY if scheme != "tdma")  # those that serve all groups at once
# Each check, and the schemes that it is for.
CHECKS: dict[Check, tuple[str, ...]] = {
    the_job_finishes: EVERY,
    anneal_against_ao: ANNEAL,
    anneal_against_uniform: ANNEAL,
    off_grid_against_grid: ANNEAL,
    multiplex_against_simpler_feeds: ANNEAL,
    own_power_against_another: ANNEAL,
    own_objective_against_the_others: ANNEAL,
    cancelling_against_not: ANNEAL,
    digital_against_hybrid: ("analog", "hybrid"),
    sum_rate_against_max_min: EVERY,
    # For a sum rate, tdma gives each group an equal slot by definition.
    sum_rate_against_a_subset: AT_ONCE,
    more_power_against_less: EVERY,
    least_power_against_the_optimum: DIGITAL,
    a_wall_against_a_penalty: EVERY,
    uplink_against_enumeration: ALGORITHMS,
    rsma_against_borrowed_positions: ANNEAL,
    a_target_against_one_more_user: AT_ONCE,
    a_plug_in_against_oma: AT_ONCE,
    a_margin_against_the_built_in_floor: AT_ONCE,
    freer_shares_against_plainer: (*ALGORITHMS, "uniform"),
    power_control_against_full_power: EVERY,
}

"""What the baselines, the channels, the errors, the groups and the objectives cost beside a plain solver."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from benchmarks.drawn.known import efficiency
from benchmarks.solvers import MULTI
from benchmarks.timing import best_of, in_turn, report
from examples import haze
from pinchcast import simulate
from pinchcast.config import plugins
from pinchcast.config.baselines import choose
from pinchcast.config.job import Job, Sampling
from pinchcast.model.chain import values_of
from pinchcast.model.system import System
from pinchcast.settings import describe
from pinchcast.simulation.scoring import JobScorer
from pinchcast.solvers.shared.beamforming import with_best_beamformers


def _job(
    system: System, algo: str, channel: Any = "los", sampling: Sampling | None = None, **options: Any
) -> Job:
    algorithm = plugins.from_python("algo", algo, options)
    return Job(
        system=system,
        algorithm=algorithm,
        channel=plugins.from_python("channel", channel, {}),
        objective=plugins.from_python("objective", "min_rate", {}),
        baselines=choose("all", system, algorithm),
        sampling=sampling or Sampling(),
    )


def _solver(job: Job, count: int) -> Callable[[], object]:
    return functools.partial(job.algorithm.call, job.system, job.layouts(0, count))


def _baselines(job: Job, count: int) -> list[Callable[[], object]]:
    """With their scoring and their bounds."""
    return [
        functools.partial(JobScorer.of(job).baseline, baseline, job.layouts(0, count))
        for baseline in job.baselines
    ]


def _outside_and_in_channel(job: Job, count: int) -> tuple[float, float]:
    """The solver's seconds outside the channel function and in it, from one and the same run."""
    layouts, calls = job.layouts(0, count), []

    def timed(*arguments: Any) -> Any:
        assert layouts.factor
        seconds, found = best_of(functools.partial(layouts.factor, *arguments), repeats=1)
        calls.append(seconds)
        return found

    watched = dataclasses.replace(layouts, factor=timed)
    whole, _ = best_of(lambda: job.algorithm.call(job.system, watched), repeats=1)
    return whole - sum(calls), sum(calls)


def parts() -> None:
    """One core, on the same layouts."""
    for K, count, limit in ((4, 200, 2), (12, 100, 5), (100, 10, 30)):
        job = _job(dataclasses.replace(MULTI, K=K), "mm")
        own, *others = in_turn(_solver(job, count), *_baselines(job, count))
        note = f"{1e3 * sum(others) / count:.2f} against {1e3 * own / count:.2f} ms"
        report(f"the three baselines over mm, K = {K}", sum(others) / own, "×", high=limit, note=note)
    small, large = in_turn(*(_baselines(_job(System(N=N), "mm"), 200)[1] for N in (12, 120)))
    report("massive, ten times the antennas", large / small, "×")
    channels: dict[str, Any] = {name: name for name in ("blockage", "obstacles", "rician")}
    for name, channel in (channels | {"haze": haze.factor}).items():
        job = _job(MULTI, "mm", channel)
        outside, inside = min(_outside_and_in_channel(job, 100) for _ in range(3))
        clear, _ = best_of(_solver(_job(MULTI, "mm"), 100))
        note = f"{10 * (outside + inside):.2f} ms, of which the channel {10 * inside:.2f}"
        report(f"mm on {name}, less the channel, over line of sight", outside / clear, "×", high=2, note=note)
    (unit,) = in_turn(_solver(_job(MULTI, "anneal", continuous=True), 3))
    for key, size in (
        ("position_error_mm", 1),
        ("user_error_mm", 3),
        ("user_error_mm", 10),
        ("user_error_mm", 100),
    ):
        errors: dict[str, Any] = {key: size, "robust": True}
        robust = _job(MULTI, "anneal", sampling=Sampling(**errors), continuous=key == "user_error_mm")
        (own,) = in_turn(_solver(robust, 3), repeats=2)
        report(
            f"robust at {key}={size}, over anneal off the grid",
            own / unit,
            "×",
            high=5,
            note=f"{own / 3:.2f} s",
        )
    for K, G, limit in ((4, 2, 2), (4, 4, 2), (12, 3, 10)):
        for Pt_dbm in (0, 20):
            jobs = (_job(System(K=K, G=groups, Pt_dbm=Pt_dbm), "anneal") for groups in (G, 1))
            several, one = in_turn(*(_solver(job, 4) for job in jobs), repeats=2)
            what = f"anneal, K = {K} in {G} groups over one, {Pt_dbm} dBm"
            report(what, several / one, "×", high=limit, note=f"{several / 4:.2f} s")
    _objectives()
    _band()
    _general_search()


def _objectives() -> None:
    """Each objective and access, over max-min on the plain downlink at the same sizes."""

    def compare(what: str, system: System, objective: Any, limit: float) -> None:
        plain = dataclasses.replace(system, eavesdroppers=0, access="sdma", link="downlink")
        job = dataclasses.replace(
            _job(system, "anneal"), objective=plugins.from_python("objective", objective, {})
        )
        own, unit = in_turn(_solver(job, 3), _solver(_job(plain, "anneal"), 3), repeats=5)
        sizes = f"M={system.M} K={system.K} G={system.G}"
        report(f"{what}, {sizes}, over max-min", own / unit, "×", high=limit, note=f"{own / 3:.2f} s")

    for system in (MULTI, System(K=4, G=4), System(K=12, G=3)):
        for objective in ("sum_rate", "power"):
            compare(objective, system, objective, 2)
        compare("a NumPy plug-in", system, efficiency, 10)
    for system in (System(K=8, eavesdroppers=4), System(M=1, N=8, K=3, eavesdroppers=1)):
        compare("secrecy", system, "secrecy", 2)
    for system in (System(M=1, N=8, G=2), System(M=1, N=8, G=4), System(G=4)):
        compare("NOMA", dataclasses.replace(system, access="noma"), "min_rate", 2)
    uplink = System(G=4, link="uplink")
    for objective in ("min_rate", "sum_rate"):
        compare(f"uplink {objective}", uplink, objective, 2)
        compare(f"uplink SIC {objective}", dataclasses.replace(uplink, access="noma"), objective, 2)


def _band() -> None:
    """At 100 MHz: scoring given positions with their w for each subcarrier, and designing for the band."""
    wide = dataclasses.replace(MULTI, bandwidth_mhz=100)
    plain = _job(MULTI, "mm")
    positions, layouts = plain.algorithm.call(MULTI, plain.layouts(0, 20)).positions, plain.layouts(0, 20)
    own, unit = in_turn(
        lambda: values_of(wide, layouts, with_best_beamformers(wide, layouts, positions)), _solver(plain, 20)
    )
    report("scoring at 100 MHz, over mm", own / unit, "×", high=100, note=f"{own / 20 * 1e3:.0f} ms")
    own, unit = in_turn(_solver(_job(wide, "anneal"), 4), _solver(_job(MULTI, "anneal"), 4))
    report("anneal at 100 MHz, over anneal at 0", own / unit, "×", high=30, note=f"{own / 4:.2f} s")


def _general_search() -> None:
    """Its time for a layout at the default sizes, and its mean value beside that of the fast paths."""
    problems: list[tuple[dict[str, Any], Any]] = [
        ({}, "min_rate"),
        ({"G": 2}, "min_rate"),
        ({"G": 4}, "sum_rate"),
        ({"G": 2, "access": "noma"}, "min_rate"),
        ({"link": "uplink"}, "min_rate"),
    ]
    for keys, objective in problems:
        options = {"objective": objective, "baseline": "none", "realizations": 4, "n_jobs": 1}
        fast, general = (
            simulate(System(**keys), "anneal", fast_paths=each, **options) for each in (True, False)
        )
        note = f"value {general.value.mean():.2f}, fast paths {fast.value.mean():.2f}"
        report(
            f"the general search, {objective} {describe(keys)}",
            general.seconds.mean(),
            "s",
            high=2,
            note=note,
        )

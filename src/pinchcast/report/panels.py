"""What each kind of figure shows, as numbers. ``figures`` draws them."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinchcast.model.system import System
from pinchcast.report.style import AXES, DASHES, RATE, Style, literal, style_of
from pinchcast.settings import describe
from pinchcast.simulation.summary import estimate
from pinchcast.studies.curves import Measured, curves, grouped, scheme_of
from pinchcast.theory import closed_forms

_VARIANTS = {"Pt_dbm": "$P_t$ = {} dBm", "Dx": "$D_x$ = {} m"} | {key: f"${key}$ = {{}}" for key in "MNKL"}


@dataclass(frozen=True)
class Line:
    """One curve. Without intervals, ``half`` is nan."""

    style: Style
    variant: str  # what sets it apart from other lines of its scheme; it picks the dashes
    x: Sequence[Any]
    y: Sequence[float]
    half: Sequence[float]
    hashes: Sequence[str]


@dataclass(frozen=True)
class Panel:
    """One pair of axes."""

    x_label: str
    y_label: str
    lines: list[Line]
    title: str = ""
    log_x: bool = False
    y_limits: tuple[float, float] | None = None


def build(plot: str, x: str | None, points: Sequence[Measured]) -> list[Panel]:
    """The panels of a figure: one for each scenario, or two for the theory."""
    label = AXES.get(x or "", literal(x))
    if plot == "theory":
        return [panel for curve in curves(points) for panel in _theory(label, x or "", curve)]
    panels = []
    for group in grouped(points, lambda point: point.curve.get("scenario")):
        if plot == "convergence":
            panel = Panel("Iteration", RATE, [_convergence(point, x) for point in group])
        elif plot == "time":
            panel = Panel("Solver time per layout (ms)", RATE, _against_time(group), log_x=True)
        else:
            values = [point.x for point in group]
            wide = all(isinstance(v, float) and v > 0 for v in values) and max(values) >= 50 * min(values)
            panel = Panel(label, RATE, _rates(plot, group), log_x=wide)
        system = group[0].job.system
        title = describe({key: getattr(system, key) for key in ("M", "N") if key != x})
        panels.append(dataclasses.replace(panel, title=title) if "scenario" in group[0].curve else panel)
    return panels


def _variant(values: dict[str, Any]) -> str:
    kept = {k: v for k, v in values.items() if k not in ("algo", "scenario", "baseline", "algo.continuous")}
    return ", ".join(_VARIANTS.get(key, literal(key) + " = {}").format(literal(kept[key])) for key in kept)


def _line(
    style: Style, variant: str, curve: list[Measured], values: Callable[[Measured], np.ndarray]
) -> Line:
    found = [estimate(values(point)) for point in curve]
    x, hashes = [point.x for point in curve], [point.run.record.hash for point in curve]
    return Line(style, variant, x, [each.mean for each in found], [each.half for each in found], hashes)


def _column(name: str) -> Callable[[Measured], np.ndarray]:
    return lambda point: point.summary.samples[name]


def _rates(plot: str, points: list[Measured]) -> list[Line]:
    """The algorithms, then the bound and the baselines; one that all curves share is drawn once."""
    own: list[Line] = []
    shared: dict[str, dict[tuple[Any, ...], Line]] = {}
    for curve in curves(points):
        variant, schemes = _variant(curve[0].curve), {scheme_of(point.job) for point in curve}
        style = style_of(schemes.pop()) if len(schemes) == 1 else Style("PASS", "#222222", "o")
        own.append(_line(style, variant, curve, _column("misplaced_mean" if plot == "misplaced" else "rate")))
        if plot == "misplaced":
            low = dataclasses.replace(style, label=f"{style.label}, 5th pct.", hollow=True, dashes=DASHES[2])
            own.append(_line(low, variant, curve, _column("misplaced_p5")))
        others = {name: f"{name}_rate" for point in curve for name in point.job.baselines}
        for name, column in ({"bound": "bound"} if plot == "bound" else {}).items() | others.items():
            having = [point for point in curve if column in point.summary.samples]
            line = _line(style_of(name), variant, having, _column(column))
            shared.setdefault(name, {}).setdefault((*line.x, *line.y), line)
    for name in sorted(shared, key=["bound", "conventional", "analog", "massive", "hybrid"].index):
        lines = list(shared[name].values())
        own += lines if len(lines) > 1 else [dataclasses.replace(lines[0], variant="")]
    return own


def _convergence(point: Measured, x: str | None) -> Line:
    mean, half = point.summary.convergence, point.summary.convergence_half
    length = max(len(mean), point.job.algorithm.options.get("max_iterations", 0))
    mean, half = (np.pad(each, (0, length - len(each)), mode="edge") for each in (mean, half))
    variant = _variant(point.curve | ({x: describe({"": point.x})[1:]} if x else {}))
    steps = range(1, length + 1)
    return Line(
        style_of(scheme_of(point.job)),
        variant,
        steps,
        list(mean),
        list(half),
        [point.run.record.hash] * length,
    )


def _against_time(points: list[Measured]) -> list[Line]:
    lines = []
    for curve in curves(points):
        line = _line(style_of(scheme_of(curve[0].job)), _variant(curve[0].curve), curve, Measured.rate)
        lines.append(
            dataclasses.replace(line, x=[point.run.record.metrics["solver_time_ms"] for point in curve])
        )
    times = [time for line in lines for time in line.x]
    for group in grouped(points, lambda point: _variant(point.curve)):
        bound = _line(style_of("bound"), _variant(group[0].curve), group[:1] * 2, _column("bound"))
        lines.append(dataclasses.replace(bound, x=[min(times), max(times)]))
    return lines


def _theory(label: str, key: str, curve: list[Measured]) -> list[Panel]:
    """Simulation as markers; analysis, approximation and the printed forms as lines."""
    axis = [point.x for point in curve]
    smooth = np.linspace(min(axis), max(axis), 46).tolist() if key in ("Dx", "Pt_dbm", "h") else None
    systems = [dataclasses.replace(curve[0].job.system, **{key: x}) for x in smooth or ()]

    def formula(style: Style, name: str, dashes: int, value: Callable[[System], float]) -> Line:
        y = [value(system) for system in systems or [point.job.system for point in curve]]
        return Line(
            Style(name, style.color, "", dashes=DASHES[dashes]),
            "",
            smooth or axis,
            y,
            [np.nan] * len(y),
            [""] * len(y),
        )

    def simulated(style: Style, name: str, values: Callable[[Measured], np.ndarray]) -> Line:
        return _line(dataclasses.replace(style, label=name, dashes="none"), "", curve, values)

    own, fixed, printed = style_of(scheme_of(curve[0].job)), style_of("conventional"), style_of("mm_unscaled")
    f = closed_forms
    rates = [
        simulated(own, "PASS, simulated", Measured.rate),
        formula(own, "PASS, analysis", 0, f.pass_rate),
        formula(own, "PASS, high SNR", 2, f.pass_approximation),
        formula(printed, "PASS, analysis as printed", 3, lambda s: f.pass_rate(s, printed=True)),
        formula(printed, "PASS, high SNR as printed", 4, lambda s: f.pass_approximation(s, printed=True)),
        formula(fixed, "Fixed, analysis", 0, f.fixed_rate),
        formula(fixed, "Fixed, high SNR", 1, f.fixed_approximation),
    ]
    gains = [
        formula(own, "PASS, analysis", 0, f.gain),
        formula(own, "PASS, high SNR", 2, f.gain_approximation),
        formula(printed, "PASS, analysis as printed", 3, lambda s: f.gain(s, printed=True)),
        formula(printed, "PASS, high SNR as printed", 4, lambda s: f.gain_approximation(s, printed=True)),
    ]
    if all("conventional" in point.job.baselines for point in curve):
        rates.insert(5, simulated(fixed, "Fixed, simulated", _column("conventional_rate")))
        gains.append(simulated(own, "PASS, simulated", lambda point: point.gain("conventional")))
    title = literal(describe(curve[0].curve))
    return [
        Panel(label, RATE, rates, title, y_limits=_around(rates)),
        Panel(label, "Gain of PASS (bit/s/Hz)", gains, title, y_limits=_around(gains)),
    ]


def _around(lines: list[Line]) -> tuple[float, float] | None:
    """Limits that let the approximations, which run away, leave the picture."""
    values = [y for line in lines if "high SNR" not in line.style.label for y in line.y]
    spread = max(values) - min(values)
    return (min(values) - 0.25 * spread, max(values) + 0.06 * spread) if spread else None

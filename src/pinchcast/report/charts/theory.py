"""The figure that sets simulation beside the closed forms."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from pinchcast.model.system import System
from pinchcast.report import labels, line_styles
from pinchcast.report.chart import Limits, Line, Options, Panel
from pinchcast.simulation.summary import estimate
from pinchcast.studies.curves import Measured, curves, scheme_of
from pinchcast.theory import closed_forms as forms

_SMOOTH = ("Dx", "Pt_dbm", "h")  # keys that take any value between those simulated


def panels(key: str, points: Sequence[Measured], options: Options) -> list[Panel]:
    """For each curve, the rates and the gain. The choices for the y axis are about the rates."""
    pairs = [_pair(key, curve, options) for curve in curves(points)]
    return [
        panel for rates, gain in pairs for panel in (options.applied(rates), options.without_y.applied(gain))
    ]


def _pair(key: str, curve: list[Measured], options: Options) -> list[Panel]:
    """Simulation as markers; analysis, approximation and the printed forms as lines."""
    axis = places = [point.x for point in curve]
    systems = [point.job.system for point in curve]
    if key in _SMOOTH:
        places = sorted({*np.linspace(min(axis), max(axis), 46).round(9).tolist(), *axis})
        systems = [dataclasses.replace(systems[0], **{key: x}) for x in places]

    def formula(base: line_styles.Entry, name: str, dashes: int, value: Callable[[System], float]) -> Line:
        look, blank = line_styles.Look(color=base.look.color, dashes=dashes), [math.nan] * len(places)
        entry = line_styles.Entry(name=f"{base.name}, {name}", look=look, family=look.color)
        y = [value(system) for system in systems]
        return Line(entry=entry, x=places, y=y, low=blank, high=blank, hashes=[""] * len(y))

    def simulated(base: line_styles.Entry, values: Callable[[Measured], np.ndarray]) -> Line:
        found, look = [estimate(values(point)) for point in curve], base.look
        return Line(
            entry=line_styles.Entry(
                name=f"{base.name}, simulated", look=dataclasses.replace(look, dashes=None), family=look.color
            ),
            x=axis,
            y=[each.mean for each in found],
            low=[each.low for each in found],
            high=[each.high for each in found],
            hashes=[point.run.record.hash for point in curve],
        )

    def analysis(exact: Callable[..., float], approximate: Callable[..., float]) -> list[Line]:
        printed = dataclasses.replace(own, look=line_styles.algorithm("mm_unscaled").look)
        return [
            formula(own, "analysis", 0, exact),
            formula(own, "high SNR", 2, approximate),
            formula(printed, "analysis as printed", 3, functools.partial(exact, printed=True)),
            formula(printed, "high SNR as printed", 4, functools.partial(approximate, printed=True)),
        ]

    scheme = scheme_of(curve[0].job)
    own = options.entry(scheme, dataclasses.replace(line_styles.algorithm(scheme), name="PASS"))
    own = dataclasses.replace(own, name=curve[0].label or own.name)
    fixed = options.entry(
        "conventional", dataclasses.replace(line_styles.baseline("conventional"), name="Fixed")
    )
    rates = [simulated(own, Measured.rate), *analysis(forms.pass_rate, forms.pass_approximation)]
    gains = analysis(forms.gain, forms.gain_approximation)
    if all("conventional" in point.job.baseline_names for point in curve):
        rates.append(simulated(fixed, lambda point: point.rate("conventional")))
        gains.append(simulated(own, lambda point: point.gain("conventional")))
    rates.append(formula(fixed, "analysis", 5, forms.fixed_rate))
    rates.append(formula(fixed, "high SNR", 1, forms.fixed_approximation))
    return [
        Panel(
            x_label=labels.axis(key),
            y_label=label,
            lines=lines,
            title=labels.variant(curve[0].curve),
            y_limits=_around(lines),
            rows=axis,
        )
        for label, lines in ((labels.RATE, rates), ("Gain of PASS (bit/s/Hz)", gains))
    ]


def _around(lines: list[Line]) -> Limits | None:
    """Limits that let the approximations, which run away, leave the picture."""
    values = [y for line in lines if "high SNR" not in line.entry.name for y in line.y]
    spread = max(values) - min(values)
    return (min(values) - 0.25 * spread, max(values) + 0.06 * spread) if spread else None

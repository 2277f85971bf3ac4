"""The figure that sets simulation beside the closed forms."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

from pinchcast.model.system import System
from pinchcast.report import labels, line_styles
from pinchcast.report.chart import Limits, Line, Options, Panel
from pinchcast.report.charts import readings
from pinchcast.report.charts.readings import Reading
from pinchcast.theory import closed_forms as forms


def rates_and_gain(
    key: str, curve: Sequence[Reading], systems: dict[float, System], options: Options
) -> list[Panel]:
    """Simulation as markers; analysis, approximation and the printed forms as lines over the ``systems``."""

    def formula(base: line_styles.Entry, name: str, dashes: int, value: Callable[[System], float]) -> Line:
        entry = base.companion(f"{base.name}, {name}", marker="", hollow=False, dashes=dashes)
        return Line.plain(entry, list(systems), list(map(value, systems.values())), fine=True)

    def simulated(base: line_styles.Entry, stem: str) -> list[Line]:
        entry = dataclasses.replace(base.companion(f"{base.name}, simulated", dashes=None), style=base.style)
        return [line] if (line := readings.line(entry, curve, lambda *_: stem)).x else []

    def analysis(exact: Callable[..., float], approximate: Callable[..., float]) -> list[Line]:
        printed = line_styles.Entry(
            name=own.name, look=line_styles.algorithm("mm_unscaled").look, family="printed"
        )
        return [
            formula(own, "analysis", 0, exact),
            formula(own, "high SNR", 2, approximate),
            formula(printed, "analysis as printed", 3, functools.partial(exact, printed=True)),
            formula(printed, "high SNR as printed", 4, functools.partial(approximate, printed=True)),
        ]

    first = curve[0]
    own = options.entry(first.scheme, dataclasses.replace(line_styles.algorithm(first.scheme), name="PASS"))
    own = dataclasses.replace(own, name=first.label or own.name, style=first.style)
    fixed = dataclasses.replace(line_styles.baseline("conventional"), name="Fixed")
    fixed = options.entry("conventional", fixed)
    rates = [*simulated(own, "rate"), *analysis(forms.pass_rate, forms.pass_approximation)]
    rates += simulated(fixed, "conventional_rate")
    rates.append(formula(fixed, "analysis", 5, forms.fixed_rate))
    rates.append(formula(fixed, "high SNR", 1, forms.fixed_approximation))
    gains = analysis(forms.gain, forms.gain_approximation) + simulated(own, "conventional_gain")
    panel = functools.partial(Panel, x_label=labels.axis(key), title=labels.variant(first.curve))
    return [
        panel(y_label="Multicast rate (bit/s/Hz)", lines=rates, y_limits=_around(rates, lowest=0)),
        panel(y_label="Gain of PASS (bit/s/Hz)", lines=gains, y_limits=_around(gains)),
    ]


def _around(lines: list[Line], lowest: float = -math.inf) -> Limits | None:
    """Limits that let the approximations, which run away, leave the picture."""
    values = [y for line in lines if "high SNR" not in line.entry.name for y in line.y]
    spread = max(values) - min(values)
    return (max(min(values) - 0.25 * spread, lowest), max(values) + 0.06 * spread) if spread else None

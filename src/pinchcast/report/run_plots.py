"""The plots that every run stores."""

from pathlib import Path

import numpy as np
import seaborn
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pinchcast.config.job import Job
from pinchcast.model.results import Results
from pinchcast.model.system import System
from pinchcast.report.style import DASHES, RATE, new_figure, save_png, style_of
from pinchcast.simulation.summary import Summary
from pinchcast.studies.curves import scheme_of

_CDF_POINTS = 2000


def draw(job: Job, summary: Summary, first: Results, folder: Path) -> None:
    """Write rate_cdf.png, convergence.png, layout.png, and for a single layout coverage.png."""
    _cdf(job, summary, folder / "rate_cdf.png")
    _convergence(job, summary, folder / "convergence.png")
    with new_figure(7, 2.5) as figure:
        axes = figure.subplots()
        draw_room(axes, job.system, first)
        axes.set_title(f"Layout 0: {first.rate[0]:.3g} bit/s/Hz")
        figure.legend(loc="outside lower center", ncols=4)
        save_png(figure, folder / "layout.png")
    if job.sampling.realizations == 1:
        from pinchcast.report.floor import draw_coverage

        draw_coverage(job.system, first, folder / "coverage.png")


def draw_room(axes: Axes, system: System, results: Results) -> None:
    """Waveguides, antennas and users of the first layout, from above."""
    users, y = results.users[0], system.waveguide_y
    axes.hlines(y, 0, system.Dx, color="0.55", linewidth=0.8, label="Waveguide", zorder=2)
    antennas = {"x": results.positions[0].ravel(), "y": np.repeat(y, system.N)}
    common = {"ax": axes, "edgecolor": "black", "linewidth": 0.5, "legend": False}
    seaborn.scatterplot(**antennas, marker="v", color="#ff7f0e", s=30, label="Antenna", zorder=3, **common)
    seaborn.scatterplot(x=users[:, 0], y=users[:, 1], color="white", s=36, label="User", zorder=4, **common)
    x, y = users[results.user_rates[0].argmin()]
    axes.scatter(
        x, y, color="#e41a1c", edgecolor="black", linewidth=0.5, s=36, label="Bottleneck user", zorder=5
    )
    axes.set(xlabel="$x$ (m)", ylabel="$y$ (m)")
    axes.margins(x=0.02, y=0.12)


def _cdf(job: Job, summary: Summary, path: Path) -> None:
    columns = {scheme_of(job): "rate", "bound": "bound"} | {name: f"{name}_rate" for name in job.baselines}
    with new_figure(4.8, 3.4) as figure:
        axes = figure.subplots()
        for number, (scheme, column) in enumerate(columns.items()):
            values, style = summary.samples[column], style_of(scheme)
            if len(values) > _CDF_POINTS:
                values = np.quantile(values, (np.arange(_CDF_POINTS) + 0.5) / _CDF_POINTS)
            dashes = DASHES[number % len(DASHES)]
            seaborn.ecdfplot(x=values, ax=axes, label=style.label, color=style.color, linestyle=dashes)
        axes.set(xlabel=RATE, ylabel="Share of layouts below")
        figure.legend(loc="outside upper center", ncols=3)
        save_png(figure, path)


def _convergence(job: Job, summary: Summary, path: Path) -> None:
    style, mean, half = style_of(scheme_of(job)), summary.convergence, summary.convergence_half
    steps = np.arange(1, len(mean) + 1)
    with new_figure(4.8, 3.4) as figure:
        axes = figure.subplots()
        look = style.line() | {"markevery": max(1, len(steps) // 25), "markeredgecolor": style.color}
        seaborn.lineplot(x=steps, y=mean, ax=axes, label=style.label, estimator=None, legend=False, **look)
        axes.fill_between(steps, mean - half, mean + half, color=style.color, alpha=0.15, linewidth=0)
        bound = style_of("bound")
        axes.axhline(
            summary.samples["bound"].mean(), color=bound.color, linestyle=DASHES[1], label=bound.label
        )
        axes.set(xlabel="Iteration", ylabel="Mean rate (bit/s/Hz), 95% band")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        figure.legend(loc="outside upper center", ncols=2)
        save_png(figure, path)

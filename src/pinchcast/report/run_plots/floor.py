"""The coverage map of one design."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from pinchcast.config.job import Job
from pinchcast.model.coverage import Room, median_rate_map, rate_around, why_no_map
from pinchcast.model.designs import Variables
from pinchcast.model.results import Results
from pinchcast.report.chart import Limits
from pinchcast.report.render.style import house_style, new_figure, save_png
from pinchcast.report.run_plots import room

_TERMS = 1.5e7  # antenna terms that each panel may evaluate
_SAMPLES, _FEWEST_SAMPLES = 128, 5  # in a cell; the mean over a band's subcarriers needs fewer
_CLOSE_UP = 20  # wavelengths across
_CALLS = 60  # along each side of the close-up, if each point is a call of the channel function
Edges = tuple[np.ndarray, np.ndarray]  # of the cells, along x and along y
log = logging.getLogger("pinchcast")


def draw_coverage(job: Job, results: Results, path: Path) -> None:
    """The whole floor as local medians, and the field itself around the bottleneck user.

    The field is speckled, with bright spots a few centimetres wide on the users. No picture of the whole
    floor can resolve that, so the upper panel shows a statistic and says so.
    """
    if reason := why_no_map(job.system):
        log.info("There is no floor map: %s.", reason)
        return
    system, worst = job.system, int(results.user_rates[0].argmin())
    design = Room(system, job.layouts(0, 1), Variables.of(results)[0])
    budget = _TERMS / (system.M * system.N * system.subcarrier_count) / (1 if job.line_of_sight else 4)
    samples = max(_FEWEST_SAMPLES, _SAMPLES // system.subcarrier_count)
    x, y = _edges(*room.extent(system, results), budget / samples)
    medians, about = _medians(job, design, worst, (x, y), samples)

    side = 2 * int(np.clip(np.sqrt(budget), 16, 10 * _CLOSE_UP if job.line_of_sight else _CALLS) / 2)
    offsets = (np.arange(side + 1) - side / 2) * system.wavelength / 10
    field = rate_around(design, worst, np.stack(np.meshgrid(offsets, offsets), axis=-1))
    top = np.fmax(medians.max(), field.max()) or 1
    colours: dict[str, Any] = {"cmap": "viridis", "vmin": 0, "vmax": top}

    with house_style():
        figure = new_figure(7.2, 5.6, 200)
        floor = figure.add_axes((0.08, 0.63, 0.8, 0.3))
        near, cut = figure.add_axes((0.08, 0.14, 0.28, 0.36)), figure.add_axes((0.47, 0.14, 0.41, 0.36))
        mesh = floor.pcolormesh(x, y, medians, **colours)
        room.draw_room(floor, job, results, numbered=True)
        floor.set(title=about, xlabel="$x$ (m)", ylabel="$y$ (m)", xlim=x[[0, -1]], ylim=y[[0, -1]])
        near.pcolormesh(100 * offsets, 100 * offsets, field, **colours)
        near.scatter(0, 0, facecolor="none", edgecolor="#e41a1c", s=60)
        near.set(title=f"Around user {worst + 1}, sampled every λ/10")
        near.set(xlabel="Offset in $x$ (cm)", ylabel="Offset in $y$ (cm)")
        cut.plot(100 * offsets, field[side // 2], color="#08519c", label="Moving along $x$")
        cut.plot(100 * offsets, field[:, side // 2], "--", color="#e08214", label="Moving along $y$")
        cut.set(title=f"If user {worst + 1} moves", xlabel="Offset (cm)", ylabel="Rate (bit/s/Hz)")
        cut.set_ylim(-0.02 * top, 1.05 * top)
        figure.colorbar(mesh, cax=figure.add_axes((0.9, 0.14, 0.02, 0.79)), label="Rate (bit/s/Hz)")
        handles = [*room.key(room.parts(job)), *cut.lines]
        figure.legend(handles=handles, loc="lower center", ncols=5)
        save_png(figure, path)


def _edges(x_limits: Limits, y_limits: Limits, wanted: float) -> Edges:
    """A grid of nearly square cells, about as many as ``wanted``."""
    size, cells = np.ptp([x_limits, y_limits], axis=1), np.clip(wanted, 16, 3000)
    nx, ny = np.clip(np.ceil(size / np.sqrt(size.prod() / cells)), 2, cells // 2).astype(int)
    return np.linspace(*x_limits, nx + 1), np.linspace(*y_limits, ny + 1)


def _medians(job: Job, design: Room, user: int, edges: Edges, samples: int) -> tuple[np.ndarray, str]:
    """The map and its title. A channel that knows only its K users has none, and the run stands."""
    x, y = edges
    try:
        medians = median_rate_map(design, user, edges, samples)
    except Exception as error:
        if job.line_of_sight:
            raise
        log.warning("The floor map is blank, because %s fails for other receivers: %s", job.channel, error)
        return np.full((len(y) - 1, len(x) - 1), np.nan), "No map: the channel fails for other receivers"
    message = f", for the message of group {design.layout.labels[0, user]}" if job.system.G > 1 else ""
    message += f", over {job.system.bandwidth_mhz:g} MHz" if job.system.has_band else ""
    message += f", at the height {design.layout.points[0, user, 2]:.3g} m" if job.system.user_height else ""
    return medians, (
        f"Median rate of {samples} random points in each {x[1] - x[0]:.2g} m × {y[1] - y[0]:.2g} m "
        f"cell{message};\nthe users' own bright spots are too small to show"
    )

"""The coverage map of one design."""

from pathlib import Path

import numpy as np

from pinchcast.model.coverage import median_rate_map, rate_at
from pinchcast.model.results import Results
from pinchcast.model.system import System, watts
from pinchcast.report.room import draw_room
from pinchcast.report.style import house_style, new_figure, save_png

_TERMS = 3e7  # antenna terms that each panel may evaluate
_SAMPLES = 128
_CLOSE_UP = 20  # wavelengths across


def draw_coverage(system: System, results: Results, path: Path) -> None:
    """The whole floor as local medians, and the field itself around the bottleneck user.

    The field is speckled, with bright spots a few centimetres wide on the users. No picture of the whole
    floor can resolve that, so the upper panel shows a statistic and says so.
    """
    users, worst = results.users[0], int(results.user_rates[0].argmin())
    design = (system, results.positions[0], results.beamformer[0], float(watts(results.noise_dbm[0, worst])))
    pad = 0.03 * max(system.Dx, system.Dy)
    low = np.minimum(users.min(axis=0), [0, -system.Dy / 2]) - pad / 2
    high = np.maximum(users.max(axis=0), [system.Dx, system.Dy / 2]) + pad / 2
    cells = np.clip(_TERMS / (_SAMPLES * system.M * system.N), 16, 3000)
    nx, ny = np.clip(np.ceil((high - low) / np.sqrt(np.prod(high - low) / cells)), 2, cells // 2).astype(int)
    x, y = np.linspace(low[0], high[0], nx + 1), np.linspace(low[1], high[1], ny + 1)
    medians = median_rate_map(*design, (x, y), _SAMPLES)

    side = int(np.clip(np.sqrt(_TERMS / (system.M * system.N)), 16, 10 * _CLOSE_UP))
    offsets = (np.arange(side + 1) - side / 2) * system.wavelength / 10
    field = rate_at(*design, users[worst] + np.stack(np.meshgrid(offsets, offsets), axis=-1))
    colours = {"cmap": "viridis", "vmin": 0, "vmax": max(medians.max(), field.max())}

    with house_style():
        figure = new_figure(7.2, 5.6, 200)
        figure.set_layout_engine("constrained")
        panels = figure.subplot_mosaic([["floor", "floor"], ["near", "cut"]], height_ratios=[1, 1.15])
        floor, near, cut = panels["floor"], panels["near"], panels["cut"]
        mesh = floor.pcolormesh(x, y, medians, rasterized=True, **colours)
        draw_room(floor, system, results, numbered=True)
        floor.set_title(
            f"Median rate of {_SAMPLES} random points in each {x[1] - x[0]:.2g} m × {y[1] - y[0]:.2g} m "
            "cell; the users' own bright spots are too small to show"
        )
        floor.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        near.pcolormesh(100 * offsets, 100 * offsets, field, rasterized=True, **colours)
        near.scatter(0, 0, facecolor="none", edgecolor="#e41a1c", s=60)
        near.set(title=f"Around user {worst + 1}, sampled every $\\lambda$/10", aspect="equal")
        near.set(xlabel="Offset in $x$ (cm)", ylabel="Offset in $y$ (cm)")
        cut.plot(100 * offsets, field[side // 2], color="#08519c", label="Moving along $x$")
        cut.plot(
            100 * offsets, field[:, side // 2], color="#e08214", linestyle="--", label="Moving along $y$"
        )
        cut.set(title=f"If user {worst + 1} moves", xlabel="Offset (cm)", ylabel="Rate (bit/s/Hz)")
        figure.colorbar(mesh, ax=[floor, near, cut], label="Rate (bit/s/Hz)", shrink=0.8, pad=0.02)
        figure.legend(loc="outside lower center", ncols=6)
        save_png(figure, path)

"""Each user's SNR across the band, for one room."""

from pathlib import Path

import numpy as np

from pinchcast.config.job import Job
from pinchcast.model.results import Results
from pinchcast.report.render.style import house_style, new_figure, save_png
from pinchcast.simulation.bandwidth import snr_across

_MOST_NAMED = 10  # users in the legend; there are no more colours
_DEEPEST_DB = 50  # below the highest SNR; a deeper fade is cut off


def draw_band(job: Job, results: Results, path: Path) -> None:
    """The users with the least mean rates are named, and any others are grey."""
    band, snr = snr_across(job, results)
    rates = np.log2(1 + snr).mean(axis=0)
    named = sorted(np.argsort(rates)[:_MOST_NAMED])
    level = 10 * np.log10(np.maximum(snr, (snr.max() or 1) * 10 ** (-_DEEPEST_DB / 10)))
    title = f"Over {band.bandwidth_mhz:g} MHz, the least rate is {rates.min():.3g} bit/s/Hz"
    if not job.system.has_band:
        title += "\nThe run has no band: this one is an example, with the best w on each subcarrier"
    with house_style():
        figure = new_figure(7.2, 3.4, 150)
        axes = figure.add_axes((0.08, 0.14, 0.79, 0.73))
        axes.plot(band.subcarrier_offsets_mhz, np.delete(level, named, axis=1), color="0.8", linewidth=0.5)
        for k in named:
            axes.plot(band.subcarrier_offsets_mhz, level[:, k], ".-", markersize=2, label=f"User {k + 1}")
        axes.set(title=title, xlabel=f"Offset from {band.fc_ghz:g} GHz (MHz)", ylabel="SNR (dB)")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        save_png(figure, path)

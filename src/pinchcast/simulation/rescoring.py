"""Scores stored designs again, to get the rate in each draw of the errors. No design is solved again."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from pinchcast.config.job import Job
from pinchcast.model.channel import Fixed, Pinched
from pinchcast.model.designs import Antennas, Design
from pinchcast.model.results import Results
from pinchcast.model.users import Layouts
from pinchcast.simulation.scoring import Scorer, Slot


def drawn_rates(job: Job, batches: Iterable[Results], baseline: str = "") -> Iterator[np.ndarray]:
    """For one layout after another, the rates of PASS or a baseline in the draws that scored it."""
    scorer = Scorer.of(job)
    for batch in batches:
        first = int(batch.realization[0])
        layouts = job.layouts(first, first + len(batch.rate))
        scores = batch.baselines[baseline] if baseline else batch
        positions, w = scores.positions, scores.beamformer
        if positions is None:
            layouts = dataclasses.replace(layouts, errors=dataclasses.replace(layouts.errors, position=0.0))
            slots = [Slot(transmitter=_antennas(job, baseline, layouts), w=w, served=None)]
        elif positions.ndim == 3:
            slots = [Slot(transmitter=Pinched(positions), w=w, served=None)]
        else:  # one more axis, for the time slots
            slots = [
                Slot(transmitter=Pinched(positions[:, slot]), w=w[..., slot], served=users)
                for slot, users in enumerate(layouts.turns())
            ]
        yield from scorer.drawn_rates(layouts, slots)


def _antennas(job: Job, baseline: str, layouts: Layouts) -> Fixed:
    """Where a baseline's fixed antennas are. That is not stored, so its function is asked."""
    plugin = job.baselines[job.baseline_names.index(baseline)]
    visible = dataclasses.replace(layouts, factor=None) if job.blind else layouts
    return Scorer.of(job).ask(plugin, visible, (Antennas, Design), audit=False)

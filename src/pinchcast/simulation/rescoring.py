"""Scores stored designs again, for the rate in each draw of the errors and the error that they tolerate."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from pinchcast.config.job import Job
from pinchcast.model.coverage import Room, why_no_map
from pinchcast.model.designs import Variables, no_positions
from pinchcast.model.knowledge import known
from pinchcast.model.margins import margins
from pinchcast.model.results import Results
from pinchcast.simulation.outage import is_secret
from pinchcast.simulation.schemes import Scheme, Simultaneous, TimeDivision, for_array
from pinchcast.simulation.scoring import JobScorer


def drawn_rates(job: Job, batches: Iterable[Results], baseline: str = "") -> Iterator[np.ndarray]:
    """For each layout in turn, the rates that count for the outage of PASS or a baseline, in each draw."""
    draws, goal = job.sampling.position_error_draws, job.goal
    for batch in batches:
        first = int(batch.realization[0])
        layouts = job.layouts(first, first + len(batch.rate))
        scores = batch.baselines[baseline] if baseline else batch
        positions, w, designs = scores.positions, scores.beamformer, Variables.of(scores)
        scheme: Scheme
        if positions is None:  # the places of fixed antennas are not stored, so their function is asked
            plugin = job.baselines[job.baseline_names.index(baseline)]
            fixed = JobScorer.of(job).ask(plugin, known(layouts), audit=False)
            layouts = for_array(layouts, fixed)
            scheme = Simultaneous(fixed, designs.replace(positions=no_positions(len(w))))
        elif positions.ndim == 3:
            scheme = Simultaneous(designs.pinched, designs)
        else:  # one more axis, for the time slots
            scheme = TimeDivision(positions, w)
        for r in range(len(layouts)):
            outcomes = scheme.drawn(job.system, layouts, r, draws)
            rates = [goal.merits(each) if is_secret(goal) else each.rates.min(axis=-1) for each in outcomes]
            yield np.where(np.isnan(scores.value[r]), -np.inf, np.concatenate(rates))


def with_margins(job: Job, results: Results) -> Results:
    """For a job of one layout, add how much position error its max-min design tolerates."""
    if job.sampling.realizations > 1 or not job.goal.is_least_rate or why_no_map(job.system):
        return results
    found = margins(Room(job.system, job.layouts(0, 1), Variables.of(results)[0]))
    user, position = (np.array([1e3 * metres]) for metres in found)
    return dataclasses.replace(results, user_margin_mm=user, position_margin_mm=position)

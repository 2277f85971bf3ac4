"""What becomes of one room's design over other bandwidths, with the best w on each subcarrier."""

import dataclasses

import numpy as np

from pinchcast.config.job import Job
from pinchcast.model.chain import reception_of, values_of
from pinchcast.model.channel import Pinched, channel_of
from pinchcast.model.designs import Variables
from pinchcast.model.knowledge import known_for_beamformer
from pinchcast.model.margins import LOSS, first_below
from pinchcast.model.results import Results
from pinchcast.model.system import System
from pinchcast.model.system.band import WIDEST_BAND
from pinchcast.model.users import Errors
from pinchcast.simulation.scoring import JobScorer

LIMIT_METRIC = "bandwidth_limit_mhz"
_TELLING_SUBCARRIERS = 50  # a band that needs so many shows a dozen fades or more
_NARROWEST = 1 / 8  # of that band; the search starts here
_STEP_GROWTH, _BISECTIONS = 2, 4
_MOST_SUBCARRIERS, _FEWEST_SUBCARRIERS = 128, 16  # on which a band is scored here
_MOST_LINKS = 2048  # subcarriers times users times waveguides; it keeps a large room quick


def applies(job: Job) -> bool:
    """Whether a job is one room that could be served over a band."""
    one_message = (job.system.G, job.system.access, job.system.link) == (1, "sdma", "downlink")
    has_delays = "band" not in job.channel.traits.lacks
    has_extras = job.system.chooses_shares or job.system.targets
    return job.sampling.realizations == 1 and job.max_min and one_message and has_delays and not has_extras


def widest_mhz(system: System) -> float:
    """The widest band that the model allows."""
    return WIDEST_BAND * 1e3 * system.fc_ghz


def best_array(results: Results) -> str | None:
    """The fixed array with the highest rate in the first layout, if there is any."""
    rates = {name: each.rate[0] for name, each in results.baselines.items() if each.positions is None}
    return max(rates, key=rates.__getitem__, default=None)


def metrics(job: Job, results: Results) -> dict[str, float]:
    """The bandwidth at which the rate falls to the best array's, or without one to LOSS below the carrier's.

    The array keeps the rate that it has in the run, since that hardly depends on the bandwidth.
    """
    if not applies(job):
        return {}
    system, layout = job.system, job.layouts(0, 1)

    def rate(mhz: float) -> float:
        band = _over(system, mhz)
        return values_of(band, layout, _retuned(job, band, results))[0]

    if name := best_array(results):
        array = results.baselines[name]
        if job.sampling.robust:  # its w has given up some rate for the errors, and that of PASS will not
            plugin = job.baselines[job.baseline_names.index(name)]
            array = JobScorer.of(job).baseline(plugin, dataclasses.replace(layout, errors=Errors()))
        floor = array.rate[0]
    elif (floor := rate(0) - LOSS) <= 0:  # no band can cost that much
        return {}
    known = system.bandwidth_mhz if results.rate[0] > floor else 0.0  # the lead holds there
    if not known and rate(0) <= floor:
        return {LIMIT_METRIC: 0.0}
    start = min(max(_STEP_GROWTH * known, _NARROWEST * _telling_mhz(system)), widest := widest_mhz(system))
    limit = first_below(lambda mhz: rate(mhz) - floor, known, start, widest, _STEP_GROWTH, _BISECTIONS)
    return {LIMIT_METRIC: limit or start / 2**_BISECTIONS}  # 0 would mean that there is no lead


def snr_across(job: Job, results: Results) -> tuple[System, np.ndarray]:
    """The job's band, or a telling one if it has none, and each user's SNR on its subcarriers (S, K)."""
    band, layout, design = job.system, job.layouts(0, 1), Variables(results.positions, results.beamformer)
    if not band.has_band:
        band = _over(band, _telling_mhz(band))
        design = _retuned(job, band, results)
    channel = channel_of(band, layout, Pinched(results.positions))
    return band, reception_of(band, layout, channel, design).snr[0, ..., 0]


def _telling_mhz(system: System) -> float:
    """A round bandwidth that shows this room's fades. In the default room it is 100 MHz."""
    mhz = widest_mhz(system) * _TELLING_SUBCARRIERS / _over(system, widest_mhz(system)).subcarriers_needed
    return min(float(f"{mhz:.1g}"), widest_mhz(system))


def _over(system: System, mhz: float) -> System:
    """The system over another band, with as many subcarriers as that needs and is quick."""
    band = dataclasses.replace(system, bandwidth_mhz=mhz, subcarriers=1)
    count = min(_MOST_SUBCARRIERS, _MOST_LINKS // (system.K * system.M), 2 * band.subcarriers_needed)
    return dataclasses.replace(band, subcarriers=max(_FEWEST_SUBCARRIERS, count))


def _retuned(job: Job, band: System, results: Results) -> Variables:
    """The positions with the best w on each subcarrier, for the channel that the job's designs see."""
    from pinchcast.solvers.shared.beamforming import with_best_beamformers

    return with_best_beamformers(band, known_for_beamformer(job.layouts(0, 1)), results.positions)

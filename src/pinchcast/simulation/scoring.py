"""One chunk of work: a solver designs, and the model checks and scores."""

import math
import time

import numpy as np

from pinchcast.baselines.arrays import Array
from pinchcast.config.job import Sampling
from pinchcast.config.plugins import Plugin
from pinchcast.errors import InfeasibleDesign, PinchcastError
from pinchcast.model.channel import array_channel
from pinchcast.model.draws import Stream
from pinchcast.model.feasibility import beamformer_fault, position_fault
from pinchcast.model.rate import misplaced_rates, rate, snr, user_rates
from pinchcast.model.results import ArrayScores, Scores
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.contract import Designs
from pinchcast.solvers.single import solve_each

_TRACE_TOLERANCE = 1e-5  # bit/s/Hz between a trace's end and the model's rate


def score_design(system: System, algorithm: Plugin, sampling: Sampling, layouts: Layouts) -> Scores:
    """Run the algorithm on the layouts."""
    from pinchcast.theory.bounds import pass_bound

    if algorithm.code_here() != algorithm.code:
        raise PinchcastError(
            f"A worker has other code for algo={algorithm.name} than this command. Run it again if you just "
            "edited the code; on a cluster, install the same version everywhere and restart the workers."
        )
    clock = time.thread_time if algorithm.traits.batched else time.perf_counter
    started = clock()
    if algorithm.traits.batched:
        designs = algorithm.call(system, layouts)
    else:
        designs = solve_each(algorithm.call, system, layouts, {})
    seconds = np.full(len(layouts), (clock() - started) / max(1, len(layouts)))
    positions = np.sort(designs.positions, axis=-1)
    if fault := position_fault(system, positions) or beamformer_fault(system, designs.beamformer, system.M):
        raise InfeasibleDesign(f"algo={algorithm.name} returned a design that is not feasible: {fault}.")
    positions = np.clip(positions, 0, system.Dx)
    rates = user_rates(system, layouts, positions, designs.beamformer)
    least = mean = low = rates.min(axis=1)
    if sampling.position_error_mm > 0:
        sigma, draws = sampling.position_error_mm / 1000, sampling.position_error_draws
        moved = misplaced_rates(system, layouts, positions, designs.beamformer, sigma, draws)
        mean, low = moved.mean(axis=1), np.percentile(moved, 5, axis=1)
    return Scores(
        layouts.first + np.arange(len(layouts)), layouts.users, layouts.noise_dbm, positions,
        designs.beamformer, least, rates, pass_bound(system, layouts), _trace(algorithm, designs, least),
        designs.iterations, designs.stop, designs.fallbacks, seconds, mean, low,
    )  # fmt: skip


def score_baseline(system: System, array: Array, layouts: Layouts) -> ArrayScores:
    """Optimise a fixed array for the layouts."""
    from pinchcast.baselines.design import design
    from pinchcast.theory.bounds import digital_bound

    started = time.thread_time()
    channel = array_channel(system, layouts.users, array.antennas)
    scaled = channel * np.sqrt(system.power / layouts.noise)[..., None]
    found = design(array, scaled, layouts.seeds(Stream.BASELINE))
    seconds = np.full(len(layouts), (time.thread_time() - started) / max(1, len(layouts)))
    w = found.w * math.sqrt(system.power)
    if fault := beamformer_fault(system, w, array.antennas):
        raise InfeasibleDesign(f"A baseline returned a design that is not feasible: {fault}.")
    weights = found.weights / found.weights.sum(axis=1, keepdims=True)
    least = rate(snr(channel, w, layouts.noise).min(axis=1))
    return ArrayScores(least, w, digital_bound(scaled, weights), weights, found.fallbacks, seconds)


def _trace(algorithm: Plugin, designs: Designs, rates: np.ndarray) -> np.ndarray:
    """The solver's trace, which must end at the model's rate, and then ends there to the last bit."""
    last = designs.iterations[:, None] - 1
    if last.max(initial=-1) < 0:
        return rates[:, None]
    trace = designs.trace[:, : last.max() + 1]
    end = np.where(last >= 0, np.take_along_axis(trace, np.maximum(last, 0), axis=1), rates[:, None])
    wrong = ~(np.abs(end[:, 0] - rates) <= _TRACE_TOLERANCE) | ~np.isfinite(trace).all(axis=1)
    if wrong.any():
        raise InfeasibleDesign(
            f"algo={algorithm.name} returned a trace that ends at {end[wrong][0, 0]:.6f}, but the model "
            f"scores its design {rates[wrong][0]:.6f}. Trace finite values of problem.rate(), or nothing."
        )
    settled = (np.arange(trace.shape[1]) >= last) | (np.abs(trace - end) <= 2 * np.abs(end - rates[:, None]))
    return np.where(settled, rates[:, None], trace)

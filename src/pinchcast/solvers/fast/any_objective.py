"""Beamforming for any objective and multiple access by multi-start L-BFGS, for antennas that do not move.

The channel has a row for each of K users and E eavesdroppers, and a column for each of n antennas or
waveguides. Compiled routines (kernels) run L-BFGS on a smooth objective, in which each minimum over users is
the soft minimum (Σₖ SINRₖ^(−p))^(−1/p). The problems have many local optima, which differ in the groups that
they serve. So it runs from many starts:

- random mixes of the users' channels;
- unless the objective is max-min or the least power: the max-min solution, and the same with each group
  almost off, or with only that group on. With a single beam, each user's matched filter replaces those.

Each round keeps only the results with the highest merit, which is the objective signed so that higher is
better, and raises p. A phased array then starts from that digital solution. With a warm start, there are no
rounds: that one design is refined.

A ``Translation`` converts designs to the kernels' form and back. In that form the beams have unit norm, the
back-off is Pt over the power that is used, and the log odds stand for NOMA's power fractions. ``limit_snr``
caps the power that the search may use. A plug-in is a user's own objective function.
"""

import math

import numpy as np

from pinchcast.kernels.beamforming import multigroup
from pinchcast.kernels.beamforming.hybrid import Stage
from pinchcast.kernels.objectives.cost import merit
from pinchcast.kernels.objectives.goal import INFEASIBLE, LEAST_POWER, MAX_MIN, NOMA, PLUG_IN, limit_snr
from pinchcast.kernels.support import linalg
from pinchcast.model.channel import noise_units
from pinchcast.model.designs import Variables, no_positions
from pinchcast.model.users import Layouts
from pinchcast.solvers.fast import max_min
from pinchcast.solvers.fast.translation import KernelDesign, Translation
from pinchcast.solvers.fast.unreached import with_zero_rows_filled
from pinchcast.solvers.plan import Plan
from pinchcast.solvers.shared.fallbacks import Fallbacks, require_finite

# These values were found by trial. More starts and rounds miss fewer optima, and take longer.
_RANDOM_STARTS = 10
_MOST_SWITCHED = 8  # groups that get the two starts of their own
_SWITCHED_OFF = 1e-5  # the amplitude that is left; with more, it grows again before the nulls on it are gone
_FIRST_SNR = 1e3  # times the SNR that the target rates need: the least power is first sought below this SNR
_PHASED_LOSS = 1e3  # a phased array's least power is first sought within this factor of the digital one
_POWER_SEARCHES, _SAME_POWER = 3, 0.1  # line searches of its power; a larger change repeats the search
# The rounds: how many starts run, best first, and the exponents between which p grows.
_ROUNDS = ((None, 2, 8), (4, 32, 128), (2, multigroup.HIGH_P, multigroup.HIGHEST_P))
_MAX_MIN_EXPONENTS = (2, 32)  # likewise, for the max-min solution that gives the first starts
_WARM_START_P = 8  # a lower p would lead far away from a warm start
_WARM_START_STAGES = tuple(stage._replace(starts=1) for stage in max_min.GROUP_STAGES[1:])


def beamformer(
    plan: Plan, layout: Layouts, channel: np.ndarray, seed: int, start: Variables | None, fallbacks: Fallbacks
) -> Variables:
    """The best design found on one channel (K + E, n), or the local optimum next to a warm ``start``."""
    assert plan.given
    translation, chains = Translation(plan.system, layout), plan.given.chains
    scaled = with_zero_rows_filled(channel * noise_units(plan.system, layout.receivers)[0])
    reduced, basis = linalg.span(scaled)
    search, is_phased = _Digital(translation, reduced), chains < channel.shape[1]
    if start is None:
        found, stages = search.best_of_many(np.random.default_rng(seed)), max_min.GROUP_STAGES
        found = found._replace(beams=_unit(found.beams @ basis.conj()))
    else:
        limit_snr(translation.goal, _snr(scaled), math.inf)
        found, stages = translation.for_kernels(start), _WARM_START_STAGES
        if not is_phased:
            in_span = found._replace(beams=found.beams @ basis.T)
            _, found = search.improved(in_span, _WARM_START_P, multigroup.HIGHEST_P)
            found = found._replace(beams=_unit(found.beams @ basis.conj()))
    if is_phased:
        found = _phased(translation, scaled, chains, found, seed, stages)
    translation.check()
    fallbacks.count += int(search.beams.failures[0])
    return require_finite(translation.for_model(found, no_positions(1)[0]))


class _Digital:
    """L-BFGS on a scaled channel (K + E, n), with an RF chain for each of its inputs."""

    def __init__(self, translation: Translation, channel: np.ndarray) -> None:
        self._translation, self.beams = translation, multigroup.new_beams(channel, translation.smooth)

    def improved(self, start: KernelDesign, first_p: int, last_p: int) -> tuple[float, KernelDesign]:
        """The merit and the design that L-BFGS reaches while the soft minimum's exponent p grows."""
        multigroup.set_beamformer(self.beams, self._translation.load(start))
        return multigroup.optimise(self.beams, first_p, last_p), self._translation.current(self.beams.w)

    def best_of_many(self, rng: np.random.Generator) -> KernelDesign:
        """The winner of all rounds."""
        goal, snr = self._translation.goal, _snr(self.beams.channel)
        needed_snr = 1 + goal.threshold
        if goal.access == NOMA:  # each message must be heard above all later ones, so their SNRs multiply
            # This product may become infinite, which is harmless. A float power would raise OverflowError.
            needed_snr = math.prod([needed_snr] * len(goal.groups))
        limit_snr(goal, snr, _FIRST_SNR * needed_snr if goal.form == LEAST_POWER else math.inf)
        starts = self._starts(rng)
        for count, first_p, last_p in _ROUNDS:
            reached = [self.improved(start, first_p, last_p) for start in starts[:count]]
            starts = [design for _, design in sorted(reached, key=lambda pair: -pair[0])]
            limit_snr(goal, snr, math.inf)
        return starts[0]

    def _starts(self, rng: np.random.Generator) -> list[KernelDesign]:
        goal, smooth = self._translation.goal, self._translation.smooth
        K, beam_count = len(goal.users), len(self.beams.w)
        to_users, member = self.beams.channel[:K], smooth.groups[:K] == np.arange(beam_count)[:, None]
        matched = to_users.conj() / np.vecdot(to_users, to_users).real[:, None]
        mixes = rng.normal(size=(_RANDOM_STARTS, 1, K, 2)) @ [1, 1j]
        log_odds = np.full_like(smooth.log_odds, goal.start_log_odds)
        starts = [KernelDesign(w, log_odds, 1.0, goal.order) for w in (mixes * member) @ matched]  # at Pt
        if goal.form in (MAX_MIN, LEAST_POWER):
            return starts
        goal.state["max_min_phase"] = True
        starts[0] = fair = self.improved(starts[0], *_MAX_MIN_EXPONENTS)[1]
        goal.state["max_min_phase"] = False
        if beam_count == 1:  # a shared beam may serve only its strongest user
            users = rng.permutation(K)[:_MOST_SWITCHED]
            return starts + [starts[-1]._replace(beams=row[None]) for row in matched[users]]
        for beam in rng.permutation(beam_count)[:_MOST_SWITCHED]:
            chosen = (np.arange(beam_count) == beam)[:, None]
            for off in (chosen, ~chosen):
                starts.append(fair._replace(beams=fair.beams * np.where(off, _SWITCHED_OFF, 1)))
        return starts


def _phased(
    translation: Translation,
    channel: np.ndarray,
    chains: int,
    start: KernelDesign,
    seed: int,
    stages: tuple[Stage, ...],
) -> KernelDesign:
    """A design for a phased array, by its own multi-start search.

    That search keeps the power fixed, so it is repeated if a plug-in then prefers another, or if the least
    power lies beyond where it was first sought.
    """
    smooth, goal, state = translation.smooth, translation.goal, translation.goal.state
    beams, w = multigroup.new_beams(channel, smooth), translation.load(start)
    if goal.form == LEAST_POWER:
        state["least_back_off"] = max(state["least_back_off"][0], state["back_off"][0] / _PHASED_LOSS)
    samples, seeds = channel[None, None], np.array([seed], np.uint64)
    for _ in range(2):
        back_off = state["back_off"][0]
        (w,) = max_min.phased(samples, smooth.groups[None], chains, w[None], seeds, stages, smooth)
        multigroup.set_beamformer(beams, w)
        for _ in range(_POWER_SEARCHES):  # computing the merit also takes a step on the power
            reached = merit(smooth, goal)
        at_limit = state["back_off"] == state["least_back_off"]
        if goal.form == LEAST_POWER and (reached <= INFEASIBLE or at_limit):
            limit_snr(goal, _snr(channel), math.inf)
        elif goal.form != PLUG_IN or math.isclose(back_off, state["back_off"][0], rel_tol=_SAME_POWER):
            break
    return translation.current(w)


def _unit(beams: np.ndarray) -> np.ndarray:
    return beams / np.linalg.norm(beams)


def _snr(channel: np.ndarray) -> float:
    return float(np.vecdot(channel, channel).real.mean())

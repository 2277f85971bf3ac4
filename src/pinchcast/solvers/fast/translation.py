"""Translates one layout's problem and its designs for the compiled kernels, and back.

There are K users in G groups, M waveguides, and B beams on n antennas or waveguides. Pt is the transmit
power. The two sides hold a design differently:

- The model has the beamformer W in √W, and under NOMA a decoding order.
- The kernels have beams of unit norm, and the back-off, which is Pt over the power that is used. Under NOMA
  all streams use one beam, and their power fractions are held as log-odds: for each rank in the decoding
  order, ln(its fraction / the fraction of all later ranks).

The kernels also rank designs by a merit on their own scale (``kernels/objectives/goal.py``), which
``Translation.values`` converts.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.objectives import goal as goals
from pinchcast.kernels.objectives.plug_in import POWER_TRIALS, WIDEST_PERTURBATION
from pinchcast.kernels.smooth_cost import new_smooth_cost
from pinchcast.kernels.support.callback import Callback
from pinchcast.model.designs import Variables
from pinchcast.model.objective import LeastPower, MaxMin, WeightedSum
from pinchcast.model.outcome import Outcome, full_power, outcome_at
from pinchcast.model.rate import rate
from pinchcast.model.system import System
from pinchcast.model.users import Layouts

# A plug-in objective is smoothed by a mean over random perturbations. These values were found by trial: more
# samples are smoother, but cost more. The first is the budget of evaluations in one call of the plug-in.
_TRIALS, _FEWEST_SAMPLES, _MOST_SAMPLES = 400, 6, 32
_LEAST_FRACTION = 1e-17  # keeps the log-odds finite


class KernelDesign(NamedTuple):
    """A beamformer as the kernels hold it."""

    beams: np.ndarray  # (B, n) with unit norm
    log_odds: np.ndarray  # (G − 1,) under NOMA, and otherwise empty
    back_off: float  # Pt over the power that is used
    order: np.ndarray  # (G,) NOMA: the stream at each rank


class Translation:
    """The kernels' ``goal`` and ``smooth`` cost for one layout, whose ``groups`` (K,) may be replaced."""

    def __init__(self, system: System, layout: Layouts, groups: np.ndarray | None = None) -> None:
        self._system, self._layout = system, layout
        self.uplink = system.link == "uplink"
        self.goal, self._callback = _new_goal(system, layout)
        self.goal.users["group"] = layout.labels[0] if groups is None else groups
        beam_of = np.zeros(len(self.goal.sinr), np.int64)
        if self.uplink:  # the "signals" are the channel itself, with a column for each waveguide
            self.smooth = new_smooth_cost(beam_of, 1, system.M, self.goal)
        elif system.superposed:
            self.smooth = new_smooth_cost(beam_of, 1, 1, self.goal, odds_count=system.G - 1)
        else:
            beam_of[: len(self.goal.users)] = self.goal.users["group"]
            self.smooth = new_smooth_cost(beam_of, 1, system.G, self.goal)

    def check(self) -> None:
        """Raise what a plug-in objective raised inside a kernel."""
        self._callback.check()

    def current(self, beams: np.ndarray) -> KernelDesign:
        """These beams, with the log-odds, the power and the order that the kernels hold now."""
        back_off = self.goal.state["back_off"][0]
        return KernelDesign(beams.copy(), self.smooth.log_odds.copy(), back_off, self.goal.order.copy())

    def load(self, design: KernelDesign) -> np.ndarray:
        """Give the kernels a design's log-odds and power, as far as that is allowed. Returns its beams."""
        self.smooth.log_odds[:] = design.log_odds
        self.goal.state["back_off"] = max(design.back_off, self.goal.state["least_back_off"][0])
        return design.beams

    def for_model(self, design: KernelDesign, positions: np.ndarray) -> Variables:
        """The design in the model's terms. The model finds the least power and the uplink's filters."""
        system, order = self._system, None
        beams = design.beams.T * math.sqrt(system.power / design.back_off)
        if self.uplink:
            beams = np.ones((len(beams), system.G), complex)
        elif system.superposed:
            odds = np.exp(np.clip(design.log_odds, math.log(_LEAST_FRACTION), -math.log(_LEAST_FRACTION)))
            left = np.cumprod(np.append(1, 1 / (1 + odds)))  # of the power, for each rank and the later ones
            fractions, order = left * np.append(odds / (1 + odds), 1), design.order
            beams = beams * np.sqrt(fractions[order.argsort()])
        return Variables(positions, system.beamformer_of(beams), decoding_order=order)

    def for_kernels(self, design: Variables) -> KernelDesign:
        """The inverse of ``for_model``."""
        system, beams = self._system, design.beams(self._system).T
        if self.uplink:
            return self.current(np.eye(system.M, dtype=complex) / math.sqrt(system.M))
        powers, log_odds, order = np.vecdot(beams, beams).real, np.zeros(0), np.arange(system.G)
        if system.superposed and design.decoding_order is not None:
            order = design.decoding_order
            fractions = powers[order] / powers.sum() + _LEAST_FRACTION
            later = np.cumsum(fractions[::-1])[::-1][1:]
            log_odds, beams = np.log(fractions[:-1] / later), beams[None, powers.argmax()]
        unit = np.ascontiguousarray(beams / np.linalg.norm(beams))
        return KernelDesign(unit, log_odds, system.power / powers.sum(), order)

    def values(self, merits: np.ndarray) -> np.ndarray:
        """The objective's values for the kernels' merits; NaN where a design is infeasible."""
        objective, merits = self._layout.objective, np.where(merits > goals.INFEASIBLE, merits, np.nan)
        match objective.form:
            case MaxMin():
                return rate(np.exp2(merits))
            case LeastPower():
                return self._system.Pt_dbm - 10 * math.log10(2) * merits
            case WeightedSum():  # a secrecy rate is never negative
                return np.maximum(merits, 0)
        return objective.sign * merits


def _new_goal(system: System, layout: Layouts) -> tuple[goals.Goal, Callback]:
    """The layout's objective and access, and the callback through which the kernels call a plug-in."""
    K, receivers, G = layout.users.shape[1], layout.receivers.users.shape[1], system.G
    perturbations, trial_count, needed_rate = _perturbations(0), 0, 0.0
    weights: tuple[float, ...] | None = None
    match layout.objective.form:
        case MaxMin():
            form = goals.MAX_MIN
        case LeastPower(rates):
            form, needed_rate = goals.LEAST_POWER, float(np.max(rates))
        case WeightedSum(weights, minimum_rates):
            form, needed_rate = goals.WEIGHTED_SUM, float(np.max(minimum_rates))
        case None:
            form, perturbations = goals.PLUG_IN, _perturbations(receivers + G)
            trial_count = max(POWER_TRIALS, 1 + len(perturbations) * (receivers + G + 1))
    if system.link == "uplink":
        access = goals.UPLINK_SIC if system.access == "noma" else goals.UPLINK
    else:
        access = goals.NOMA if system.superposed else goals.SDMA
    trials, values = np.zeros((receivers + G + 1, trial_count)), np.zeros(trial_count)
    callback = Callback(_trial_scorer(system, layout, trials, values))
    threshold = 2.0**needed_rate - 1
    goal = goals.Goal(
        form=form,
        access=access,
        threshold=threshold,
        state=np.zeros(1, goals.STATE),
        users=np.zeros(K, goals.USER),
        groups=np.zeros(G, goals.GROUP),
        order=np.zeros(G, np.int64),
        sinr=np.zeros(receivers),
        gradient=np.zeros(receivers),
        matrices=np.zeros((3 if system.link == "uplink" else 0, K, K), complex),
        callback=callback.address,
        trials=trials,
        values=values,
        perturbations=perturbations,
        # Each stream starts so much stronger than the later ones that it can reach its target.
        start_log_odds=math.log1p(threshold),
    )
    goal.state["back_off"] = goal.state["least_back_off"] = goal.users["own_fraction"] = 1
    goal.groups["weight"] = weights or 1
    return goal, callback


@functools.cache
def _perturbations(inputs: int) -> np.ndarray:
    """A Latin hypercube (samples, inputs), the same for every layout."""
    samples = min(max(_TRIALS // (inputs + 1), _FEWEST_SAMPLES), _MOST_SAMPLES)
    ranks = np.random.Philox(key=0).random_raw((samples, inputs)).argsort(axis=0)
    return np.ascontiguousarray(np.linspace(-WIDEST_PERTURBATION, WIDEST_PERTURBATION, samples)[ranks])


def _trial_scorer(
    system: System, layout: Layouts, trials: np.ndarray, merits: np.ndarray
) -> Callable[[int], None]:
    """A function that fills so many of the ``merits`` by a plug-in, from the first columns of ``trials``."""
    K, G, most = layout.users.shape[1], system.G, full_power(system)
    usual = outcome_at(system, layout, np.zeros((len(merits), layout.receivers.users.shape[1])), most)

    @functools.cache
    def view(count: int) -> Outcome:
        rates, group_rates, leak_rates = np.split(trials[:-1, :count].T, [K, K + G], axis=1)  # fast to reduce
        return usual.part(slice(count), rates=rates, group_rates=group_rates, leak_rates=leak_rates)

    def score(count: int) -> None:
        np.multiply(trials[-1], most, out=usual.power)  # in place, because the cached views share this array
        merits[:count] = layout.objective.merits(view(count))

    return score

"""One layout's objective and multiple access, translated for the kernels and back.

The kernels hold a design as unit beams, the unknowns for NOMA's power shares, and a noise that stands for the
power (``kernels/objectives/goal.py``). The model holds it as one beamformer in √W.
"""

import functools
import math

import numpy as np

from pinchcast.kernels.objectives import goal as goals
from pinchcast.kernels.objectives.plug_in import POWER_TRIALS, WIDEST_JITTER
from pinchcast.kernels.smooth_cost import new_smooth_cost
from pinchcast.kernels.support.callback import Callback
from pinchcast.model.access import decoding_order, outcome_of, settled
from pinchcast.model.objective import LeastPower, MaxMin, Outcome, WeightedSum
from pinchcast.model.rate import rate
from pinchcast.model.system import System
from pinchcast.model.users import Layouts

_FORMS = {MaxMin: goals.MAX_MIN, LeastPower: goals.LEAST_POWER, WeightedSum: goals.WEIGHTED_SUM}
_TRIALS, _FEWEST_SAMPLES, _MOST_SAMPLES = 400, 6, 32  # of a plug-in in one call, and of its smoothing
_LEAST_SHARE = 1e-17
_NUDGE, _NUDGED_BEAMS = 1e-7, 128  # in radians, far above rounding; and how many are tried


class Aim:
    """The kernels' ``goal`` and ``smooth`` cost for one layout, whose ``groups`` (K,) may be replaced."""

    def __init__(self, system: System, layout: Layouts, groups: np.ndarray | None = None) -> None:
        self._system, self._layout, form = system, layout, layout.objective.form
        (K, G), receivers = (layout.users.shape[1], system.G), layout.searched.users.shape[1]
        self.uplink, inputs = system.link == "uplink", receivers + G
        jitter = _jitter(inputs if form is None else 0)
        count = max(POWER_TRIALS, 1 + len(jitter) * (inputs + 1)) if form is None else 0
        trials, values = np.zeros((inputs + 1, count)), np.zeros(count)
        self._callback = Callback(functools.partial(_score_trials, system, layout, trials, values))
        needed = (
            form.rate if isinstance(form, LeastPower) else form.floor if isinstance(form, WeightedSum) else 0
        )
        if self.uplink:
            access = goals.UPLINK_SIC if system.access == "noma" else goals.UPLINK
        else:
            access = goals.NOMA if system.superposed else goals.SDMA
        self.goal = goals.Goal(
            form=goals.PLUG_IN if form is None else _FORMS[type(form)],
            access=access,
            threshold=2.0**needed - 1,
            state=np.zeros(1, goals.STATE),
            users=np.zeros(K, goals.USER),
            groups=np.zeros(G, goals.GROUP),
            order=np.zeros(G, np.int64),
            sinr=np.zeros(receivers),
            slopes=np.zeros(receivers),
            matrices=np.zeros((3 * self.uplink, K, K), complex),
            callback=self._callback.address,
            trials=trials,
            values=values,
            jitter=jitter,
        )
        self.goal.state["noise"] = self.goal.state["least_noise"] = self.goal.users["own_share"] = 1
        self.goal.users["group"] = layout.labels[0] if groups is None else groups
        self.goal.groups["weight"] = (isinstance(form, WeightedSum) and form.weights) or 1
        beam_of = np.zeros(receivers, np.int64)
        beam_of[:K] = self.goal.users["group"] if access == goals.SDMA else 0
        beams = system.M if self.uplink else 1 if system.superposed else G
        self.smooth = new_smooth_cost(beam_of, 1, beams, self.goal, shares=(G - 1) * system.superposed)

    def check(self) -> None:
        """Raise what a plug-in objective raised inside a kernel."""
        self._callback.check()

    def beamformer(self, beams: np.ndarray, channel: np.ndarray) -> np.ndarray:
        """The model's beamformer for unit ``beams`` (B, n), at the present shares and noise, on ``channel``.

        It is yet to be ``settled``: the least power and the uplink's filters are the model's to compute.
        """
        system, shape = self._system, self._system.beamformer_shape(beams.shape[1])
        if self.uplink:
            return np.ones(shape, complex)
        w = beams.T * math.sqrt(system.power / self.goal.state["noise"][0])
        return (self._superposed(w, channel) if system.superposed else w).reshape(shape)

    def _superposed(self, beam: np.ndarray, channel: np.ndarray) -> np.ndarray:
        """One beam (n, 1), shared among the messages in their decoding order; shape (n, G).

        An optimum often lies where two groups have the same gain. Rounding would then decide the order, and
        could give each the other's share. So the beam's phases are nudged to the better side of such a tie.
        """
        system, layout = self._system, self._layout
        nudges = np.random.default_rng(0).normal(0, _NUDGE, (_NUDGED_BEAMS, *beam.shape))
        beams = beam * np.exp(1j * nudges)
        orders = decoding_order(system, layout, channel, beams)
        odds = np.exp(np.clip(self.smooth.shares, math.log(_LEAST_SHARE), -math.log(_LEAST_SHARE)))
        left = np.cumprod(np.append(1, 1 / (1 + odds)))
        amplitudes = np.sqrt(left * np.append(odds / (1 + odds), 1))[orders.argsort()]
        if (orders == orders[0]).all():
            return beam * amplitudes[0]
        trials = beams * amplitudes[:, None]
        outcome = outcome_of(system, layout, channel, settled(system, layout, channel, trials))
        return trials[layout.objective.merits(outcome).argmax()]

    def take(self, w: np.ndarray, channel: np.ndarray) -> np.ndarray:
        """The inverse of ``beamformer``: set the shares and the noise, and return the unit beams (B, n)."""
        if self.uplink:
            return np.eye(len(w), dtype=complex) / math.sqrt(len(w))
        beams, state = w.reshape(len(w), -1).T, self.goal.state
        powers = np.vecdot(beams, beams).real
        state["noise"] = max(self._system.power / powers.sum(), state["least_noise"][0])
        if self._system.superposed:
            shares = (
                powers[decoding_order(self._system, self._layout, channel, w)] / powers.sum() + _LEAST_SHARE
            )
            self.smooth.shares[:] = np.log(shares[:-1] / np.cumsum(shares[::-1])[-2::-1])
            beams = beams[None, powers.argmax()]
        return np.ascontiguousarray(beams / np.linalg.norm(beams))

    def values(self, merits: np.ndarray) -> np.ndarray:
        """The objective's values for the kernels' merits; NaN where a design is infeasible."""
        objective, merits = self._layout.objective, np.where(merits > goals.INFEASIBLE, merits, np.nan)
        if isinstance(objective.form, MaxMin):
            return rate(np.exp2(merits))
        if isinstance(objective.form, LeastPower):
            return self._system.Pt_dbm - 10 * math.log10(2) * merits
        return np.maximum(merits, 0) if objective.form else objective.sign * merits


@functools.cache
def _jitter(inputs: int) -> np.ndarray:
    """A Latin hypercube (samples, inputs), the same for every layout."""
    samples = min(max(_TRIALS // (inputs + 1), _FEWEST_SAMPLES), _MOST_SAMPLES)
    ranks = np.random.Philox(key=0).random_raw((samples, inputs)).argsort(axis=0)
    return np.ascontiguousarray(np.linspace(-WIDEST_JITTER, WIDEST_JITTER, samples)[ranks])


def _score_trials(
    system: System, layout: Layouts, trials: np.ndarray, merits: np.ndarray, count: int
) -> None:
    K, columns = layout.users.shape[1], trials[:, :count].copy().T  # reductions over this last axis are fast
    outcome = Outcome(
        rates=columns[:, :K],
        group_rates=columns[:, K : K + system.G],
        leak_rates=columns[:, K + system.G : -1],
        power=columns[:, -1] * (system.power * (K if system.link == "uplink" else 1)),
        system=system,
        users=layout.users[0].copy(),
        groups=layout.labels[0].copy(),
    )
    merits[:count] = layout.objective.merits(outcome)

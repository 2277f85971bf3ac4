"""The simpler problems that a plan names as starts, and how their designs serve the original problem."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.designs import Designs
from pinchcast.model.objective import Objective, WeightedSum
from pinchcast.model.rate import rate
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.objectives import sum_rate
from pinchcast.solvers.plan import Start
from pinchcast.solvers.shared.penalties import with_penalties

POWER_STEP_DB = 20.0  # by which the power of the simpler problem is lower
_LOWEST_POWER_DBM = -100.0


@dataclass(frozen=True)
class Simpler:
    """A simpler problem for one layout."""

    system: System
    layout: Layouts
    receivers: np.ndarray  # the rows of the original channel that it has
    messages: np.ndarray  # the original number of each of its messages
    starts: tuple[Start, ...] = (Start.LOWER_POWER,)  # its own; the original problem tries the others itself

    def embedded(self, system: System, design: Designs) -> Designs:
        """Its design as one for the original ``system``: at that power, and with the other messages off."""
        beams = np.zeros((*design.beamformer.shape[:2], system.G), complex)
        beams[..., self.messages] = design.beams(self.system) * np.sqrt(system.power / self.system.power)
        order = None  # the access scheme decides where the other messages come
        if design.decoding_order is not None and len(self.messages) == system.G:
            order = self.messages[design.decoding_order]
        return dataclasses.replace(design, beamformer=system.beamformer_of(beams), decoding_order=order)


def simpler_problem(
    start: Start, system: System, layout: Layouts, snr: np.ndarray, easy_snr: float
) -> Simpler | None:
    """The problem of a start; None where it would not be simpler.

    ``snr`` (K, chains) is roughly what each RF chain could give each user at the full power. Below
    ``easy_snr``, a search needs no help from a lower power.
    """
    same = Simpler(system, layout, np.arange(layout.receivers.users.shape[1]), np.arange(system.G))
    match start:
        case Start.MAX_MIN:  # the groups go by their first users, as in a job for max-min
            return _serving(system, layout, np.array([*dict.fromkeys(layout.labels[0])]), Objective())
        case Start.FEWER_GROUPS:
            return _fewer_groups(system, layout, snr)
        case Start.LOWER_POWER:
            lower = system.Pt_dbm - POWER_STEP_DB
            if snr.sum(axis=-1).mean() > easy_snr and lower >= _LOWEST_POWER_DBM:
                return dataclasses.replace(same, system=dataclasses.replace(system, Pt_dbm=lower))
        case Start.PENALTIES:
            if objective := with_penalties(system, layout):
                return dataclasses.replace(same, layout=dataclasses.replace(layout, objective=objective))
    return None


def _fewer_groups(system: System, layout: Layouts, snr: np.ndarray) -> Simpler | None:
    """Give each RF chain the group that it can serve best. If all chains form one beam, one group is left."""
    from scipy.optimize import linear_sum_assignment

    if access_of(system).directions == 1:
        snr = snr.sum(axis=-1, keepdims=True)
    if snr.shape[1] >= system.G:
        return None
    form = layout.objective.form
    weights = np.broadcast_to((isinstance(form, WeightedSum) and form.weights) or 1.0, system.G)
    group_snr = np.array([snr[layout.labels[0] == group].min(axis=0) for group in range(system.G)])
    chosen, _ = linear_sum_assignment(weights[:, None] * rate(group_snr), maximize=True)
    kept = weights[chosen].tolist()
    objective = Objective("sum_rate", lambda outcome: sum_rate.value(outcome, kept), WeightedSum(tuple(kept)))
    return dataclasses.replace(_serving(system, layout, chosen, objective), starts=tuple(Start))


def _serving(system: System, layout: Layouts, messages: np.ndarray, objective: Objective) -> Simpler:
    """The problem of the users who want these messages, without eavesdroppers."""
    wanted = layout.labels[0, :, None] == messages
    users = np.flatnonzero(wanted.any(axis=1))
    groups = wanted[None, users].argmax(axis=-1) if len(messages) > 1 else None
    # The layout has its own noise powers, so those of the system need not fit the fewer users.
    fewer = dataclasses.replace(system, K=len(users), G=len(messages), eavesdroppers=0, noise_dbm=0.0)
    served = dataclasses.replace(layout.only(users[None]), groups=groups, objective=objective)
    return Simpler(fewer, served, users, messages)

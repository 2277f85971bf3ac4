"""Warm starts for sensing targets: leave them out, or treat each as one more user.

A max-min design gives all users about the same SINR γ. So a target that is treated as a user with the noise
power (required illumination)/γ receives about that illumination. γ is found by a fixed-point iteration.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from pinchcast.model.chain import merits_of
from pinchcast.model.objective import LeastPower, Objective
from pinchcast.model.rate import in_turns, sinr_for
from pinchcast.solvers.plan import Plan
from pinchcast.solvers.warm_starts.base import TINY, Original, Simpler, WarmStart, with_users
from pinchcast.solvers.warm_starts.objectives import least_power

# More iterations for γ and a finer tolerance on ln γ hit the illumination better, but each is a whole search.
_MOST_ITERATIONS, _TOLERANCE = 8, 0.001
_PHASES = np.exp(2j * np.pi * np.arange(8) / 8)  # at which a target's own beam may be added to a group's
_LEAST_SINR = 1e-9


class NoTargets(WarmStart):
    """The same built-in objective without the targets."""

    def applies(self, plan: Plan) -> bool:
        return plan.unsupported == "targets" and plan.objective.form is not None

    def problems(self, original: Original) -> Iterator[Simpler]:
        objective = dataclasses.replace(original.layout.objective, constrained=False)
        free = original.changed(objective, targets=0, illumination_dbm=None)
        yield free.replace(layout=free.layout.without_targets(), receivers=np.arange(free.layout.listeners))


class TargetsAsUsers(WarmStart):
    """Each target joins the group of its nearest user. In a last problem, each has a message of its own."""

    def applies(self, plan: Plan) -> bool:
        return plan.unsupported == "targets"

    def problems(self, original: Original) -> Iterator[Simpler]:
        system, form = original.system, original.layout.objective.form
        if isinstance(form, LeastPower):  # γ is given
            sinr, iterations = float(sinr_for(np.max(form.rate))), 1
        else:
            sinr = float(in_turns(np.maximum(original.user_snr, TINY)))
            iterations = 1 if system.divided else _MOST_ITERATIONS
            if form and (free := next(NoTargets().problems(original))).layout.objective.is_least_rate:
                sinr = _least_sinr(original, free)
        for number in range(iterations):  # each has its own random numbers, so they also serve as restarts
            simpler = _as_users(original, sinr, own_messages=False)
            reseeded = dataclasses.replace(simpler.layout, seed=simpler.layout.seed + number)
            yield (simpler := simpler.replace(layout=reseeded))
            if simpler.layout.objective.is_least_rate:
                sinr, before = _least_sinr(original, simpler), sinr
                if system.illumination_dbm is None or abs(sinr - before) <= _TOLERANCE * before:
                    break
        if system.targets <= original.snr.shape[1] and system.combining == "multiplex":
            yield _as_users(original, sinr, own_messages=True)


def _least_sinr(original: Original, simpler: Simpler) -> float:
    """γ in the design of a max-min problem. A problem that was solved before is not solved again."""
    design, channel = original.solve(simpler)
    (least_rate,) = merits_of(simpler.system, simpler.layout, channel[:, simpler.receivers], design)
    return float(sinr_for(least_rate))


def _as_users(original: Original, sinr: float, own_messages: bool) -> Simpler:
    """The problem of the users and the targets, without eavesdroppers. ``sinr`` is the guess for γ."""
    system, layout = original.system, original.layout
    K, G, T, groups = layout.users.shape[1], system.G, system.targets, layout.labels[0]
    rows = np.r_[:K, layout.listeners : layout.listeners + T]
    everyone = dataclasses.replace(layout.receivers, groups=None).only(rows[None])
    form, noise_dbm, beams = layout.objective.form, everyone.noise_dbm.copy(), np.eye(G, dtype=complex)
    objective = least_power(float(np.max(form.rate))) if isinstance(form, LeastPower) else Objective()
    if system.illumination_dbm is not None:
        noise_dbm[0, K:] = system.illumination_dbm - 10 * np.log10(max(sinr, _LEAST_SINR))
    if own_messages:  # the targets' beams are then added to one group's beam, or spread over all of them
        hosts, joined = (*beams, beams.sum(axis=0) / G**0.5), G + np.arange(T)
        mixes = np.array([[*beams, *[phase * host] * T] for phase in _PHASES for host in hosts])
    else:
        distances = np.linalg.norm(everyone.users[0, K:, None] - everyone.users[0, :K], axis=-1)
        joined, mixes = groups[distances.argmin(axis=1)], beams[None]
    messages = mixes.shape[1]
    labels = np.append(groups, joined)[None] if messages > 1 else None
    served = dataclasses.replace(everyone, noise_dbm=noise_dbm, groups=labels, objective=objective)
    return Simpler(with_users(system, K + T, messages), served, rows, mixes)

"""Warm starts for sensing targets: leave them out, or treat each as one more user.

There are K users in G groups and T targets, each of which must receive a given power, its illumination. A
max-min design gives all users about the same SINR γ. So a target that is treated as a user with the noise
power (illumination)/γ receives about its illumination. γ is found by a fixed-point iteration, unless the
objective is the least power, whose target rate gives γ.

``plan.unsupported`` names the part of a problem that the compiled searches cannot handle. The ``form`` of an
objective says which built-in one it is, and is None for a user's own function.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from pinchcast.model.chain import merits_of
from pinchcast.model.objective import LeastPower, MaxMin, Objective
from pinchcast.model.rate import harmonic_sum, sinr_for
from pinchcast.solvers.general.score import TINY
from pinchcast.solvers.plan import Plan
from pinchcast.solvers.warm_starts.base import Original, Simpler, WarmStart, with_users
from pinchcast.solvers.warm_starts.objectives import least_power

# More iterations for γ and a lower relative tolerance hit the illumination better, but each is a search.
_MOST_ITERATIONS, _TOLERANCE = 8, 0.001
_PHASES = np.exp(2j * np.pi * np.arange(8) / 8)  # at which a target's own beam may be added to a group's
_LEAST_SINR = 1e-9


class NoTargets(WarmStart):
    """The same built-in objective without the targets."""

    def applies(self, plan: Plan) -> bool:
        return plan.unsupported == "targets" and plan.objective.form is not None

    def problems(self, original: Original) -> Iterator[Simpler]:
        objective = dataclasses.replace(original.layout.objective, constrained=False)
        plain = original.changed(objective, targets=0, illumination_dbm=None)
        layout = plain.layout.without_targets()
        yield plain.replace(layout=layout, receivers=np.arange(layout.listeners))


class TargetsAsUsers(WarmStart):
    """Each target joins its nearest user's group. Then, if the RF chains allow, each gets its own beam."""

    def applies(self, plan: Plan) -> bool:
        return plan.unsupported == "targets"

    def problems(self, original: Original) -> Iterator[Simpler]:
        system, form = original.system, original.layout.objective.form
        if isinstance(form, LeastPower):  # γ is given
            sinr, iterations = float(sinr_for(np.max(form.rate))), 1
        else:
            sinr = float(harmonic_sum(np.maximum(original.user_snr, TINY)))  # without interference
            iterations = 1 if system.divided else _MOST_ITERATIONS  # a search for waveguide division is slow
            if form == MaxMin():
                sinr = _least_sinr(original, next(NoTargets().problems(original)))
        for number in range(iterations):  # each has its own random numbers, so they also serve as restarts
            simpler = _as_users(original, sinr, own_messages=False)
            reseeded = dataclasses.replace(simpler.layout, seed=simpler.layout.seed + number)
            yield (simpler := simpler.replace(layout=reseeded))
            if simpler.layout.objective.is_least_rate:
                sinr, before = _least_sinr(original, simpler), sinr
                if system.illumination_dbm is None or abs(sinr - before) <= _TOLERANCE * before:
                    break
        rf_chains = original.snr.shape[1]
        if system.targets <= rf_chains and system.combining == "multiplex":
            yield _as_users(original, sinr, own_messages=True)


def _least_sinr(original: Original, simpler: Simpler) -> float:
    """γ in the design of a max-min problem. ``original.solve`` remembers what it has solved before."""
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
    if own_messages:
        # A mix (G + T, G) turns the G + T beams into the groups' G. Each group keeps its own beam. The
        # targets' beams are added, at some phase, to one group's beam or to all of them.
        receiving_beams, target_groups = (*beams, beams.sum(axis=0) / G**0.5), G + np.arange(T)
        added = [np.tile(phase * each, (T, 1)) for phase in _PHASES for each in receiving_beams]
        mixes = np.array([np.vstack([beams, each]) for each in added])
    else:
        distances = np.linalg.norm(everyone.users[0, K:, None] - everyone.users[0, :K], axis=-1)
        target_groups, mixes = groups[distances.argmin(axis=1)], beams[None]
    messages = mixes.shape[1]
    labels = np.append(groups, target_groups)[None] if messages > 1 else None
    served = dataclasses.replace(everyone, noise_dbm=noise_dbm, groups=labels, objective=objective)
    return Simpler(with_users(system, K + T, messages), served, rows, mixes)

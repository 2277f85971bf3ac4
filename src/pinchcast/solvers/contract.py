"""What a plugged-in algorithm or baseline is given, and what it returns."""

from __future__ import annotations  # so that help() prints ArrayLike, and not its long definition

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.errors import UsageError
from pinchcast.model.chain import at_least_power, completed, for_each_design, merits_of, outcome_of
from pinchcast.model.channel import Fixed, Pinched, channel_of, true_terms, with_shares
from pinchcast.model.design_view import behind_beams
from pinchcast.model.designs import Antennas, Design, Designs, Stop, Variables, no_positions
from pinchcast.model.feasibility import points_fault
from pinchcast.model.objective import Objective
from pinchcast.model.outcome import Outcome
from pinchcast.model.rate import rate
from pinchcast.model.system import POSITION_TOLERANCE, System
from pinchcast.model.traits import Traits, with_traits
from pinchcast.model.uncertainty import Draws
from pinchcast.model.users import Errors, Layouts, given_layouts
from pinchcast.model.variables.declared import by_name
from pinchcast.settings import finite_array
from pinchcast.solvers import arguments
from pinchcast.solvers.plan import plan_for
from pinchcast.solvers.shared.starts import random_starts
from pinchcast.solvers.shared.under_errors import merits_on, rates_in

__all__ = ["Antennas", "Design", "Designs", "Problem", "Stop", "Traits", "random_starts", "with_traits"]


@dataclass(frozen=True)
class Problem:
    """One layout of users, as your own algorithm or baseline is given it.

    The methods use the true channel, or line of sight under ``csi=los`` and ``csi=statistical``. Those that
    sample use draws of what is unknown, but never the draws that score the design. They raise a
    ``UsageError`` for an argument of the wrong shape.
    One row of positions stands for the same row on every waveguide.

    Over a band of S subcarriers, ``terms``, ``channel`` and the start are the carrier's. ``band_channel``,
    ``rate``, ``value`` and ``best_beamformer`` are the band's. A beamformer is (S, M), or one (M,) for all.

    Attributes:
        system: The ``System``.
        users: (K, 2) x and y of each user in metres.
        noise: (K,) each user's noise power in watts.
        start_positions: (M, N) in metres: the random start on the grid that ``ao`` and ``mm`` also get.
        start_beamformer: (M,), or (M, B) for several beams, in √W: the beamformer of that start.
        rng: This layout's own generator. Results that use other random numbers cannot be reproduced.
        source: For pinchcast's own use: the layout with its channel, groups and errors.
        consulted: For pinchcast's own use: it records whether the plug-in has read the errors.

    Example:
        >>> import pinchcast
        >>> def above_users(problem):
        ...     positions = [problem.users[:, 0]]
        ...     return pinchcast.Design(positions, problem.best_beamformer(positions))
        >>> pinchcast.solve(pinchcast.System(M=1, N=2), [(4, 1), (20, -2)], above_users).positions.tolist()
        [[4.0, 20.0]]
    """

    system: System
    users: np.ndarray
    noise: np.ndarray
    start_positions: np.ndarray
    start_beamformer: np.ndarray
    rng: np.random.Generator
    source: Layouts | None = field(default=None, repr=False)
    consulted: set[str] = field(default_factory=set, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.system.link == "uplink" and len(self.users) != self.system.K:  # G must follow the users
            object.__setattr__(self, "system", dataclasses.replace(self.system, K=len(self.users), G=1))

    @property
    def groups(self) -> np.ndarray:
        """Each user's group, from 0; shape (K,)."""
        return self._layout().labels[0].copy()

    @property
    def eavesdroppers(self) -> np.ndarray:
        """x and y of each eavesdropper in metres; shape (E, 2)."""
        return self._layout().points[0, len(self.users) : self._layout().listeners, :2].copy()

    @property
    def targets(self) -> np.ndarray:
        """x and y of each target in metres; shape (T, 2)."""
        return self._layout().points[0, self._layout().listeners :, :2].copy()

    @property
    def heights(self) -> np.ndarray:
        """The heights of the users, then the eavesdroppers and the targets, in metres; shape (K + E + T,)."""
        return self._layout().points[0, :, 2].copy()

    @property
    def objective(self) -> Objective:
        """The job's objective, with its ``name``, ``label``, ``unit`` and ``lower_is_better``."""
        return self._layout().objective

    @property
    def errors(self) -> Errors:
        """The job's errors: the standard deviations ``position`` and ``user`` in metres, and ``channel``.

        Its field ``robust`` says whether the design should allow for them. ``statistical`` says whether the
        channel's draw is unknown, and ``outage_limit`` is that key.
        """
        self.consulted.add("errors")
        return self._layout().errors

    def terms(self, x: ArrayLike) -> np.ndarray:
        """What an antenna at each x would add to the channel H[k, m].

        Args:
            x: (P,) positions in metres for all waveguides, or (M, P) for each of them. An antenna radiates
                1/N of its waveguide's power. Only if x is a whole placement (M, N), each antenna gets the
                fraction that ``system.radiation`` gives to its rank along the waveguide.

        Returns:
            (K, M, P) complex amplitude gains. They are 0 where x lies outside a segmented waveguide.
        """
        system, given = self.system.at_carrier, finite_array("x", x, float)
        if not given.ndim or given.shape[:-1] not in ((), (1,), (system.M,)):
            raise UsageError(f"x has shape {given.shape}: give (P,), or (M, P) = ({system.M}, P).")
        layout, points = self._layout(), np.broadcast_to(given, (system.M, given.shape[-1]))
        terms = true_terms(system, layout, layout.users[None], points[None, None])[0, 0]
        if system.in_a_row:
            middles = (system.starts + system.length / 2)[:, None]
            terms *= np.abs(points - middles) <= system.length / 2 + POSITION_TOLERANCE
        return with_shares(system, terms, points) if given.shape == (system.M, system.N) else terms

    def channel(self, positions: ArrayLike, shares: ArrayLike | None = None) -> np.ndarray:
        """The channel H from the waveguides' feeds to the users.

        Args:
            positions: (..., M, N) x of each antenna in metres, for one placement or a batch.
            shares: (..., M, N) as in ``Design``.

        Returns:
            (..., K, M) complex amplitude gains. With one group, user k's SNR is |H[k] @ w|² / noise[k].
        """
        return self._pinched_channel(self.system.at_carrier, self._layout(), positions, shares)

    def channel_at(self, points: ArrayLike) -> np.ndarray:
        """The channel from fixed antennas to the users, for a baseline with its own beamformer.

        Args:
            points: (P, 3) x, y and height of each antenna in metres.

        Returns:
            (K, P) complex amplitude gains at the carrier. User k receives H[k] @ w.
        """
        return self._fixed_channel(points)[: len(self.users)]

    def best_powers(self, points: ArrayLike, beamformer: ArrayLike) -> np.ndarray:
        """Keep the directions of a fixed array's beams, and optimise their powers for the job's objective.

        Args:
            points: (P, 3) x, y and height of each antenna in metres.
            beamformer: (P,) or (P, B) in √W. If no exact method applies, a search starts from its powers.

        Returns:
            The beamformer with the best powers, in the same shape.
        """
        from pinchcast.solvers.shared.beamforming import best_powers

        system, channel = self.system.with_plain_waveguides.at_carrier, self._fixed_channel(points)
        w, size, count = finite_array("beamformer", beamformer, complex), channel.shape[1], system.beam_count
        if w.shape != (shape := system.beamformer_shape(size)) or not w.any(axis=0).all():
            raise UsageError(f"beamformer has shape {w.shape}: give {shape}, with no empty beam.")
        norms = np.linalg.norm(w.reshape(size, -1), axis=0)
        directions = w.reshape(size, -1) / norms
        # Each direction acts as an input that carries one beam, as a waveguide does under division.
        inputs = Fixed(np.zeros((1, count, 3)), count, divided=True)
        amplitudes = np.diag(norms * np.sqrt(system.power) / np.linalg.norm(norms)).astype(complex)
        start = Variables(no_positions(1)[0], system.beamformer_of(amplitudes))
        array = Fixed(np.array(points, float)[None], size)
        objective = behind_beams(self.objective, channel, directions)
        layout = dataclasses.replace(self._layout(), given=array, objective=objective)
        best = best_powers(plan_for(system, objective, inputs), layout, channel @ directions, start)
        return system.beamformer_of(directions @ best.beams(system))

    def _fixed_channel(self, points: ArrayLike) -> np.ndarray:
        """The channel (K + E + T, P) of fixed antennas."""
        points = finite_array("points", points, float)
        if fault := points_fault(points, self.heights.max()):
            raise UsageError(f"The fixed array that you passed has {fault}.")
        array = Fixed(points[None], chains=len(points))
        return channel_of(self.system.at_carrier, self._layout().receivers, array)[0]

    def band_channel(self, positions: ArrayLike) -> np.ndarray:
        """The channel H on each subcarrier, from the lowest. Without a band, the only one is the carrier.

        Args:
            positions: (..., M, N) x of each antenna in metres, for one placement or a batch.

        Returns:
            (..., S, K, M) complex amplitude gains. ``system.subcarrier_offsets_mhz`` has the frequencies.
        """
        channel = self._pinched_channel(self.system, self._layout(), positions)
        return channel if self.system.has_band else channel[..., None, :, :]

    def rate(
        self,
        positions: ArrayLike,
        beamformer: ArrayLike | None = None,
        decoding_order: ArrayLike | None = None,
        shares: ArrayLike | None = None,
        user_powers: ArrayLike | None = None,
        variables: Mapping[str, ArrayLike] | None = None,
    ) -> Any:
        """The multicast rate, which is the least of the users' rates.

        Args:
            positions: (..., M, N) x of each antenna in metres, for one placement or a batch.
            beamformer: (M,) or (M, G) in √W for all placements, or one for each of them. By default, each
                placement gets its ``best_beamformer``.
            decoding_order: (G,) as in ``Design``.
            shares: (..., M, N) as in ``Design``.
            user_powers: (..., K) as in ``Design``. Without them and a beamformer, they are optimised.
            variables: Each (..., size), as in ``Design``. The same holds for them.

        Returns:
            The rate in bit/s/Hz: a float for one placement, or the shape (...) for a batch.
        """
        optional = {"decoding_order": decoding_order, "shares": shares, "user_powers": user_powers}
        channel, design = self._design(positions, beamformer, variables=variables, **optional)
        rates = outcome_of(self.system, self._layout(), channel, design).rates.min(axis=-1)
        return rates if rates.ndim else float(rates)

    def value(
        self,
        positions: ArrayLike,
        beamformer: ArrayLike | None = None,
        decoding_order: ArrayLike | None = None,
        shares: ArrayLike | None = None,
        user_powers: ArrayLike | None = None,
        variables: Mapping[str, ArrayLike] | None = None,
    ) -> Any:
        """The job's objective. For the default objective, it is the same as ``rate``.

        Args:
            positions: (..., M, N) x of each antenna in metres, for one placement or a batch.
            beamformer: As for ``rate``. For the least power only its directions count: it is scaled until
                the target rate is just reached.
            decoding_order: (G,) as in ``Design``.
            shares: (..., M, N) as in ``Design``.
            user_powers: (..., K) as in ``Design``. Without them and a beamformer, they are optimised.
            variables: Each (..., size), as in ``Design``. The same holds for them.

        Returns:
            The value in the objective's unit: a float, or the shape (...) for a batch. An infeasible design
            has −inf, or +inf if ``objective.lower_is_better``.
        """
        optional = {"decoding_order": decoding_order, "shares": shares, "user_powers": user_powers}
        channel, design = self._design(positions, beamformer, variables=variables, **optional)
        merits = merits_of(self.system, self._layout(), channel, design)
        return self.objective.sign * (merits if merits.ndim else float(merits))

    def outcome(self, positions: ArrayLike, beamformer: ArrayLike | None = None, **optional: Any) -> Outcome:
        """What the objective sees of a design, also of an infeasible one.

        Args:
            positions: (..., M, N) x of each antenna in metres, for one placement or a batch.
            beamformer: As for ``value``.
            **optional: The other arguments of ``value``, by name.

        Returns:
            The ``Outcome``, with the rates, the power, the illumination and the design.
        """
        system, layout = self.system, self._layout()
        channel, design = self._design(positions, beamformer, **optional)
        reading = dataclasses.replace(layout.objective, reads_design=True)
        shown = dataclasses.replace(layout, objective=reading)
        return outcome_of(system, shown, channel, at_least_power(system, layout, channel, design))

    def margins(
        self, positions: ArrayLike, beamformer: ArrayLike | None = None, **optional: Any
    ) -> np.ndarray:
        """The slack of each constraint. A design is feasible if all are at least 0.

        First come the objective's constraints: a plug-in's own margins, or each group's rate less its
        ``objective.floor`` or ``objective.rate``. Then comes each target's power above ``illumination_dbm``,
        in dB. The limits on the positions and on Pt are not among them.

        Args:
            positions: (..., M, N) x of each antenna in metres, for one placement or a batch.
            beamformer: As for ``value``.
            **optional: The other arguments of ``value``, by name.

        Returns:
            (..., C) for C constraints. C is 0 if there are none.
        """
        return self.objective.slacks(self.outcome(positions, beamformer, **optional))

    def value_if_promising(self, positions: ArrayLike, to_beat: ArrayLike) -> np.ndarray:
        """The same as ``value(positions)``, but quicker, for a search that keeps only improvements.

        A placement is skipped if it could not beat ``to_beat`` even with a beam for each user.

        Args:
            positions: (..., M, N) x of each antenna in metres, for one placement or a batch.
            to_beat: A value in the objective's unit for all placements, or (...) for each of them.

        Returns:
            (...) values. A skipped placement has that of an infeasible design.
        """
        system, objective, channel = self.system, self.objective, self._to_receivers(positions)
        batch, bar = self._batch(channel), finite_array("to_beat", to_beat, float, finite=False)
        if bar.shape not in ((), batch):
            raise UsageError(f"to_beat has shape {bar.shape}: give one value, or {batch} for the placements.")
        values, promising = np.full(batch, -objective.sign * np.inf), np.ones(batch, bool)
        if objective.form and not system.has_access_rule:
            gains = (np.abs(channel[..., : len(self.users), :]) ** 2).sum(axis=-1) / self.noise
            least_gain = system.across_band(gains, -2).min(axis=-1)
            bound = objective.form.at_rate(system, rate(system.power * least_gain))
            promising = ~(objective.sign * bound <= objective.sign * bar)  # NaN is no bound
        if promising.any():
            values[promising] = self.value(arguments.placements(system, positions)[promising])
        return values

    def best_beamformer(self, positions: ArrayLike, shares: ArrayLike | None = None) -> np.ndarray:
        """Optimise the beamformer for the job's objective, within the power and the ``combining``.

        Args:
            positions: (..., M, N) x of each antenna in metres, for one placement or a batch.
            shares: (..., M, N) as in ``Design``.

        Returns:
            (..., M) complex weights in √W, or (..., M, G) for several groups.
        """
        return self._design(positions, None, shares=shares)[1].beamformer

    def best_user_powers(self, positions: ArrayLike) -> np.ndarray:
        """Optimise the users' powers for the job's objective. It needs ``power_control``.

        Args:
            positions: (..., M, N) x of each antenna in metres, for one placement or a batch.

        Returns:
            (..., K) in watts.
        """
        if not self.system.power_control:
            raise UsageError("best_user_powers needs link=uplink and power_control=true.")
        return np.asarray(self._design(positions, None)[1].user_powers)

    def best_design(self, positions: ArrayLike, shares: ArrayLike | None = None) -> Design:
        """Optimise everything but the antennas: the beamformer, and any other variables of the design.

        In an uplink with cancellation at the full power, the other methods decode the strongest user first.
        This one finds the best order, as the built-in algorithms do.

        Args:
            positions: (M, N) x of each antenna in metres, for one placement.
            shares: (M, N) as in ``Design``.

        Returns:
            The ``Design``, which an algorithm can return as it is.
        """
        x, channel = arguments.placements(self.system, positions), self._to_receivers(positions, shares)
        if batch := self._batch(channel):
            raise UsageError(f"best_design takes one placement, not a batch {batch}: call it once for each.")
        best = self._best(channel, x, None if shares is None else np.asarray(shares, float))
        fields: dict[str, Any] = vars(best) | {"positions": x.copy(), "shares": shares}
        return Design(variables=by_name(self.system, fields.pop("declared")) or None, **fields)

    def _pinched_channel(
        self, system: System, layout: Layouts, positions: ArrayLike, shares: ArrayLike | None = None
    ) -> np.ndarray:
        """The channel from checked placements of any batch shape to the layout's users."""
        x = arguments.placements(self.system, positions)
        fractions = arguments.optional_variables(system, x.shape[:-2] or None, shares=shares).get("shares")
        if fractions is not None:
            x, fractions = np.broadcast_arrays(x, fractions)
            fractions = fractions.reshape(-1, system.M, system.N)
        channel = Pinched(x.reshape(-1, system.M, system.N), fractions).channels(system, layout)
        return channel.reshape(*x.shape[:-2], *channel.shape[1:])

    def _to_receivers(self, positions: ArrayLike, shares: ArrayLike | None = None) -> np.ndarray:
        return self._pinched_channel(self.system, self._layout().receivers, positions, shares)

    def _batch(self, channel: np.ndarray) -> tuple[int, ...]:
        """The leading axes of a channel, which count the placements."""
        return channel.shape[: -2 - len(self.system.band_shape)]

    def _design(
        self, positions: ArrayLike, beamformer: ArrayLike | None, **optional: Any
    ) -> tuple[np.ndarray, Variables]:
        """The checked arguments as a channel and a completed design."""
        system, layout = self.system, self._layout()
        channel = self._to_receivers(positions, optional.get("shares"))
        chosen = arguments.optional_variables(system, None, **optional)
        x, has_choices = arguments.placements(system, positions), system.power_control or system.declared
        if beamformer is None and system.link == "uplink" and not has_choices:
            beamformer = np.ones(system.beamformer_shape(system.M))  # receive filters will replace it
        elif beamformer is None:
            best = self._best(channel, x, chosen.get("shares"))
            beamformer, chosen = best.beamformer, best.replace(decoding_order=None).optional() | chosen
        design = Variables(x, arguments.beamformers(system, beamformer, self._batch(channel)), **chosen)
        channel = for_each_design(channel, design)
        design = in_order_of_its_powers(system, layout, channel, design)
        return channel, completed(system, layout, channel, design)

    def _best(
        self, channel: np.ndarray, positions: np.ndarray, shares: np.ndarray | None = None
    ) -> Variables:
        """For the placements whose channel this is, the best beamformer and the other variables."""
        from pinchcast.solvers.shared.beamforming import optimised

        batch, antennas = self._batch(channel), positions.shape[-2:]
        flat = channel.reshape(-1, *channel.shape[len(batch) :])
        given = (each for each in (positions, shares) if each is not None)
        pinched = Pinched(*(np.broadcast_to(each, batch + antennas).reshape(-1, *antennas) for each in given))
        found = optimised(self.system, self._layout(), pinched, flat, np.ones(len(flat), np.uint64)).designs
        return Variables.of(found)[np.arange(len(flat)).reshape(batch)]

    def sample_errors(self, count: int, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Sample the errors. The draws are the same at each call, and are never those that score the design.

        Args:
            count: The number of draws.
            first: The number of the first draw. Raise it to get new draws.

        Returns:
            The users' true positions (count, K, 2) and the antennas' shifts (count, M, N), in metres.
        """
        system, draws = self.system, self._draws(count, first)
        users = np.broadcast_to(draws.users[0, :, : len(self.users), :2], (len(draws), *self.users.shape))
        shifts = np.zeros((len(draws), system.M, system.N)) if draws.shifts is None else draws.shifts[0]
        return users.copy(), shifts

    def sample_channels(
        self, positions: ArrayLike, count: int = 100, first: int = 0, shares: ArrayLike | None = None
    ) -> np.ndarray:
        """The true channel H in each draw of all errors, and under ``csi=statistical`` of the channel model.

        Args:
            positions: (M, N) the intended x of each antenna in metres.
            count: The number of draws.
            first: The number of the first draw.
            shares: (M, N) as in ``Design``.

        Returns:
            (count, K + E + T, M) complex amplitude gains: to the users, the eavesdroppers and the targets.
        """
        design = self._one_design(positions, self.start_beamformer, shares=shares)
        return np.vstack(list(self._draws(count, first).channels(design[None].pinched)))

    def sample_values(
        self, positions: ArrayLike, beamformer: ArrayLike, count: int = 100, first: int = 0, **optional: Any
    ) -> np.ndarray:
        """The job's objective for one design in each of the draws of ``sample_channels``.

        Args:
            positions: (M, N) the intended x of each antenna in metres.
            beamformer: (M,) or (M, G) in √W. For the least power, it is scaled in each draw.
            count: The number of draws.
            first: The number of the first draw.
            **optional: As for ``sample_rates``.

        Returns:
            (count,) values, which are infinitely bad where the design is infeasible.
        """
        design = self._one_design(positions, beamformer, **optional)
        return self.objective.sign * merits_on(self._draws(count, first), design[None].pinched, design)

    def sample_rates(
        self, positions: ArrayLike, beamformer: ArrayLike, count: int = 100, first: int = 0, **optional: Any
    ) -> np.ndarray:
        """The multicast rate of one design in each of the draws of ``sample_channels``.

        Args:
            positions: (M, N) the intended x of each antenna in metres.
            beamformer: (M,) or (M, G) in √W.
            count: The number of draws.
            first: The number of the first draw.
            **optional: ``decoding_order``, ``shares``, ``user_powers`` and ``variables``, as in ``Design``.

        Returns:
            (count,) rates in bit/s/Hz.
        """
        design = self._one_design(positions, beamformer, **optional)
        return rates_in(self._draws(count, first), design[None].pinched, design)

    def _draws(self, count: int, first: int) -> Draws:
        self.consulted.add("errors")
        return Draws(self.system, self._layout(), arguments.draw_numbers(count, first))

    def _one_design(self, positions: ArrayLike, beamformer: ArrayLike, **optional: Any) -> Variables:
        x = arguments.placements(self.system, positions)
        w = arguments.beamformers(self.system, beamformer, ())
        if x.ndim > 2 or w.shape != self.system.beamformer_shape(self.system.M):
            raise UsageError(
                f"positions has shape {x.shape} and beamformer {w.shape}, but sampling takes one design: "
                "call it once for each design."
            )
        arguments.optional_variables(self.system, (), **optional)  # refuses a batch of them
        return self._design(x, w, **optional)[1].sorted()

    def _layout(self) -> Layouts:
        if self.source is None:
            system = self.system
            if len(self.users) != system.K:
                system = dataclasses.replace(system, K=len(self.users), noise_dbm=0)
            return given_layouts(system, self.users, 10 * np.log10(self.noise) + 30)
        layout = self.source  # the plug-in may have changed its copies of the users and the noise
        if not np.array_equal(self.users, layout.users[0, :, :2]):
            users = np.hstack([self.users, layout.users[0, :, 2:]]) if self.system.user_height else self.users
            layout = dataclasses.replace(layout, users=users[None])
        if not np.array_equal(self.noise, layout.noise[0]):
            layout = dataclasses.replace(layout, noise_dbm=10 * np.log10(self.noise)[None] + 30)
        return layout


def in_order_of_its_powers(
    system: System, layout: Layouts, channel: np.ndarray, design: Variables
) -> Variables:
    """One layout's designs (...) for channels (..., K, n), with the best order for their users' powers.

    Powers suit only some orders. So this is the default of a design that gives powers, but no decoding order.
    """
    if system.access != "noma" or design.user_powers is None or design.decoding_order is not None:
        return design
    from pinchcast.solvers.exact.cancellation import best_order

    batch = np.broadcast_shapes(channel.shape[:-2], design.user_powers.shape[:-1])
    channels, orders = np.broadcast_to(channel, batch + channel.shape[-2:]), np.zeros((*batch, system.G), int)
    designs = design.for_batch(system, batch)
    for at in np.ndindex(batch):
        orders[at] = best_order(system, layout, channels[at], designs[at]).decoding_order
    return design.replace(decoding_order=orders)

"""What an objective sees of a batch of designs: their rates, their power and their hardware."""

import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.rate import least_in_groups
from pinchcast.model.system import System

if TYPE_CHECKING:
    from pinchcast.model.design_view import DesignView
    from pinchcast.model.users import Layouts

RATES, POWERS = ("rates", "group_rates", "leak_rates"), ("power", "illumination", "user_powers")
OF_EACH_DESIGN = (*RATES, *POWERS, "antennas")  # the fields of an Outcome that have the batch's axes
WHEN_EMPTY = (
    "outcome.illumination is empty without targets, leak_rates without eavesdroppers, and user_powers "
    "without link=uplink."
)
_OF_A_SHOWN_DESIGN = ("positions", "points", "beamformer", "radiated", "channel")


@dataclass(frozen=True)
class Outcome:
    """What your own objective is given: a batch of trial designs for one layout. Rates are in bit/s/Hz.

    The function returns one value for each design, of shape (...). Higher is better, unless
    ``with_traits(lower_is_better=True)`` says otherwise. For constraints, return a ``Constrained``. An
    infinitely bad value also marks an infeasible design.

    With ``with_traits(reads_design=True)``, it may also read ``positions``, ``points``, ``beamformer``,
    ``radiated`` and ``channel``.

    Attributes:
        rates: (..., K) each user's rate.
        group_rates: (..., G) the least rate in each group. A search may smooth this minimum.
        leak_rates: (..., E) the rate at which each eavesdropper hears the message.
        power: (...) the transmit power in watts; in the uplink, that of all users together.
        system: The ``System``.
        users: (K, 2) x and y of each user in metres.
        groups: (K,) each user's group, from 0.
        illumination: (..., T) the power that reaches each target, in watts.
        user_powers: (..., K) each user's transmit power in the uplink, in watts; (..., 0) on the downlink.
        rf_chains: The number of RF chains of the scheme that is scored, be it PASS or a baseline.
        antennas: (...) how many of its antennas are on.
        receivers: (K + E + T, 3) x, y and height of the users, the eavesdroppers and the targets, in metres.
        design: For pinchcast's own use: what the properties read.

    Example:
        >>> import pinchcast
        >>> def efficiency(outcome):
        ...     return outcome.group_rates.sum(axis=-1) / (outcome.power + 0.01)
        >>> system = pinchcast.System(M=1, N=2, L=50, Pt_dbm=30)
        >>> plan = pinchcast.solve(system, [(4.0, 1.0)], "ao", objective=efficiency)
        >>> bool(abs(plan.beamformer[0]) ** 2 < 0.01 * system.power)
        True
    """

    rates: np.ndarray
    group_rates: np.ndarray
    leak_rates: np.ndarray
    power: np.ndarray
    system: System
    users: np.ndarray
    groups: np.ndarray
    illumination: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0))
    user_powers: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0))
    rf_chains: int = 0
    antennas: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(()))
    receivers: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, 3)))
    design: "DesignView | None" = dataclasses.field(default=None, repr=False)

    @property
    def targets(self) -> np.ndarray:
        """x and y of each target in metres; shape (T, 2)."""
        return self.receivers[len(self.receivers) - self.system.targets :, :2]

    @property
    def variables(self) -> dict[str, np.ndarray]:
        """The variables that the objective or the access scheme declares, each (..., size), by name."""
        return self.design.variables(self.power.shape) if self.design else {}

    @property
    def positions(self) -> Any:
        """x (..., M, N) of each antenna in metres, sorted along each waveguide; None for a fixed array."""
        return self._of_design("positions")

    @property
    def points(self) -> np.ndarray:
        """x, y and height (..., P, 3) of every antenna in metres, for PASS and for a fixed array."""
        return self._of_design("points")

    @property
    def beamformer(self) -> np.ndarray:
        """The weights (..., n), or (..., n, B) for several beams, in √W. n counts waveguides or antennas."""
        return self._of_design("beamformer")

    @property
    def radiated(self) -> np.ndarray:
        """The complex amplitude (..., P) or (..., P, B) that each of the ``points`` sends, in √W."""
        return self._of_design("radiated")

    @property
    def channel(self) -> np.ndarray:
        """H (..., K + E + T, n). The users, the eavesdroppers and the targets receive H @ beamformer."""
        return self._of_design("channel")

    def __dir__(self) -> list[str]:
        """The names that can be read, so that a debugger can list every value."""
        hidden = () if self._shows_design() else _OF_A_SHOWN_DESIGN
        return [name for name in object.__dir__(self) if name not in hidden]

    def _shows_design(self) -> bool:
        return self.design is not None and "channel" in self.design.arrays

    def _of_design(self, name: str) -> Any:
        if not (self.design and self._shows_design()):
            raise UsageError(
                f"outcome.{name} is only for an objective that asks for it: "
                "put @pinchcast.with_traits(reads_design=True) above the function."
            )
        return self.design.read(name, self.power.shape)

    def part(self, designs: slice, **replaced: Any) -> "Outcome":
        """A view of some designs of the batch, with any fields ``replaced``."""
        own = {key: getattr(self, key)[designs] for key in OF_EACH_DESIGN if key not in replaced}
        own["design"] = self.design and self.design.part(designs)
        return Outcome(**vars(self) | own | replaced)

    def of_layout(self, r: int) -> "Outcome":
        """Layout r's batch of one design, if the first axis of every field counts layouts."""
        design = slice(r, r + 1)
        return self.part(design, users=self.users[r], groups=self.groups[r], receivers=self.receivers[r])


def outcome_at(
    system: System,
    layouts: "Layouts",
    rates: np.ndarray,
    power: np.ndarray | float,
    p: float = math.inf,
    **fields: Any,
) -> Outcome:
    """The outcome of rates (..., K + E) that no design need have. p is the soft-min exponent.

    Unless other ``fields`` are given, there are no targets, all antennas are on, and users send alike.
    """
    K, groups, batch = layouts.users.shape[1], layouts.batched(layouts.labels), rates.shape[:-1]
    power = np.full(batch, power)
    chains, antennas = (layouts.given and layouts.given.hardware) or _hardware(system)
    senders = K if system.link == "uplink" else 0
    return Outcome(
        rates=rates[..., :K],
        group_rates=least_in_groups(rates[..., :K], groups, system.G, p),
        leak_rates=rates[..., K:],
        power=power,
        system=system,
        users=layouts.batched(layouts.users)[..., :2],
        groups=groups,
        illumination=fields.get("illumination", np.zeros((*batch, 0))),
        user_powers=np.full((*batch, senders), fields.get("user_powers", power[..., None] / K)),
        rf_chains=chains,
        antennas=np.full(batch, fields.get("antennas", antennas)),
        receivers=layouts.batched(layouts.points),
        design=fields.get("design"),
    )


def outcome_in_slots(system: System, layout: "Layouts", rates: np.ndarray, sent: np.ndarray) -> Outcome:
    """The same under time division. ``sent`` (..., J) is each slot's power, as a mean over all the time."""
    fields = {"user_powers": sent} if system.link == "uplink" else {}
    return outcome_at(system, layout, rates, sent.sum(axis=-1), math.inf, **fields)


def full_power(system: System) -> float:
    """The most that an outcome's ``power`` can be, in watts."""
    return system.power * (system.K if system.link == "uplink" else 1)


def _hardware(system: System) -> tuple[int, int]:
    """The RF chains of PASS, and the antennas on the waveguides that are fed."""
    chains = system.M if system.allowed_beamformers is None else 1
    return chains, system.N * (1 if system.combining == "select" else system.M)

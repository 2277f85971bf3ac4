"""The plan: the one place that says which search and which beamforming method solve a problem.

The general search (``general/``) solves every problem that the model can score. The other methods are fast
paths to compiled routines, the kernels (``fast/``), which the plan chooses where one exists. For given
antennas, an exact method (``exact/``) comes before both. Each warm start (``warm_starts/``) reads the plan to
see whether it applies.

There are K users in G groups, and W is the beamformer. The ``form`` of an objective says which built-in one
it is, and is None for a user's own function (a plug-in).
"""

import enum
from dataclasses import dataclass
from typing import Any

from pinchcast.model.access import access_of
from pinchcast.model.channel import Fixed, Transmitter
from pinchcast.model.objective import LeastPower, MaxMin, Objective, WeightedSum
from pinchcast.model.system import System
from pinchcast.model.users import Layouts


class Search(enum.Enum):
    """What places the antennas."""

    ONE_STREAM = "the kernels for the least SNR of one message"
    WEIGHTED = "the kernels for weighted rates"
    BAND = "the kernel for clusters of antennas, whose delays suit a band"
    GENERAL = "the general search"


class Beamformer(enum.Enum):
    """What finds W for antennas that stay where they are."""

    MAX_MIN = "the kernels for the least SINR, with a bound from the semidefinite relaxation"
    WEIGHTED = "the kernels' gradient method for any objective"
    BAND = "the kernel for the least mean rate over the subcarriers"
    FILTERS = "the model's own receive filters"
    GENERAL = "the general search"


class Exact(enum.Enum):
    """The exact method for antennas that stay where they are. It is tried before the ``Beamformer``."""

    POWERS = "power control or water-filling, for beams whose directions are known"
    DUALITY = "uplink-downlink duality, for one user in each group"
    RELAXATION = "the semidefinite relaxation, for several groups or for targets"
    ORDER = "the uplink's best decoding order"
    ORDER_AND_POWERS = "the uplink's best decoding order, with the best powers"


def general_keys(system: System) -> dict[str, Any]:
    """The keys whose values only the general search serves, in the order in which warm starts drop them."""
    is_general = {
        "radiation": system.chooses_shares,
        "power_control": system.power_control,
        "access": system.has_access_rule,
        "illumination_dbm": system.illumination_dbm is not None,
        "combining": system.divided,
    }
    keys = {key: getattr(system, key) for key in is_general if is_general[key]}
    return keys | {"variables": ",".join(dict(system.declared))} if system.declared else keys


@dataclass(frozen=True)
class Plan:
    """How one problem is solved. Build it with ``plan_for``."""

    system: System
    objective: Objective
    given: Transmitter | None  # the antennas, unless they are still to be placed on the waveguides
    fast_paths: bool

    @property
    def is_divided(self) -> bool:
        """Whether each input carries one beam of its own, so that only their powers are free."""
        return self.given.is_divided(self.system) if self.given else self.system.divided

    @property
    def is_digital(self) -> bool:
        """Whether the hardware can form any beamformer."""
        if isinstance(self.given, Fixed):
            return self.given.chains == self.given.points.shape[1] and not self.given.divided
        return not self.system.restricts_beamformer

    @property
    def has_dual_uplink(self) -> bool:
        """Whether this is unicast with free beams, whose SINRs are those of an uplink with the same power."""
        system, has_free_beams = self.system, self.is_digital or isinstance(self.given, Fixed)
        is_unicast = (system.link, system.access) == ("downlink", "sdma") and system.G == system.K > 1
        needs_other_beams = self.is_divided or self.depends_on_targets or self.objective.reads_design
        return is_unicast and has_free_beams and not needs_other_beams

    @property
    def has_constraints(self) -> bool:
        """Whether there are target rates, minimum rates, an illumination or a plug-in's own constraints."""
        form = self.objective.form
        return self.objective.constrained or isinstance(form, LeastPower) or bool(getattr(form, "floor", 0))

    @property
    def depends_on_eavesdroppers(self) -> bool:
        """Whether they can change the objective. A plug-in may read anything."""
        form = self.objective.form
        return form is None or (isinstance(form, WeightedSum) and form.secret)

    @property
    def depends_on_targets(self) -> bool:
        """Whether they can change the objective or its constraints."""
        is_plug_in = self.objective.form is None
        return self.system.illumination_dbm is not None or (self.system.targets > 0 and is_plug_in)

    @property
    def depends_on_design(self) -> bool:
        """Whether a plug-in reads more than the rates and the powers: the design, or its own variables."""
        return self.objective.reads_design or bool(self.system.declared)

    @property
    def unsupported(self) -> str | None:
        """The first part of the problem that no kernel knows, by its key; None if there is no such part.

        The warm starts drop that part. The plans of their simpler problems then drop the next.
        """
        form, keys = self.objective.form, general_keys(self.system)
        is_present = {
            "radiation": "radiation" in keys and self.given is None,  # given antennas keep their shares
            "power_control": "power_control" in keys,
            "access": "access" in keys,
            "targets": self.depends_on_targets,
            "combining": "combining" in keys,
            "design": self.depends_on_design,
            "objective.rate": isinstance(form, LeastPower) and isinstance(form.rate, tuple),
            "objective.floor": isinstance(form, WeightedSum) and isinstance(form.floor, tuple),
            "margins": self.objective.constrained,
        }
        return next((part for part in is_present if is_present[part]), None)

    @property
    def is_one_stream(self) -> bool:
        """Whether the objective only grows with the least SNR of one message, as in the paper."""
        return self.system.G == 1 and not (self.depends_on_eavesdroppers or self.unsupported)

    @property
    def search(self) -> Search:
        """What places the antennas."""
        if self.system.has_band and not self.unsupported:
            return Search.BAND
        if self.unsupported or not self.fast_paths:
            return Search.GENERAL
        return Search.ONE_STREAM if self.is_one_stream else Search.WEIGHTED

    @property
    def beamformer(self) -> Beamformer:
        """What finds W for antennas that stay where they are."""
        system, form, given, search = self.system, self.objective.form, self.given, self.search
        if search is not Search.WEIGHTED:
            return Beamformer.MAX_MIN if search is Search.ONE_STREAM else Beamformer[search.name]
        if not access_of(system).directions:
            return Beamformer.FILTERS
        if not isinstance(given, Fixed) and system.allowed_beamformers is not None:
            return Beamformer.GENERAL
        if system.access == "sdma" and isinstance(form, MaxMin):
            return Beamformer.MAX_MIN
        return Beamformer.WEIGHTED

    @property
    def exact(self) -> Exact | None:
        """The exact method for antennas that stay where they are; None if there is none."""
        system, form = self.system, self.objective.form
        has_sinr_targets = isinstance(form, MaxMin | LeastPower)
        if self.depends_on_design:
            return None
        if system.link == "uplink":
            cancels = system.access == "noma" and system.K > 1
            if system.power_control and has_sinr_targets:
                return Exact.ORDER_AND_POWERS if cancels else Exact.DUALITY
            return Exact.ORDER if cancels and not system.power_control else None
        if self.depends_on_eavesdroppers or not (self.is_digital or self.is_divided):
            return None
        is_sdma = not (system.superposed or system.has_access_rule)
        if self.depends_on_targets:
            return Exact.RELAXATION if is_sdma and has_sinr_targets else None
        if system.access == "oma" or (is_sdma and self.is_divided):
            return Exact.POWERS
        if not (is_sdma and has_sinr_targets) or system.G == 1:
            return None
        if system.G == system.K:
            return Exact.DUALITY
        return Exact.RELAXATION if isinstance(form, LeastPower) else None

    @property
    def certifies(self) -> bool:
        """Whether the beamformer comes with dual weights that bound the least rate."""
        return self.beamformer in (Beamformer.MAX_MIN, Beamformer.BAND)

    def relevant(self, layouts: Layouts) -> Layouts:
        """The layouts without the targets and the eavesdroppers, if they cannot change the objective."""
        if self.depends_on_targets:
            return layouts
        return layouts.without_targets() if self.depends_on_eavesdroppers else layouts.without_others()


def plan_for(
    system: System, objective: Objective, given: Transmitter | None = None, fast_paths: bool = True
) -> Plan:
    """The plan for the ``given`` antennas, or for antennas that are still to be placed on the waveguides."""
    system = system.with_plain_waveguides if isinstance(given, Fixed) else system
    return Plan(system, objective, given, fast_paths)

"""The one place that says how a problem is solved: by which search and beamformer, and from which starts.

The general search (``general/``) solves every problem that the model can score. Everything else here is a
fast path (``fast/``), which the plan chooses where one exists.
"""

import dataclasses
import enum
from dataclasses import dataclass

from pinchcast.model.access import access_of
from pinchcast.model.channel import Fixed, Transmitter
from pinchcast.model.objective import LeastPower, MaxMin, Objective, WeightedSum
from pinchcast.model.system import System
from pinchcast.model.users import Layouts

_GUESSES = 6  # of the users' SINR, which sets a target's noise; each follows from the design before it


class Search(enum.Enum):
    """What places the antennas."""

    ONE_MESSAGE = "the kernels for the least SNR of one message"
    WEIGHTED = "the kernels for weighted rates"
    BAND = "the kernel for clusters of antennas, whose delays suit a band"
    GENERAL = "the general search"


class Beamformer(enum.Enum):
    """What finds W for antennas that stay where they are."""

    MAX_MIN = "the kernels for the least SINR, with a bound from the semidefinite relaxation"
    WEIGHTED = "the kernels' gradient method for any objective"
    DUALITY = "the exact least power for unicast, by uplink-downlink duality"
    BAND = "the kernel for the least mean rate over the subcarriers"
    FILTERS = "the model's own receive filters"
    GENERAL = "the general search"


class Start(enum.Enum):
    """A simpler problem whose design is feasible here. ``shared/simpler.py`` builds it for a layout."""

    MAX_MIN = "the best least rate"
    FEWER_GROUPS = "the sum rate of as many groups as there are beams"
    LOWER_POWER = "the same problem at a lower power"
    PENALTIES = "a plug-in objective with penalties in place of its constraints"
    EQUAL_RATES = "one rate for all groups: the highest for the least power, and the lowest floor"
    PLAINER_SHARES = "switched antennas in place of adjustable ones, and all on in place of switched ones"
    FULL_POWER = "every user of the uplink at the full power"
    DOWNLINK = "the downlink, whose dual powers give the uplink the same SINRs"
    SDMA = "interference as noise, with any extra beams off"
    NOMA = "NOMA for two groups, whose first message moves to the extra beam"
    ONE_MESSAGE = "one beam for all users"
    NO_TARGETS = "the same problem without the targets"
    TARGETS_IN_GROUPS = "each target as one more user of the nearest group"
    TARGETS_ALONE = "each target as a user with its own message, whose beam then joins another"


@dataclass(frozen=True)
class Plan:
    """How one problem is solved. No result is below the design of one of its ``starts``."""

    search: Search
    beamformer: Beamformer
    starts: tuple[Start, ...]
    hears_eavesdroppers: bool  # whether they can change the objective
    hears_targets: bool = False  # likewise
    cools: bool = True  # whether the general search also anneals from random places, besides its starts

    @property
    def certifies(self) -> bool:
        """Whether the beamformer comes with dual weights that bound the least rate."""
        return self.beamformer in (Beamformer.MAX_MIN, Beamformer.BAND)

    def relevant(self, layouts: Layouts) -> Layouts:
        """The layouts without the last receivers, if they cannot change the objective."""
        if self.hears_targets:
            return layouts
        return layouts.without_targets() if self.hears_eavesdroppers else layouts.without_others()


def plan_for(
    system: System, objective: Objective, given: Transmitter | None = None, fast_paths: bool = True
) -> Plan:
    """The plan for the ``given`` antennas, or for antennas that are still to be placed on the waveguides."""
    form, system = objective.form, system.with_plain_waveguides if isinstance(given, Fixed) else system
    hears_eavesdroppers = form is None or (isinstance(form, WeightedSum) and form.secret)
    hears_targets = system.illumination_dbm is not None or (system.targets > 0 and form is None)
    general = Plan(Search.GENERAL, Beamformer.GENERAL, (), hears_eavesdroppers, hears_targets)
    if system.chooses_shares and given is None:
        return dataclasses.replace(
            general, starts=(Start.PLAINER_SHARES,), cools=system.radiation == "switched"
        )
    if beyond := _beyond_the_kernels(system, general, objective):
        return beyond
    plan = _with_kernels(system, objective, given, hears_eavesdroppers)
    return plan if fast_paths or system.has_band else dataclasses.replace(general, starts=plan.starts)


def _beyond_the_kernels(system: System, general: Plan, objective: Objective) -> Plan | None:
    """The plan for a problem that no kernel knows.

    Its starts drop the first part that the kernels lack. Their own plans then drop the next.
    """
    form = objective.form
    if system.power_control:
        return dataclasses.replace(general, starts=(Start.FULL_POWER, *[Start.DOWNLINK] * bool(form)))
    if system.has_access_rule:
        helps = {
            Start.SDMA: True,
            Start.NOMA: system.G == 2 < system.beam_count,
            Start.ONE_MESSAGE: system.G > 1 and not system.divided,
            Start.LOWER_POWER: not (objective.constrained or isinstance(form, LeastPower)),
        }
        return dataclasses.replace(general, starts=tuple(start for start in helps if helps[start]))
    if general.hears_targets:
        in_groups = (Start.TARGETS_IN_GROUPS,) * (
            1 if isinstance(form, LeastPower) or system.divided else _GUESSES
        )
        starts = (Start.NO_TARGETS, *in_groups, Start.TARGETS_ALONE)
        return dataclasses.replace(general, starts=starts)
    if system.divided:
        return dataclasses.replace(
            general, starts=(Start.LOWER_POWER if form == MaxMin() else Start.MAX_MIN,)
        )
    if isinstance(form, LeastPower) and isinstance(form.rate, tuple):
        return dataclasses.replace(general, starts=(Start.EQUAL_RATES,))
    if isinstance(form, WeightedSum) and isinstance(form.floor, tuple):
        return dataclasses.replace(
            general, starts=(Start.EQUAL_RATES, Start.MAX_MIN, Start.PENALTIES), cools=False
        )
    if objective.constrained:
        starts = (Start.MAX_MIN, *[Start.FEWER_GROUPS] * (system.link == "downlink"), Start.PENALTIES)
        return dataclasses.replace(general, starts=starts, cools=False)
    return None


def _with_kernels(
    system: System, objective: Objective, given: Transmitter | None, hears_eavesdroppers: bool
) -> Plan:
    form, directions = objective.form, access_of(system).directions
    # With one message, the other built-in objectives only grow with the least SNR.
    one_message = system.G == 1 and not hears_eavesdroppers
    own_beams = directions == system.G and (system.G == 1 or system.access == "sdma")
    digital = not isinstance(given, Fixed) or given.chains == given.points.shape[1]
    prescribed = not isinstance(given, Fixed) and system.allowed_beamformers is not None

    if system.has_band:
        search, beamformer = Search.BAND, Beamformer.BAND
    elif one_message:
        search, beamformer = Search.ONE_MESSAGE, Beamformer.MAX_MIN
    elif directions == 0:
        search, beamformer = Search.WEIGHTED, Beamformer.FILTERS
    elif prescribed:
        search, beamformer = Search.WEIGHTED, Beamformer.GENERAL
    elif own_beams and isinstance(form, MaxMin):
        search, beamformer = Search.WEIGHTED, Beamformer.MAX_MIN
    elif own_beams and isinstance(form, LeastPower) and system.G == system.K and digital:
        search, beamformer = Search.WEIGHTED, Beamformer.DUALITY
    else:
        search, beamformer = Search.WEIGHTED, Beamformer.WEIGHTED

    sums_groups = form is None or (isinstance(form, WeightedSum) and not form.secret)
    may_drop_groups = form is None or (isinstance(form, WeightedSum) and not form.floor)
    helps = {
        # For secrecy and the least power, max-min is a poor start that is not worth a whole search.
        Start.MAX_MIN: sums_groups or (given is not None and not isinstance(form, MaxMin)),
        Start.FEWER_GROUPS: may_drop_groups and directions > 0,
        Start.LOWER_POWER: not isinstance(form, LeastPower),
        Start.PENALTIES: form is None,
    }
    is_exact = given is not None and beamformer in (Beamformer.FILTERS, Beamformer.DUALITY)
    starts = () if one_message or is_exact else tuple(start for start in helps if helps[start])
    return Plan(search, beamformer, starts, hears_eavesdroppers)

"""One file for each access scheme: how the messages share the channel, and which rates follow."""

from pinchcast.model.access import oma, rsma
from pinchcast.model.access.by_rule import ByRule
from pinchcast.model.access.noma import Noma
from pinchcast.model.access.scheme import Access
from pinchcast.model.access.sdma import Sdma
from pinchcast.model.access.uplink import Uplink
from pinchcast.model.system import System

_RULES = {"rsma": rsma.rates, "oma": oma.rates}


def access_of(system: System) -> Access:
    """The scheme that the keys ``link`` and ``access`` name."""
    if system.link == "uplink":
        return Uplink(system)
    if system.has_access_rule:
        rule = _RULES[system.access] if isinstance(system.access, str) else system.access.rates
        return ByRule(system, rule)
    return Noma(system) if system.access == "noma" else Sdma(system)

"""One file for each access scheme: how the messages share the channel, and which rates follow."""

from pinchcast.model.access.noma import Noma
from pinchcast.model.access.scheme import Access
from pinchcast.model.access.sdma import Sdma
from pinchcast.model.access.uplink import Uplink
from pinchcast.model.system import System


def access_of(system: System) -> Access:
    """The scheme that the keys ``link`` and ``access`` name."""
    if system.link == "uplink":
        return Uplink(system)
    return Noma(system) if system.access == "noma" else Sdma(system)

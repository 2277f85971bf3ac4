"""The paper's four fixed arrays, and which of them go with which system."""

from collections.abc import Sequence
from dataclasses import dataclass

from pinchcast.errors import UsageError
from pinchcast.model.system import System
from pinchcast.settings import suggest

NAMES = ("conventional", "analog", "massive", "hybrid")


@dataclass(frozen=True)
class Array:
    """A λ/2 line of antennas; each RF chain drives an equal run of adjacent ones through phase shifters."""

    antennas: int
    chains: int

    @property
    def digital(self) -> bool:
        """Whether every antenna has its own chain."""
        return self.antennas == self.chains


def array_for(name: str, system: System) -> Array:
    """The array that the paper gives a baseline."""
    M, N = system.M, system.N
    size = N if M == 1 else M
    arrays = (Array(size, size), Array(N, 1), Array(M * N, M * N), Array(M * N, M))
    return arrays[NAMES.index(name)]


def choose(names: str | Sequence[str], system: System) -> tuple[str, ...]:
    """Resolve ``all``, ``none``, a name or a list of names into baselines in a fixed order."""
    chosen: set[str] = set()
    for name in [names] if isinstance(names, str) else names:
        if name == "all":
            chosen |= {"conventional", "analog"} if system.M == 1 else {"conventional", "massive", "hybrid"}
        elif name == "analog" and system.M > 1:
            raise UsageError(
                f"baseline=analog has one RF chain, but M={system.M}: set M=1, or use baseline=hybrid."
            )
        elif name in NAMES:
            chosen.add(name)
        elif name != "none":
            raise UsageError(f"baseline={name} is unknown. {suggest(str(name), ('all', 'none', *NAMES))}")
    return tuple(name for name in NAMES if name in chosen)

"""Multicast over pinching-antenna systems.

>>> import pinchcast
>>> system = pinchcast.System(M=1, N=8, K=2)
>>> plan = pinchcast.solve(system, [(4.0, 1.0), (20.0, -2.0)], algo="ao")
>>> results = pinchcast.simulate(system, algo="ao", realizations=4)

Names are imported on first use. ``solve`` and ``simulate`` import neither Hydra nor MLflow.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pinchcast import bundled as bundled  # it notes the time, before any other source is read
from pinchcast.errors import PinchcastError, UsageError

if TYPE_CHECKING:
    from pinchcast.api import Solution, load, run, simulate, solve, sweep
    from pinchcast.model.access.scheme import Reception
    from pinchcast.model.designs import Antennas, Design, Stop
    from pinchcast.model.domains import Bounded, Fractions
    from pinchcast.model.links import Links
    from pinchcast.model.objective import Constrained
    from pinchcast.model.outcome import Outcome
    from pinchcast.model.results import Results
    from pinchcast.model.system import System
    from pinchcast.model.traits import with_traits
    from pinchcast.report.plot import plot
    from pinchcast.solvers.contract import Problem

__all__ = [
    "Antennas", "Bounded", "Constrained", "Design", "Fractions", "Links", "Outcome", "PinchcastError",
    "Problem", "Reception", "Results", "Solution", "Stop", "System", "UsageError", "load", "plot", "run",
    "simulate", "solve", "sweep", "with_traits",
]  # fmt: skip
_MODULES = ("channels", "physics")
_HOMES = {
    "Antennas": "model.designs",
    "Bounded": "model.domains",
    "Fractions": "model.domains",
    "Constrained": "model.objective",
    "Reception": "model.access.scheme",
    "Design": "model.designs",
    "Links": "model.links",
    "Outcome": "model.outcome",
    "with_traits": "model.traits",
    "Problem": "solvers.contract",
    "Results": "model.results",
    "Stop": "model.designs",
    "System": "model.system",
    "plot": "report.plot",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":  # as a variable of this module, it would enter the hash of a notebook's plug-in
        return importlib.import_module("pinchcast.config.fingerprint.provenance").code_version()
    if name in _MODULES:
        return importlib.import_module(f"pinchcast.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'pinchcast' has no attribute {name!r}")
    return getattr(importlib.import_module(f"pinchcast.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_MODULES, "__version__"]

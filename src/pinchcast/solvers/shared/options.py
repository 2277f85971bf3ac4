"""The options and the traits that the two alternating algorithms, ``ao`` and ``mm``, have in common.

The trait ``work`` estimates the running time. One sweep scores L grid points for each of the M·N antennas and
each of the K users, so the time grows with their product. With CVXPY, the calls of that solver dominate.
"""

from typing import Annotated, Any, Literal

from pinchcast.settings import Range

MaxIterations = Annotated[int, Range(1, 10_000)]
Tolerance = Annotated[float, Range(0, 1)]
TransmitSolver = Literal["compiled", "cvxpy"]

TRAITS: dict[str, Any] = {
    "batched": True,
    "releases_gil": lambda options: options["solver"] == "compiled",
    "work": lambda system, options: (
        20.0 * system.M * system.N * system.K * system.L if options["solver"] == "compiled" else 1e8
    ),
}

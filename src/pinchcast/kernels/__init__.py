"""Compiled loops, shared by the solvers, the baselines and the bounds. Importing one imports numba."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:  # so that an algorithm can name its steps through this light package
    from pinchcast.kernels import interference, objective, scan, steps, table

__all__ = ["interference", "objective", "scan", "steps", "table"]

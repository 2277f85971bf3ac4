"""The fixed arrays' beamformers against independent solutions, or oracles, of drawn problems.

An oracle's value belongs to a feasible design, so pinchcast must reach it. To add a kind of problem, write a
function in ``kinds.py`` that draws a ``Case``, and list it with its oracle in ``KINDS``.
``python -m benchmarks.oracles --help`` shows how to draw other problems.
"""

from benchmarks.oracles.runner import oracles

__all__ = ["oracles"]

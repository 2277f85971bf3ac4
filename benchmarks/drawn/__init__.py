"""What must hold for every scheme, checked at settings drawn from the whole range of the keys.

To add a check, write a function in ``checks.py`` that yields comparisons for one ``Setting``, and list it in
``CHECKS``. ``python -m benchmarks.drawn --help`` shows how to draw other settings, or to spend less time.
"""

from benchmarks.drawn.runner import drawn

__all__ = ["drawn"]

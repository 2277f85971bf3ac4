"""Python runs this first in each process that the tests start, because its folder is on their PYTHONPATH.

Those processes are short, and would spend much of their time on garbage collection: while they import the
large libraries, and when they exit.
"""

import atexit
import gc

gc.set_threshold(100_000)  # not imported from pinchcast, because some tests check what a process imports
atexit.register(gc.freeze)

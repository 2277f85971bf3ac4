"""The errors that pinchcast reports without a traceback."""


class PinchcastError(Exception):
    """Something went wrong that the message explains. The command exits 1."""


class UsageError(PinchcastError, ValueError):
    """A mistake in the input. The message names the key, its value and what to do. The command exits 2."""


class InfeasibleDesign(PinchcastError):
    """A solver returned a design that breaks a constraint of the problem."""


class ClusterError(PinchcastError):
    """The Dask scheduler cannot be reached, or SLURM gives no workers, so no further job can run."""


class StoreError(PinchcastError):
    """The store cannot be reached, read or written."""


class DamagedRun(StoreError):
    """An artifact of a stored run is missing, or is not what was written."""

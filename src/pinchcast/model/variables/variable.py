"""What a design variable must declare. The pipeline and the general search loop over these declarations."""

import abc

import numpy as np

from pinchcast.model.system import System


class Variable(abc.ABC):
    """Something that a design chooses beside the positions and the beamformer, in some systems only.

    Its values have leading axes (...) for a batch of designs. Where a method is told that the power is not
    ``limited``, the objective is the least power, so Pt is no upper limit.
    """

    name: str  # of its field in a design, in the results and in an export
    csv_stem: str  # of its columns in a CSV file
    axes: str  # the names of its own axes, such as "M, N"
    requires: str  # the keys under which it applies, for a message
    dtype: type = float
    per_antenna = False  # if it is true, the values change the channel, and are sorted with the positions

    @abc.abstractmethod
    def applies(self, system: System) -> bool:
        """Whether the designs of this system have it."""

    @abc.abstractmethod
    def value_fault(self, system: System, values: np.ndarray, limited: bool) -> str | None:
        """Say what is wrong with values of the right shape; None if nothing is."""

    def default(self, system: System, positions: np.ndarray, channel: np.ndarray) -> np.ndarray | None:
        """Its values for a design that gives none. None leaves them to the access scheme."""
        return None

    def is_derived(self, system: System) -> bool:
        """Whether a search gives it its default anew at each step, and does not hold its values."""
        return False

    def outcome_fields(self, system: System, values: np.ndarray, w: np.ndarray) -> dict[str, np.ndarray]:
        """The fields of an ``Outcome`` that it decides with the beamformer w. Their axes may broadcast."""
        return {}

    def bounds(self, system: System, values: np.ndarray, limited: bool) -> np.ndarray:
        """The lowest and the highest ``step`` (size, 2) from one design. A discrete variable has no rows."""
        return np.zeros((0, 2))

    def step(self, system: System, values: np.ndarray, steps: np.ndarray, limited: bool) -> np.ndarray:
        """The valid values (S, ...) that steps (S, size) lead to. A step of zero changes nothing."""
        raise NotImplementedError

    def random(self, system: System, rng: np.random.Generator) -> np.ndarray | None:
        """Its values in a random start of a multi-start search. None stands for the default."""
        return None

    def fault(
        self, system: System, values: np.ndarray, limited: bool, batch: tuple[int, ...] | None
    ) -> str | None:
        """Say what is wrong with any values for one design or a ``batch``. A batch of None allows any."""
        shape = tuple(getattr(system, axis) for axis in self.axes.split(", "))
        if not self.applies(system):
            return f"it has {self.name}, which needs {self.requires}"
        leading = values.shape[: -len(shape)] if batch is None else batch
        if values.shape not in (shape, (*leading, *shape)):
            return f"the shape of {self.name} is {values.shape}, not ({self.axes}) = {shape}"
        return self.value_fault(system, values, limited)

"""Numerical failures. One of them must not end a job, so a search goes on with the designs that it has."""

import numpy as np

from pinchcast.model.designs import AnyDesigns, Designs


class Fallbacks:
    """A context manager that ends its block at a numerical failure, and counts that."""

    def __init__(self) -> None:
        self.count = 0

    def __enter__(self) -> None:
        """The same object serves any number of blocks."""

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        has_failed = isinstance(error, np.linalg.LinAlgError | FloatingPointError)
        self.count += has_failed
        return has_failed

    def added_to(self, designs: Designs) -> Designs:
        """The designs, with these fallbacks added to their own."""
        return designs.replace(fallbacks=designs.fallbacks + self.count)


def require_finite(design: AnyDesigns) -> AnyDesigns:
    """The design itself. If it holds NaN or infinity, that is a numerical failure."""
    if not all(np.isfinite(each).all() for each in (design.beamformer, *design.optional().values())):
        raise FloatingPointError("A search has reached a design that holds NaN or infinity.")
    return design

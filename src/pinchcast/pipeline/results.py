"""The released path of ``pinchcast.model.results``, which pickled results name."""

from pinchcast.model.results import ArrayScores, Results, Scores

__all__ = ["ArrayScores", "Results", "Scores"]

"""The steps that several algorithms and baselines have in common."""

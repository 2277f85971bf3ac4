"""The general search. It only asks the model for scores, so it serves any access scheme and objective.

``search.py`` places the antennas, and ``multi_start.py`` finds W for given antennas. Both use the gradient
method in ``gradient.py``. ``settings.py`` has their tuned values.
"""

"""The general search. It only asks the model for scores, so it serves any access scheme and objective."""

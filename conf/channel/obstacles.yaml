# Upright cylinders, given or random, that add their loss.
_target_: pinchcast.channels.obstacles.factor
cylinders: null  # [[x, y, radius, height, loss_db], ...]; null draws the next two for each layout
shelves: 2
people: 6

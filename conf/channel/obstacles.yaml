# Upright cylinders, given or random, that add their loss.
_target_: pinchcast.channels.obstacles.factor
cylinders: null  # [[x, y, radius, height, loss_db], ...]; null samples shelves and people for each layout
shelves: 2  # number of random shelves
people: 6  # number of random people

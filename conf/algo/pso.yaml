# Particle swarm optimisation, off the grid: the field's usual yardstick.
_target_: pinchcast.solvers.pso.solve
particles: 50
iterations: 200

# Particle swarm optimisation, off the grid: the field's usual yardstick.
_target_: pinchcast.solvers.pso.solve
particles: 50
iterations: 200
first_inertia: 0.5
last_inertia: 0.1
cognitive: 1.5
social: 1.5
max_speed: 0.02  # as a share of the waveguide's length

# Particle swarm optimisation, off the grid: the field's usual yardstick.
_target_: pinchcast.solvers.pso.solve
particles: 50
iterations: 200
first_inertia: 0.8
last_inertia: 0.6
cognitive: 0.1
social: 1.7
max_speed: 0.02  # as a share of the waveguide's length

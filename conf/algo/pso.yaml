# Particle swarm optimisation, with continuous positions: a common benchmark.
_target_: pinchcast.solvers.pso.solve
particles: 50
iterations: 200
first_inertia: 0.8
last_inertia: 0.6
cognitive: 0.1
social: 1.7
max_speed: 0.02  # as a fraction of the waveguide's length

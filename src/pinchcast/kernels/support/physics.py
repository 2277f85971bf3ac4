"""The model's line-of-sight functions, compiled."""

from pinchcast.kernels.support.jit import kernel
from pinchcast.model import propagation

distance = kernel(propagation.distance)
direction = kernel(propagation.direction)
guided_length = kernel(propagation.guided_length)
path = kernel(propagation.path)
path_derivative = kernel(propagation.path_derivative)
guide_loss = kernel(propagation.guide_loss)
spread = kernel(propagation.spread)

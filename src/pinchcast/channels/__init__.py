"""One file for each channel model: a function from ``Links`` to the factor on each free-space term.

Your own channel may call these functions and multiply their results. Each takes its random numbers from
``links.rng``, so two calls give independent draws.

>>> import pinchcast
>>> from pinchcast import channels
>>> def shadowed_fading(links):
...     return channels.obstacles.factor(links, people=10) * channels.rician.factor(links, k_db=5)
>>> pinchcast.solve(pinchcast.System(M=1, N=2), [(4.0, 1.0)], "ao", channel=shadowed_fading).rate > 0
True
"""

from pinchcast.channels import blockage, los, obstacles, rician

__all__ = ["blockage", "los", "obstacles", "rician"]

"""One file for each objective: a function from an ``Outcome`` to one value for each design.

They are written as a plug-in is. Their trait ``form`` also tells the kernels what they compute.
"""

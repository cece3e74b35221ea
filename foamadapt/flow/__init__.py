"""Solving the flow: linear solvers, and the equations of each backend."""

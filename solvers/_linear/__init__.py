"""Iterative linear solvers, and the solve of one Newton-type system."""

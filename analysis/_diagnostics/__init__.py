"""Rounding error made visible: in a formula, and in a NumPy function."""

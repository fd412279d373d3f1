"""Arithmetic on Python integers and mpmath: exact inputs, and the engine for the widest formats."""

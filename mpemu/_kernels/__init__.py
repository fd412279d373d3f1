"""Compiled code. Importing anything here imports Numba.

`native`, `nearest`, `double` and `quad` each hold `ScalarOps`, and `loops` and `elimination` hold
loops that take any of those modules. A format is a run-time value to them all.
"""

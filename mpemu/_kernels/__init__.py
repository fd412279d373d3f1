"""Compiled code. Importing anything here imports Numba.

`native`, `short`, `double` and `quad` each hold the same scalar operations, and `loops` and
`elimination` hold loops that take any of those modules. A format is a run-time value to them all.
"""

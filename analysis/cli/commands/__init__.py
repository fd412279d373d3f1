"""One module for each command, named as the command is.

A module defines `command`, a typer function, and may define click's `CONTEXT_SETTINGS`. A
parameter whose type is a dataclass stands for that class's fields (see `cli._options`). Numba,
sympy, matplotlib and the solvers are imported inside the function, to keep ``--help`` quick.
"""

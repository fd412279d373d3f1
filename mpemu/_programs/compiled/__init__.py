"""Scalar loops, compiled by Numba: ``emulate(f, precision, compile=True)``.

Compiled code does the common cases itself, on the scalar kernels. For any other it asks the runtime
of the uncompiled program, which has the same random stream. So the two give the same bits.
"""

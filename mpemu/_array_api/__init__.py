"""The Array API standard, through which SciPy and other libraries compute in a format."""

from mpemu._array_api import namespace  # noqa: F401

"""NumPy's functions on emulated arrays. Each module registers its own in `_dispatch`."""

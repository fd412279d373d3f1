"""Data files as tables of exact numbers. `reader.read_table` is the way in."""

"""`trace`: a NumPy function run in a format, with a more precise shadow of every value."""

"""A start for a fit, found from the formula and the data alone."""

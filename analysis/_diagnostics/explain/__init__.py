"""`explain`: what each rounding in a formula does to its result."""

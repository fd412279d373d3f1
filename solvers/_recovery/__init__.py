"""Ways to go on after a termination. Each returns the point to start again from, or None."""

"""Ways to go on after a termination. Each moves the history to a new start, and says if it did."""

"""When a run is over, and what to say about it."""

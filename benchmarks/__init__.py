"""mpemu beside its peers, in one process. Run ``python -m benchmarks`` from the repository."""

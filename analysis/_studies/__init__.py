"""Many runs at once: sweeps, and the reproduction of the thesis."""

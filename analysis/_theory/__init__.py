"""What the error analysis says of a problem and a run, measured by an exact reference."""

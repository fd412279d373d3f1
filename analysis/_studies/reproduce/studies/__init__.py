"""One function for each study. Its docstring is the set-up that the page shows."""

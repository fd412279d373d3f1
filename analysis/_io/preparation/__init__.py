"""From a table and the user's choices to what a solver takes: a fit, or features and labels."""

"""A finished run, told for people and for programs: in a terminal, a figure, a page or JSON."""

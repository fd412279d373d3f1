"""A problem's f, g, H and minimiser, at a precision well beyond that of any run."""

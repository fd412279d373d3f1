"""The experiments of G. Carrino's thesis, made again, with each claim beside its measurement."""

"""Ordinary Python programs, rewritten so that they compute in a format."""

"""Proof, by interval arithmetic, of a minimiser and of the neighbourhood the theorems need."""

from mpemu.analysis._certificate.record import Certificate
from mpemu.analysis._certificate.statement import certify

__all__ = ["Certificate", "certify"]

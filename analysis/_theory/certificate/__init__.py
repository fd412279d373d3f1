"""Proof, by interval arithmetic, of a minimiser and of the neighbourhood the theorems need."""

from mpemu.analysis._theory.certificate.record import Certificate
from mpemu.analysis._theory.certificate.statement import certify

__all__ = ["Certificate", "certify"]

"""The cheapest precisions that give the digits wanted."""

from mpemu.analysis._theory.advice.record import Advice
from mpemu.analysis._theory.advice.search import advise

__all__ = ["Advice", "advise"]

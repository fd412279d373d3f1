"""Grids of validated runs: their axes, their workers, their file of rows, and their figures."""

from mpemu.analysis._studies.sweep.record import Sweep, load_sweep
from mpemu.analysis._studies.sweep.schedule import sweep

__all__ = ["Sweep", "load_sweep", "sweep"]

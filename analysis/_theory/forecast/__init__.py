"""The error to expect in each parameter, from one backward sweep over the gradient's operations."""

from mpemu.analysis._theory.forecast.forecaster import forecast
from mpemu.analysis._theory.forecast.record import Forecast

__all__ = ["Forecast", "forecast"]

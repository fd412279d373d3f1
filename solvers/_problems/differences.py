"""Derivatives of users' functions by central differences."""

from collections.abc import Callable

import numpy as np

from mpemu import Array

ArrayFunction = Callable[[Array], Array]

# A magnitude between these is so near 1 that a step of either scale serves.
_SMALL, _LARGE = 1 / 4, 16
# A shorter step loses digits to rounding, so it has to be needed, and this many times smoother.
_CLEARLY_SMOOTHER = 4


def first_differences(function: ArrayFunction, x: Array) -> Array:
    """Differentiate a scalar or vector function by each entry of x, along a new last axis.

    Steps are about u^(1/3) of each parameter's scale, which balances truncation against rounding.
    """
    return _differences(function, x, _steps(function, x, x.format.t // 3))


def second_differences(function: ArrayFunction, x: Array) -> Array:
    """Return the Hessian of a scalar function, with steps of about u^(1/4) of each scale."""
    steps = _steps(function, x, x.format.t // 4)
    return _differences(lambda point: _differences(function, point, steps), x, steps)


def _differences(function: ArrayFunction, x: Array, steps: Array) -> Array:
    slopes = []
    for i in range(len(x)):
        above, below = _moved(x, i, steps[i]), _moved(x, i, -steps[i])
        # Dividing by the distance between the rounded points takes their rounding out of the error.
        slopes.append((function(above) - function(below)) / (above[i] - below[i]))
    return np.stack(slopes, axis=-1)


def _steps(function: ArrayFunction, x: Array, bits: int) -> Array:
    """Return 2^-bits times the scale of each parameter.

    A small parameter may be small by nature, or of order one and passing through zero. A large
    one may be large by nature, or a place far from the origin, such as the date of a short event.
    The scale is its magnitude or 1, whichever step the function looks smoother over.
    """
    unit = np.ldexp(x.arithmetic.ones(()), -max(1, bits))
    steps = np.where(x == 0, unit, np.abs(x) * unit)
    small, large = np.flatnonzero(steps < unit * _SMALL), np.flatnonzero(steps > unit * _LARGE)
    center = function(x) if small.size or large.size else x
    for i in small.tolist():
        own, standard = (_roughness(function, x, center, i, h) for h in (steps[i], unit))
        if standard < own or np.isnan(own):
            steps[i] = unit
    for i in large.tolist():
        own = _roughness(function, x, center, i, steps[i])
        if not own <= np.sqrt(unit):
            short = np.maximum(unit, 2 * np.spacing(abs(x[i])))
            if _roughness(function, x, center, i, short) < np.fmin(own, 1) / _CLEARLY_SMOOTHER:
                steps[i] = short
    return steps


def _roughness(function: ArrayFunction, x: Array, center: Array, i: int, step: Array) -> Array:
    """How far a parabola through three points misses a fourth, relative to the function's change.

    It is near 1 for a step so long that the function bends within it, or so short that rounding
    is all that changes, and NaN if nothing changes.
    """
    s = x.arithmetic.array("0.618")  # far from simple ratios, which rounded values could match
    above, below, inner = (function(_moved(x, i, h)) - center for h in (step, -step, s * step))
    s = (x[i] + s * step - x[i]) / step  # as far as x was really moved
    parabola = ((above - below) + (above + below) * s) * s / 2
    return np.abs(inner - parabola).max() / np.maximum(np.abs(above), np.abs(below)).max()


def _moved(x: Array, i: int, step: Array) -> Array:
    moved = x.copy()
    moved[i] = x[i] + step
    return moved

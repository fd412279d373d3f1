"""Problems given as Python functions on emulated arrays."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from mpemu import Arithmetic, Array
from mpemu._errors import InputError, UnsupportedError, switch
from mpemu._programs.on_demand import OnDemand
from mpemu._types import ArrayLike
from mpemu.solvers._magnitudes import FLOAT64_BITS
from mpemu.solvers._problems.base import LeastSquares, Problem
from mpemu.solvers._problems.differences import ArrayFunction, first_differences, second_differences
from mpemu.solvers._problems.parameters import PointLike, check_point, exact_start, parameter_names

UserFunction = Callable[..., ArrayLike]


class _Code(Problem):
    """A problem that a user's functions define."""

    def _define(
        self, names: int | Iterable[str], start: PointLike | None, **functions: UserFunction | None
    ) -> None:
        """Keep the functions that were given, of orders 0, 1 and 2; the first must be."""
        self.parameters = parameter_names(names)
        self.start = exact_start(start, self.parameters)
        self._given = {name: f for name, f in functions.items() if callable(f)}
        self._differenced = tuple(k for k, f in enumerate(functions.values()) if f is None)
        for order, (name, function) in enumerate(functions.items()):
            if name not in self._given and (function is not None or order == 0):
                raise InputError(f"{name} must be a function, not {function!r:.60}")

    @cached_property
    def _functions(self) -> dict[str, OnDemand]:
        return {name: OnDemand(function) for name, function in self._given.items()}

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_functions"}

    def _call(self, name: str, x: Array, shape: tuple[int | None, ...], *others: Array) -> Array:
        check_point(x, self.parameters)
        if self._black_box:
            result = self._given[name](*(np.array(argument) for argument in (x, *others)))
            return _shaped(result, name, shape, x)
        return _checked(self._functions[name], name, shape, x, *others)

    def _differences(self, order: int, function: ArrayFunction, x: Array) -> Array:
        """Differentiate once or twice. A black box would not notice steps finer than float64's."""
        seen = Arithmetic("fp64").array(x) if self._black_box and x.format.t > FLOAT64_BITS else x
        rule = first_differences if order == 1 else second_differences
        return rule(function, x) if seen is x else x.arithmetic.array(rule(function, seen))


class Function(_Code):
    """The function f given as Python code.

    Each function is handed an emulated vector x and must compute in its arithmetic, which NumPy
    code does by itself. Code that would leave it, through `math` or ``np.array([...])``, is run as
    by `emulate`. A derivative that is not given comes from central differences in that same
    arithmetic, which keep about two thirds of its digits, or half for second differences.

    Parameters
    ----------
    value : callable
        ``value(x)`` returns f(x).
    parameters : int or iterable of str
        The number of parameters, or their names.
    gradient, hessian : callable, optional
        They return an array or a list, of shape (n,) and (n, n).
    start : sequence or mapping, optional
        A default starting point.
    black_box : bool
        For float64 code that cannot be emulated. The functions are called with ndarrays, and their
        results are rounded into the arithmetic. The solver estimates their noise.
    """

    def __init__(
        self,
        value: UserFunction,
        parameters: int | Iterable[str],
        *,
        gradient: UserFunction | None = None,
        hessian: UserFunction | None = None,
        start: PointLike | None = None,
        black_box: bool = False,
    ) -> None:
        self._black_box = switch("black_box", black_box)
        self._define(parameters, start, value=value, gradient=gradient, hessian=hessian)

    def value(self, x: Array) -> Array:
        return self._call("value", x, ())

    def gradient(self, x: Array) -> Array:
        if "gradient" in self._given:
            return self._call("gradient", x, (len(self.parameters),))
        check_point(x, self.parameters)
        return self._differences(1, self.value, x)

    def hessian(self, x: Array) -> Array:
        if "hessian" in self._given:
            return self._call("hessian", x, (len(self.parameters),) * 2)
        check_point(x, self.parameters)
        if "gradient" in self._given:
            return _symmetrized(self._differences(1, self.gradient, x))
        return _symmetrized(self._differences(2, self.value, x))


class Residuals(_Code, LeastSquares):
    """The least-squares problem f = ½‖r(x)‖², with r given as Python code.

    The functions compute in the arithmetic of x, and missing derivatives come from central
    differences, as for `Function`.

    Parameters
    ----------
    residuals : callable
        ``residuals(x)`` returns the m residuals.
    parameters : int or iterable of str
        The number of parameters, or their names.
    jacobian : callable, optional
        ``jacobian(x)`` returns the m × n matrix J.
    curvature : callable, optional
        ``curvature(x, weights, rows)`` returns Σ_i weights[i] ∇²r_j with j = rows[i]. Without it
        GN_k saves no work, since differences evaluate every residual.
    start : sequence or mapping, optional
        A default starting point.
    black_box : bool
        For float64 code that cannot be emulated. The functions are called with ndarrays, and their
        results are rounded into the arithmetic. The solver estimates their noise.
    """

    def __init__(
        self,
        residuals: UserFunction,
        parameters: int | Iterable[str],
        *,
        jacobian: UserFunction | None = None,
        curvature: UserFunction | None = None,
        start: PointLike | None = None,
        black_box: bool = False,
    ) -> None:
        self._black_box = switch("black_box", black_box)
        self._define(parameters, start, residuals=residuals, jacobian=jacobian, curvature=curvature)

    def residuals(self, x: Array) -> Array:
        return self._call("residuals", x, (None,))

    def jacobian(self, x: Array) -> Array:
        check_point(x, self.parameters)
        if "jacobian" in self._given:
            return self._call("jacobian", x, (None, len(x)))
        return self._differences(1, self.residuals, x)

    def curvature(self, x: Array, weights: Array, rows: np.ndarray | None = None) -> Array:
        check_point(x, self.parameters)
        chosen = np.arange(len(weights)) if rows is None else rows
        if "curvature" in self._given:
            return self._call("curvature", x, x.shape * 2, weights, chosen)
        order, lower = (1, self.jacobian) if "jacobian" in self._given else (2, self.residuals)

        def weighted(p: Array) -> Array:
            return (
                weights if p.arithmetic == x.arithmetic else p.arithmetic.array(weights)
            ) @ lower(p)[chosen]

        return _symmetrized(self._differences(order, weighted, x))


def _checked(
    function: OnDemand, name: str, shape: tuple[int | None, ...], x: Array, *others: Array
) -> Array:
    """Call a user's function, and return an array like x; None in `shape` is any length."""

    def accepts(result: object) -> bool:
        # A matrix may well be constant. Any other plain result has left the emulation.
        if result is None or _holds_emulated(result):
            return True
        return len(shape) == 2 and _is_constant(function.function, x, *others)

    result = function(accepts, x, *others)
    if hasattr(result, "arithmetic") and result.arithmetic != x.arithmetic:
        raise UnsupportedError(
            f"the {name} function was called in {x.arithmetic.name} but returned "
            f"{result.arithmetic.name}; compute in x.arithmetic"
        )
    if function.is_emulated and not accepts(result):
        raise UnsupportedError(
            f"the {name} function returned plain numbers, so it did not compute in "
            f"{x.arithmetic.name}; define it in a file or a notebook, where it has a source "
            "that can be emulated, and use x.arithmetic.array(c) for a constant; or give "
            "black_box=True"
        )
    return _shaped(result, name, shape, x)


def _shaped(result: ArrayLike, name: str, shape: tuple[int | None, ...], x: Array) -> Array:
    if result is None:
        raise InputError(f"the {name} function returned nothing")
    array = Array(result, x.arithmetic)  # which refuses complex values
    lengths = zip(shape, array.shape, strict=False)
    if array.ndim != len(shape) or any(wanted not in (None, found) for wanted, found in lengths):
        expected = str(shape).replace("None", "m")
        raise InputError(f"the {name} function returned shape {array.shape}, not {expected}")
    return array


def _is_constant(function: UserFunction, *arguments: Array) -> bool:
    """Whether no value of the arguments reaches the result, as a NaN in their place would show."""
    unknown = [np.full_like(a, np.nan) if isinstance(a, Array) else a for a in arguments]
    with np.errstate(invalid="ignore"):
        return not np.isnan(np.asarray(function(*unknown), float)).any()


def _holds_emulated(result: object) -> bool:
    if isinstance(result, list | tuple):
        return any(map(_holds_emulated, result))
    if isinstance(result, np.ndarray) and result.dtype == object:
        return any(map(_holds_emulated, result.flat))
    return hasattr(result, "arithmetic")


def _symmetrized(matrix: Array) -> Array:
    return matrix / 2 + matrix.T / 2

"""Problems given as Python functions on emulated arrays."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial

import numpy as np

from mpemu import Arithmetic, Array
from mpemu._autodiff import Recording
from mpemu._errors import InputError, UnsupportedError, switch, unknown_name
from mpemu._programs.on_demand import OnDemand
from mpemu._types import ArrayLike
from mpemu.solvers._magnitudes import FLOAT64_BITS
from mpemu.solvers._problems.automatic import Automatic
from mpemu.solvers._problems.base import LeastSquares, Problem
from mpemu.solvers._problems.differences import ArrayFunction, first_differences, second_differences
from mpemu.solvers._problems.parameters import PointLike, check_point, exact_start, parameter_names

UserFunction = Callable[..., ArrayLike]
DERIVATIVES = ("automatic", "differences")


class _Code(Problem):
    """A problem that a user's functions define."""

    #: The names of the functions of orders 0, 1 and 2, which are those of their methods too.
    _NAMES: tuple[str, str, str]
    # The default is for problems that were pickled before there was a choice.
    _derivatives = "differences"

    def _define(
        self,
        names: int | Iterable[str],
        start: PointLike | None,
        derivatives: str,
        **functions: UserFunction | None,
    ) -> None:
        """Keep the functions that were given, of orders 0, 1 and 2; the first must be."""
        self.parameters = parameter_names(names)
        self.start = exact_start(start, self.parameters)
        self._given = {name: f for name, f in functions.items() if callable(f)}
        if derivatives not in DERIVATIVES:
            raise unknown_name("kind of derivatives", derivatives, DERIVATIVES)
        self._derivatives = derivatives
        for order, (name, function) in enumerate(functions.items()):
            if name not in self._given and (function is not None or order == 0):
                raise InputError(f"{name} must be a function, not {function!r:.60}")

    @cached_property
    def _functions(self) -> dict[str, OnDemand]:
        return {name: OnDemand(function) for name, function in self._given.items()}

    @cached_property
    def _automatic(self) -> dict[str, Automatic]:
        """The functions to differentiate: none if a subclass may have changed what they return."""
        names = self._NAMES[:2]
        is_own = all(getattr(self, name).__module__ == __name__ for name in names)
        if self._derivatives != "automatic" or self._black_box or not is_own:
            return {}
        given = (name for name in names if name in self._given)
        return {name: Automatic(name, self._functions[name], getattr(self, name)) for name in given}

    def clear_cache(self) -> None:
        for automatic in self._automatic.values():
            automatic.clear_cache()

    def __getstate__(self) -> dict[str, object]:
        return {k: x for k, x in vars(self).items() if k not in ("_functions", "_automatic")}

    @property
    def _source(self) -> str:
        """The function that missing derivatives are taken from."""
        return self._NAMES[self._NAMES[1] in self._given]

    @property
    def _differenced(self) -> tuple[int, ...]:  # type: ignore[override]
        if self._source in self._automatic and not self._automatic[self._source].fell_back:
            return ()
        return tuple(k for k, name in enumerate(self._NAMES) if name not in self._given)

    def _derivative(
        self, x: Array, sweep: Callable[[Recording], Array], differences: Callable[[], Array]
    ) -> Array:
        check_point(x, self.parameters)
        automatic = self._automatic.get(self._source)
        return automatic.derivative(x, sweep, differences) if automatic else differences()

    def _recorded_value(self, x: Array) -> Recording | None:
        automatic = self._automatic.get(self._NAMES[0])
        is_own = self.value.__module__ in (__name__, LeastSquares.__module__)
        recording = automatic.record(x) if automatic and is_own else None
        is_sum = recording is not None and isinstance(self, LeastSquares)
        return recording.half_squared_norm() if recording and is_sum else recording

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
    by `emulate`. A derivative that is not given comes from automatic differentiation in that same
    arithmetic, or with a warning from differences if the code does something that has no rule.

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
    derivatives : {"automatic", "differences"}
        Central differences keep about two thirds of the digits, and second differences half.
    black_box : bool
        For float64 code that cannot be emulated. The functions are called with ndarrays, and their
        results are rounded into the arithmetic. The solver estimates their noise.
    """

    _NAMES = "value", "gradient", "hessian"

    def __init__(
        self,
        value: UserFunction,
        parameters: int | Iterable[str],
        *,
        gradient: UserFunction | None = None,
        hessian: UserFunction | None = None,
        start: PointLike | None = None,
        derivatives: str = "automatic",
        black_box: bool = False,
    ) -> None:
        self._black_box = switch("black_box", black_box)
        self._define(
            parameters, start, derivatives, value=value, gradient=gradient, hessian=hessian
        )

    def value(self, x: Array) -> Array:
        return self._call("value", x, ())

    def gradient(self, x: Array) -> Array:
        if "gradient" in self._given:
            return self._call("gradient", x, (len(self.parameters),))
        return self._derivative(x, Recording.gradient, partial(self._differences, 1, self.value, x))

    def hessian(self, x: Array) -> Array:
        if "hessian" in self._given:
            return self._call("hessian", x, (len(self.parameters),) * 2)
        order, lower = (1, self.gradient) if "gradient" in self._given else (2, self.value)
        return self._derivative(
            x,
            lambda y: _symmetrized(y.jacobian()) if order == 1 else y.hessian(),
            lambda: _symmetrized(self._differences(order, lower, x)),
        )


class Residuals(_Code, LeastSquares):
    """The least-squares problem f = ½‖r(x)‖², with r given as Python code.

    The functions compute in the arithmetic of x, and missing derivatives are automatic, as
    for `Function`.

    Parameters
    ----------
    residuals : callable
        ``residuals(x)`` returns the m residuals.
    parameters : int or iterable of str
        The number of parameters, or their names.
    jacobian : callable, optional
        ``jacobian(x)`` returns the m × n matrix J.
    curvature : callable, optional
        ``curvature(x, weights, rows)`` returns Σ_i weights[i] ∇²r_j with j = rows[i].
    start : sequence or mapping, optional
        A default starting point.
    derivatives : {"automatic", "differences"}
        Central differences keep about two thirds of the digits, and second differences half.
    black_box : bool
        For float64 code that cannot be emulated. The functions are called with ndarrays, and their
        results are rounded into the arithmetic. The solver estimates their noise.
    """

    _NAMES = "residuals", "jacobian", "curvature"

    def __init__(
        self,
        residuals: UserFunction,
        parameters: int | Iterable[str],
        *,
        jacobian: UserFunction | None = None,
        curvature: UserFunction | None = None,
        start: PointLike | None = None,
        derivatives: str = "automatic",
        black_box: bool = False,
    ) -> None:
        self._black_box = switch("black_box", black_box)
        self._define(
            parameters,
            start,
            derivatives,
            residuals=residuals,
            jacobian=jacobian,
            curvature=curvature,
        )

    def residuals(self, x: Array) -> Array:
        return self._call("residuals", x, (None,))

    def jacobian(self, x: Array) -> Array:
        check_point(x, self.parameters)
        if "jacobian" in self._given:
            return self._call("jacobian", x, (None, len(x)))
        differences = partial(self._differences, 1, self.residuals, x)
        return self._derivative(x, Recording.jacobian, differences)

    def gradient(self, x: Array) -> Array:
        if "jacobian" in self._given:
            return super().gradient(x)
        # One reverse sweep gives Jᵀr, without J.
        return self._derivative(x, lambda r: r.gradient(r.value), partial(super().gradient, x))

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

        def sweep(y: Recording) -> Array:
            if order == 2:
                return y[chosen].hessian(weights)
            return _symmetrized(y[chosen].weighted(weights).jacobian())

        return self._derivative(
            x, sweep, lambda: _symmetrized(self._differences(order, weighted, x))
        )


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

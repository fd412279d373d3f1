"""An arithmetic: a format, a rounding mode, and how to accumulate."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache, partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from mpemu._array import Array, wrap
from mpemu._dispatch import COMPLEX_HANDLERS
from mpemu._dtype import holds_complex
from mpemu._engine.conversion import rounded
from mpemu._engine.storage import DOUBLE, Storage, storage_for
from mpemu._engine.units import Rows, UnitLike, get_unit, unit_for
from mpemu._errors import InputError, UnsupportedError, switch, unknown_name, whole_number
from mpemu._exact.operations import GUARD_BITS
from mpemu._format import Format
from mpemu._format_names import get_format, is_pychop
from mpemu._number import Exact, FloatOrMpf
from mpemu._rounding import REST_BITS, Policy, rounding_name
from mpemu._stream import Stream, checked_seed
from mpemu._types import ArithmeticLike, ArrayLike, FormatLike, ShapeLike

if TYPE_CHECKING:
    from mpemu._engine.accumulator import Accumulator
    from mpemu._engine.engine import Engine

SUMMATIONS = ("recursive", "pairwise", "blocked", "compensated")
_UNIT_OUTPUT = get_format("fp32")

_PYCHOP_MODES = {
    1: "nearest",
    2: "up",
    3: "down",
    4: "zero",
    5: "stochastic",
    6: "stochastic-equal",
    7: "nearest-zero",
    8: "nearest-away",
    9: "odd",
}


@dataclass(frozen=True, init=False, repr=False)
class Arithmetic:
    """Rules by which every operation on an `Array` is rounded.

    Arithmetics with the same settings are equal, and their arrays may meet in one operation. A
    random one owns its generator; an operation draws from that of its first emulated operand.

    Parameters
    ----------
    format
        Anything that `get_format` takes, or a name with a mode such as ``"bf16:stochastic"``. A
        pychop ``Chop`` brings its mode and seed. Of an `Arithmetic`, only format and mode are
        taken: `replace` keeps the rest.
    rounding
        One of `ROUNDINGS`; ``"nearest"`` unless `format` brings one.
    seed
        Makes stochastic rounding and bit flips repeatable.
    accumulate
        The format of the products and partial sums in reductions and factorisations.
    summation
        ``"recursive"`` adds from left to right. ``"pairwise"`` adds neighbours, level by level.
        ``"blocked"`` sums each run of `block_size` terms and then those sums, from left to right.
        ``"compensated"`` is Kahan's method.
    fma
        Whether a reduction fuses each product with the addition that takes it in.
    saturate
        Whether overflow, and infinity itself, give the largest finite number.
    random_bits
        Limits stochastic rounding to this many random bits: the chance of rounding away from zero
        is cut down to a multiple of 2^-random_bits.
    flip
        The chance that a result that is finite and not zero has one fraction bit flipped.
        Results are those of operations and of `array`; constants and plain operands are spared.
    matrix_unit
        A GPU's matrix unit, as for `mma`. Matrix and dot products go through it with fp32 output,
        which is then rounded to the format. `accumulate`, `summation` and `fma` apply to the rest.
    """

    format: Format
    rounding: str
    seed: int | None
    accumulate: Format | None
    summation: str
    block_size: int
    fma: bool
    saturate: bool
    random_bits: int | None
    flip: float
    matrix_unit: str | Rows | None = None

    if TYPE_CHECKING:

        @property
        def _stream(self) -> Stream | None: ...

    def __init__(
        self,
        format: ArithmeticLike,
        rounding: str | None = None,
        *,
        seed: int | None = None,
        accumulate: FormatLike | None = None,
        summation: str = "recursive",
        block_size: int = 32,
        fma: bool = False,
        saturate: bool = False,
        random_bits: int | None = None,
        flip: float = 0.0,
        matrix_unit: UnitLike | None = None,
    ) -> None:
        fmt, rounding, seed = _resolve(format, rounding, checked_seed(seed))
        if str(summation).lower() not in SUMMATIONS:
            raise unknown_name("summation", summation, SUMMATIONS)
        if random_bits is not None:
            random_bits = whole_number("random_bits", random_bits, 1, REST_BITS)
            if rounding != "stochastic":
                raise InputError(f"random_bits needs rounding='stochastic', not {rounding!r}")
        if isinstance(flip, bool) or not isinstance(flip, Real) or not 0 <= float(flip) <= 1:
            raise InputError(f"flip must be a probability from 0 to 1, not {flip!r}")
        if isinstance(accumulate, str) and ":" in accumulate:
            raise InputError("accumulate takes a format alone; it shares the arithmetic's rounding")
        accumulator = None if accumulate is None else get_format(accumulate)
        unit = None if matrix_unit is None else get_unit(matrix_unit)
        if unit:
            unit_for(unit, fmt, _UNIT_OUTPUT)
        is_random = rounding.startswith("stochastic") or float(flip) > 0
        vars(self).update(
            format=fmt,
            rounding=rounding,
            seed=seed if is_random else None,
            accumulate=None if accumulator == fmt else accumulator,
            summation=summation.lower(),
            block_size=whole_number("block_size", block_size, 1, 2**31),
            fma=switch("fma", fma),
            saturate=switch("saturate", saturate),
            random_bits=random_bits,
            flip=float(flip),
            matrix_unit=unit,
            _stream=Stream.from_seed(seed) if is_random else None,
        )

    @property
    def name(self) -> str:
        """The format's name, followed by the mode unless that is nearest."""
        return self.format.name + ("" if self.rounding == "nearest" else f":{self.rounding}")

    @property
    def u(self) -> FloatOrMpf:
        """The format's unit roundoff, 2^-t. Outside the nearest modes, errors reach 2u."""
        return self.format.u

    @property
    def is_random(self) -> bool:
        """Whether the same operation can give different results."""
        return self._stream is not None

    def replace(self, **changes: Any) -> "Arithmetic":
        """Return an arithmetic with some settings changed, and a generator at its start."""
        return Arithmetic(**(self._settings() | changes))

    def array(self, values: ArrayLike) -> Array:
        """Round `values` into a new array. This is also the cast from another arithmetic.

        Floats, integers, decimal strings, `Fraction`, `Decimal`, mpf, longdouble, and arrays,
        tensors and nested lists of them are all taken at their exact value and rounded once.
        Complex values give a `ComplexArray`.
        """
        try:
            return self._real_array(values)
        except UnsupportedError:
            if not holds_complex(values):
                raise
        return COMPLEX_HANDLERS[np.array](self, values)

    def _real_array(self, values: ArrayLike) -> Array:
        if isinstance(values, Array) and (values.arithmetic is self or values.arithmetic == self):
            return wrap(self, values._stored.copy())
        return wrap(self, rounded(self._engine, values))

    def zeros(self, shape: ShapeLike) -> Array:
        return wrap(self, self._storage.zeros(shape))

    def ones(self, shape: ShapeLike) -> Array:
        return self.full(shape, 1)

    def full(self, shape: ShapeLike, value: ArrayLike) -> Array:
        """Return an array filled with `value`, which is rounded once for all elements."""
        if holds_complex(value):
            return COMPLEX_HANDLERS[np.full](self, shape, value)
        data = np.empty(shape, self._storage.dtype)
        data[...] = rounded(self._engine_without_flips, value)
        return wrap(self, data)

    def eye(self, n: int, m: int | None = None, k: int = 0) -> Array:
        return wrap(self, rounded(self._engine_without_flips, np.eye(n, m, k)))

    @property
    def pi(self) -> Array:
        """π, rounded."""
        from mpemu._exact.functions import pi_times

        return self._constants([pi_times(4, self.format.t + GUARD_BITS)], ())

    def _constants(self, values: list[Exact], shape: ShapeLike) -> Array:
        return wrap(self, self._engine_without_flips.from_exact(values).reshape(shape))

    def __repr__(self) -> str:
        defaults = Arithmetic.__init__.__kwdefaults__ or {}
        changed = {k: v for k, v in self._settings().items() if defaults.get(k, v) != v}
        shown = (f"{key}={str(v) if isinstance(v, Format) else v!r}" for key, v in changed.items())
        return f"Arithmetic({', '.join([repr(self.name), *shown])})"

    def __getstate__(self) -> dict[str, object]:
        return self._settings() | {"_stream": self._stream}

    def _settings(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _storage(self) -> Storage:
        return storage_for(self.format)

    @cached_property
    def _engine(self) -> "Engine":
        # Imported here so that formats and arithmetics can be made without loading Numba.
        from mpemu._engine.engine import engine_for

        policy = Policy(self.format, self.rounding, self.saturate, self.random_bits, self.flip)
        return engine_for(policy, self._stream, self._storage)

    @cached_property
    def _engine_without_flips(self) -> "Engine":
        """Rounds as `_engine` does and flips no bits, for what is not the result of arithmetic."""
        from mpemu._engine.engine import engine_for

        if not self.flip:
            return self._engine
        return engine_for(replace(self._engine.policy, flip=0.0), self._stream, self._storage)

    @cached_property
    def _accumulator(self) -> "Accumulator":
        from mpemu._engine.accumulator import Accumulator

        return Accumulator(self._engine, self.accumulate, self.summation, self.block_size, self.fma)

    @cached_property
    def _matmul(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Multiplies stored matrices, and leaves the sums in the accumulator's format."""
        from mpemu._engine.matmul import matmul

        return partial(matmul, self._accumulator)

    @cached_property
    def _product(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Multiplies stored matrices, or stacks of them, and rounds the sums to the format."""
        from mpemu._engine.matmul import rounded_product

        unit = unit_for(self.matrix_unit, self.format, _UNIT_OUTPUT) if self.matrix_unit else None
        return partial(rounded_product, self._accumulator, unit)

    @cached_property
    def _comparer(self) -> "Arithmetic":
        """Rounds the plain operand of a comparison: never at random, and never to NaN."""
        fmt = self.format
        rounding = "nearest" if self.rounding.startswith("stochastic") else self.rounding
        return Arithmetic(Format(fmt.t, fmt.emax, fmt.emin, fmt.subnormals), rounding)

    def _operand(self, value: object, operation: str) -> np.ndarray:
        """Return the stored form of an operand, rounding it first if it is not emulated."""
        if not isinstance(value, Array):
            return rounded(self._engine_without_flips, value)
        if value.arithmetic is not self and value.arithmetic != self:
            raise UnsupportedError(
                f"{operation} mixes two arithmetics, {self!r} and {value.arithmetic!r}; "
                f"cast one operand first, as in x.arithmetic.array(y)"
            )
        return value._stored


def _resolve(
    spec: ArithmeticLike, rounding: str | None, seed: int | None
) -> tuple[Format, str, int | None]:
    """Return the format, mode and seed that `spec` and the explicit arguments come to."""
    brought = None
    if isinstance(spec, str) and ":" in spec:
        spec, _, brought = spec.partition(":")
        if rounding is not None and rounding_name(rounding) != rounding_name(brought):
            raise InputError(f"the rounding is given twice, as {brought!r} and as {rounding!r}")
    elif isinstance(spec, Arithmetic):
        brought = spec.rounding
    elif is_pychop(spec):
        if spec.rmode not in _PYCHOP_MODES:
            raise InputError(f"pychop's rmode={spec.rmode!r} is not emulated; modes 1 to 9 are")
        brought = _PYCHOP_MODES[spec.rmode]
        seed = checked_seed(getattr(spec, "random_state", None)) if seed is None else seed
    mode = next(mode for mode in (rounding, brought, "nearest") if mode is not None)
    return get_format(spec), rounding_name(mode), seed


@lru_cache(maxsize=256)
def _named(name: str) -> Arithmetic:
    return Arithmetic(name)


def get_arithmetic(spec: ArithmeticLike) -> Arithmetic:
    """Return `spec` if it is an `Arithmetic`, or else ``Arithmetic(spec)``."""
    if isinstance(spec, Arithmetic):
        return spec
    if isinstance(spec, str) and not (named := _named(spec)).is_random:
        return named
    return Arithmetic(spec)


def chop(
    x: ArrayLike,
    format: ArithmeticLike,
    rounding: str | None = None,
    *,
    seed: int | None = None,
    saturate: bool | None = None,
    random_bits: int | None = None,
    flip: float | None = None,
) -> np.ndarray:
    """Round `x` to a format whose numbers float64 holds, and return a float64 array.

    The arguments are those of `Arithmetic`. An `Arithmetic` given as `format`, with nothing
    else, rounds with its own settings and goes on drawing from its generator.
    """
    if rounding is seed is saturate is random_bits is flip is None:
        arithmetic = get_arithmetic(format)
    else:
        options: dict[str, Any] = {"rounding": rounding, "seed": seed, "saturate": saturate}
        options |= {"random_bits": random_bits, "flip": flip}
        given = {key: value for key, value in options.items() if value is not None}
        make = format.replace if isinstance(format, Arithmetic) else partial(Arithmetic, format)
        arithmetic = make(**given)
    if arithmetic._storage is not DOUBLE:
        raise InputError(
            f"chop returns float64, which cannot hold {arithmetic.format.name} (it needs t <= 53 "
            f"and a range within fp64's); use Arithmetic(format).array(x)"
        )
    return rounded(arithmetic._engine, x)

"""One call of compiled code: its arguments, its requests and its result."""

import ctypes
import operator
from collections.abc import Generator, Iterator
from types import SimpleNamespace
from typing import NoReturn

import numpy as np

from mpemu._arithmetic import Arithmetic
from mpemu._array import Array, wrap
from mpemu._engine.functions import float64_slack
from mpemu._engine.storage import DOUBLE
from mpemu._events import record
from mpemu._kernels import attempt, nearest, scaled
from mpemu._kernels.build import compiled
from mpemu._programs.compiled import state
from mpemu._programs.compiled.indexing import Items, Layout
from mpemu._programs.compiled.program import Action, Program, Site
from mpemu._programs.compiled.state import BOOL, INTEGER, NONE, NUMBER, NUMPY, PLAIN, Scalar
from mpemu._programs.runtime import Runtime
from mpemu._programs.values import Call, Value

_ANSWER = ctypes.CFUNCTYPE(None, ctypes.c_int64)
_INTEGERS: dict[int, Call] = {INTEGER: int, INTEGER | BOOL: bool}
_INTEGERS |= {INTEGER | NUMPY: np.int64, INTEGER | NUMPY | BOOL: np.bool_}
_KINDS = {kind: code for code, kind in _INTEGERS.items()}
_PLAIN_DTYPES = (np.float16, np.float32, np.float64)


def _out_of_bounds(run: Runtime, index: Value, size: int) -> NoReturn:
    if type(index) not in (int, np.int64):
        raise IndexError("in compiled code, an index must be an integer")
    raise IndexError(f"index {index} is out of bounds for an axis with size {size}")


def _not_stored(run: Runtime, value: Value, is_writable: int) -> NoReturn:
    if is_writable:
        raise TypeError("compiled code stores only integers in an array of them: use int(x)")
    raise ValueError("assignment destination is read-only")


def _wrong_length(run: Runtime, length: int, expected: int) -> NoReturn:
    raise ValueError(f"cannot unpack {length} values into {expected}")


REQUESTS: dict[int, Action] = {
    state.ROUND: lambda run, a, b: wrap(run.arithmetic, run.arithmetic._operand(a + 0, "")),
    state.INDEX: lambda run, a, b: operator.index(a),
    state.BOUNDS: _out_of_bounds,
    state.STORE: _not_stored,
    state.LENGTH: _wrong_length,
    state.SIGNALS: lambda run, a, b: None,
}


def _kernels(arithmetic: Arithmetic) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield the address and the rule of each kernel, in the order of `state`."""
    engine, comparer = arithmetic._engine, arithmetic._comparer._engine
    ops, counts = engine.operations(), engine.instrumented
    # Integers need not be numbers of the format, but they are within the reach of `scaled`.
    is_narrow = ops in (nearest, scaled) and scaled.rounds(arithmetic.format)
    for owner, module, name, instrumented in (
        *(
            (engine, ops, name, counts)
            for name in ("add", "subtract", "multiply", "divide", "sqrt")
        ),
        (engine, engine.rounder(), "convert", counts),
        (engine, scaled if is_narrow else engine.operations(members=False), "divide", counts),
        (comparer, comparer.fast_rounder, "convert", False),
    ):
        first = attempt.parts_for(owner.policy, name)[0] if module is scaled else None
        first = state.by_pattern if first is scaled.by_leading_bits else first
        kernel = compiled(state.scalar_kernel, DOUBLE.dtype, module, instrumented, name, first)
        (code,) = kernel.overloads.values()
        address = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
        yield address, *map(np.asarray, owner.rule_arguments(instrumented))


def _address(array: np.ndarray) -> int:
    return array.__array_interface__["data"][0]


def _integers(values: tuple[int, ...]) -> tuple[Scalar, ...]:
    return tuple(Scalar(INTEGER, x, 0.0) for x in values)


class CompiledCall:
    def __init__(self, run: Runtime, program: Program) -> None:
        self.run, self.sites = run, list(program.sites)
        # The value behind each site that was made for one, and all else that must stay alive.
        self.values: dict[int, Value] = {}
        self.kept: list[np.ndarray] = []
        self.error: BaseException | None = None

    def encoded(self, value: Value, at: Site) -> Scalar | Items | tuple:
        """Return an argument or a global as compiled code takes it. Nothing is rounded yet."""
        if type(value) is tuple:
            return tuple(self.encoded(x, at) for x in value)
        is_own = type(value) is Array and value.arithmetic == self.run.arithmetic
        if value is None or type(value) in _KINDS or (is_own and not value.ndim):
            return self.scalar(value, at)
        if isinstance(value, (float, *_PLAIN_DTYPES)) or (type(value) is Array and not value.ndim):
            return Scalar(PLAIN, self.site(value, at, self.plain), float(value))
        if type(value) not in (np.ndarray, Array) or not value.ndim:
            advice = "Make it a NumPy array. " * isinstance(value, list)
            raise at.refusal(f"a value of type {type(value).__name__}", advice)
        if type(value) is np.ndarray and value.dtype not in (np.int64, *_PLAIN_DTYPES):
            raise at.refusal(f"an array of {value.dtype}", "Arrays hold floats or int64. ")
        unknown = _integers(value.shape)
        site = self.site(value, at, self.layout)
        return Items(np.empty(0, np.int64), site, Layout(0, 0, 0, unknown, unknown))

    def site(self, value: Value, at: Site, make: Call) -> int:
        self.values[len(self.sites)] = value
        self.sites.append(at._replace(action=lambda run, a, b: make(value)))
        return len(self.sites) - 1

    def plain(self, value: Value) -> Scalar:
        engine = self.run.arithmetic._engine
        is_repeated = not isinstance(value, float) and bool(engine.stream or engine.instrumented)
        return Scalar(NUMBER, is_repeated, float(self.run.number(value)))

    def layout(self, value: Value) -> int:
        """Round an array, and return the address of its `Layout`."""
        array = self.run.number(value)
        data, kind = (array._stored, NUMBER) if type(array) is Array else (array, INTEGER | NUMPY)
        words = [word for x in data.shape + data.strides for word in (INTEGER, x, 0)]
        self.kept += [
            data,
            np.array([_address(data), kind, data.flags.writeable, *words], np.int64),
        ]
        return _address(self.kept[-1])

    def scalar(self, value: Value, at: Site) -> Scalar:
        if type(value) is Scalar:
            return value
        if value is None or type(value) is Array:
            return Scalar(NONE, 0, 0.0) if value is None else Scalar(NUMBER, 0, float(value))
        if type(value) not in _KINDS:
            raise at.refusal(f"a value of type {type(value).__name__}")
        if not -(2**63) <= int(value) < 2**63:
            raise OverflowError(
                f"an integer at {at.file}, line {at.line}, does not fit the 64 bits of compiled "
                f"code; without compile=True, integers have any size"
            )
        return Scalar(_KINDS[type(value)], int(value), 0.0)

    def decoded(self, value: Value) -> Value:
        arithmetic = self.run.arithmetic
        if type(value) is Scalar:
            if not value.kind:
                raise UnboundLocalError("a variable is used before it has a value")
            if value.kind & INTEGER:
                return _INTEGERS[value.kind](value.i)
            if value.kind == NUMBER:
                return wrap(arithmetic, np.array(value.x))
            return self.values[value.i] if value.kind == PLAIN else None
        if type(value) is not Items:
            return value and tuple(map(self.decoded, value))
        if value.site:
            return self.values[value.site]
        address, element, is_writable, *axes = value.layout
        shape, strides = (tuple(x.i for x in part) for part in axes)
        dtype = np.dtype(np.float64 if element == NUMBER else np.int64)
        interface: dict[str, object] = {
            "data": (address, not is_writable),
            "shape": shape,
            "strides": strides,
        }
        interface |= {"typestr": dtype.str, "version": 3}
        memory = SimpleNamespace(__array_interface__=interface, owners=(value.owner, self.kept))
        return wrap(arithmetic, np.asarray(memory)) if element == NUMBER else np.asarray(memory)

    def result(self, function: Call, arguments: tuple) -> Value:
        """Run `function` on encoded arguments. It holds the GIL, so no other thread takes draws."""
        arithmetic = self.run.arithmetic
        engine, fmt = arithmetic._engine, arithmetic.format
        engine.require_subnormals()
        words = self.words = np.zeros(state.CONSTANTS + 3 * len(self.sites), np.int64)
        kernels = list(_kernels(arithmetic))
        addresses = [(start, *map(_address, rule)) for start, *rule in kernels]
        words[state.KERNELS : state.CONSTANTS] = np.ravel(addresses)
        words[state.EXACT] = min(2**fmt.t, int(fmt.max)) if fmt.emin <= 0 else -1
        words[state.SLACK] = 0 if engine.is_native or engine.instrumented else float64_slack(engine)
        answers = self.answers()
        next(answers)
        answer = _ANSWER(answers.send)
        words[state.ANSWER] = ctypes.cast(answer, ctypes.c_void_p).value
        self.lend_stream()
        try:
            return self.decoded(function(_address(words), *arguments))
        except state.RequestError:
            pass
        finally:
            self.return_stream()
            for _, tally, _ in kernels:
                record(tally)
        raise self.error or KeyboardInterrupt

    def lend_stream(self) -> None:
        stream = self.run.arithmetic._stream
        self.words[state.DRAWS] = self.first = stream.used if stream else 0

    def return_stream(self) -> None:
        self.run.arithmetic._engine.reserve(int(self.words[state.DRAWS]) - self.first)
        self.first = int(self.words[state.DRAWS])

    def answers(self) -> Generator[None, int, None]:
        """Answer requests. In a function, Ctrl-C would be raised before the ``try`` began."""
        words, floats = self.words, self.words.view(np.float64)
        site = self.sites[0]
        try:
            while True:
                number, request = divmod((yield), 8)
                site, at = self.sites[number], state.OPERANDS
                self.return_stream()
                a, b = (
                    self.decoded(Scalar(words.item(k), words.item(k + 1), floats.item(k + 2)))
                    for k in (at, at + 3)
                )
                kind, i, x = self.scalar(REQUESTS.get(request, site.action)(self.run, a, b), site)
                self.lend_stream()
                words[state.RESULT + 1], floats[state.RESULT + 2], words[state.RESULT] = i, x, kind
        except GeneratorExit:
            return
        except BaseException as error:
            self.error = _raised_at(site, error)
        yield


def _raised_at(site: Site, error: BaseException) -> BaseException:
    """Give `error` a traceback that shows the user's line."""
    code = compile("\n" * (site.line - 1) + "raise error", site.file, "exec")
    try:
        exec(code.replace(co_name="<compiled>"), {"error": error.with_traceback(None)})
    except BaseException as raised:
        return raised
    return error

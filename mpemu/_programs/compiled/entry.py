"""The way into ``emulate(f, precision, compile=True)``."""

import inspect
import re
from functools import lru_cache, partial
from types import FunctionType

import numba
from numba.core.errors import NumbaError

from mpemu._engine.storage import DOUBLE
from mpemu._errors import UnsupportedError
from mpemu._kernels.build import _LOCK, _jit_enabled
from mpemu._programs.compiled import indexing, operations, state
from mpemu._programs.compiled.call import CompiledCall
from mpemu._programs.compiled.program import Program, Site, is_data, is_same, unwrapped
from mpemu._programs.compiled.statements import translated
from mpemu._programs.runtime import Runtime
from mpemu._programs.values import Call, Value

_FILE = "<mpemu compiled>"
_KINDS = (
    "Compiled code computes with single numbers, not with whole arrays, and each variable and "
    "each function's result is always a number, a tuple of one length, or an array. "
)


class Compiled:
    """Calls `function` as compiled code. It is translated anew when one of its callees changes."""

    def __init__(self, run: Runtime, function: Call) -> None:
        self.given: tuple[Value, ...] = ()
        self.named: dict[str, Value] = {}
        if isinstance(function, partial):
            self.given, self.named, function = function.args, function.keywords, function.func
        self.function, first = unwrapped(run, function)
        self.given = (*first, *self.given)
        if type(self.function) is not FunctionType or not run.is_own(self.function):
            name = getattr(function, "__qualname__", type(function).__name__)
            raise UnsupportedError(f"compile=True needs a function of your own, not {name}")
        self.place = Site(self.function.__code__.co_filename, self.function.__code__.co_firstlineno)
        if run.arithmetic._storage is not DOUBLE:
            advice = "Compiled code takes the formats within fp64. "
            raise self.place.refusal(f"the format {run.arithmetic.format.name}", advice)
        if run.arithmetic.flip:
            raise self.place.refusal("an arithmetic with bit flips")
        self.last: tuple[dict[str, Value], Program] | None = None

    def __call__(self, run: Runtime, /, *given: Value, **named: Value) -> Value:
        signature = inspect.signature(run.callee(self.function), follow_wrapped=False)
        bound = signature.bind(*self.given, *given, **self.named | named)
        bound.apply_defaults()
        fixed = {name: x for name, x in bound.arguments.items() if not is_data(x)}
        program = self.program(run, fixed)
        call = CompiledCall(run, program)
        outer = tuple(call.encoded(get(), at) for get, at in program.data.values())
        data = (
            call.encoded(x, self.place) for name, x in bound.arguments.items() if name not in fixed
        )
        arguments = outer, *data
        return call.result(_compiled(program, arguments), arguments)

    def program(self, run: Runtime, fixed: dict[str, Value]) -> Program:
        known, program = self.last or ({}, None)
        is_known = known.keys() == fixed.keys() and all(
            map(is_same, known.values(), fixed.values())
        )
        if not (program and is_known and program.is_current()):
            program = Program()
            translated(run, program, self.function, fixed, self.place)
            self.last = fixed, program
        return program


def _compiled(program: Program, arguments: tuple) -> Call:
    """Compile `program` for the types of `arguments`, or name the line that Numba refuses."""
    try:
        return _machine_code(program.text, (numba.int64, *map(numba.typeof, arguments)))
    except NumbaError as error:
        line = re.search(rf"{_FILE}\D+(\d+)", str(error))
        name = re.search(r"Cannot unify .* for 'v_(\w+)", str(error))
        what = f"the variable {name[1]}" if name else "this use of an array or a tuple"
        raise program.lines[int(line[1]) - 1 if line else -1][1].refusal(what, _KINDS) from None


@lru_cache(maxsize=256)
def _machine_code(text: str, signature: tuple[numba.types.Type, ...]) -> Call:
    """Compile the last function of `text`, which calls the others."""
    names = vars(state) | vars(operations) | vars(indexing)
    defined: dict[str, Value] = {}
    exec(compile(text, _FILE, "exec"), names, defined)
    *_, last = defined
    with _LOCK, _jit_enabled():
        for name, function in defined.items():
            options = {"no_cpython_wrapper": name != last, "no_cfunc_wrapper": True}
            names[name] = numba.njit(error_model="numpy", **options)(function)
        return names[last].compile(signature)

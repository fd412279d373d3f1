"""`trace`: run a function in a format and at high precision, and compare."""

import linecache
import math
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from mpemu import Arithmetic, Array, Format, get_arithmetic
from mpemu._complex.array import ComplexArray, split
from mpemu._dispatch import Function
from mpemu._dtype import holds_complex
from mpemu._errors import InputError, UnsupportedError
from mpemu._programs.script import run_script
from mpemu._programs.values import Policy
from mpemu._types import ArithmeticLike, ArrayLike
from mpemu.analysis._diagnostics.trace.losses import compare
from mpemu.analysis._diagnostics.trace.record import Line, Trace
from mpemu.analysis._diagnostics.trace.recorder import ARGUMENTS, Recorder
from mpemu.analysis._diagnostics.trace.runtime import ScriptRuntime, TracedRuntime
from mpemu.analysis._diagnostics.trace.value import Traced, leaves, mapped

MAX_T = 512
# The first is the widest that compiled code serves. The others run in Python, so they are tried
# only while a run has fewer operations than this.
_REFERENCE_BITS = (113, 320, 1280, 5120)
_MAX_SLOW_OPERATIONS = 100_000
_CHECK_BITS_FEWER = 16


class _Run(NamedTuple):
    """A finished call: its recorder, what it returned, and the real numbers in that."""

    recorder: Recorder
    result: object
    outputs: list[Traced]

    def result_in(self, k: int) -> object:
        return mapped(lambda x: x.arrays[k] if isinstance(x, Traced) else x, self.result)


def trace(
    function: Function, /, *arguments: object, format: ArithmeticLike = "fp16", **keywords: object
) -> Trace:
    """Run a NumPy function with every operation rounded, and find where it loses digits.

    Each value has a shadow at high precision, which follows the same branches. If a comparison
    would go the other way there, the function is run once more at high precision alone, for the
    exact result. A second shadow, with fewer bits and rounded to odd so that no term is absorbed
    unseen, checks the first; while they differ, the precision is raised. So the function may be
    called several times, and must do the same each time.

    Parameters
    ----------
    function
        Returns numbers or arrays, also in tuples, lists and dictionaries. If it returns None, its
        arguments as it leaves them are the result.
    *arguments, **keywords
        Passed on. Floats, `Decimal`, `Fraction` and arrays and lists of them are copied and rounded
        into the format. Integers stay counts and indices, unless there is nothing else to round
        and the function accepts real numbers in their place.
    format
        An arithmetic, a format or a name, with t ≤ 512.

    Examples
    --------
    >>> round(trace(lambda x: (1 + x) - 1, 1e-3, format="fp16").digits, 1)
    1.6
    """
    if not callable(function):
        raise UnsupportedError(f"trace needs a function, not {type(function).__name__}")
    arithmetic = get_arithmetic(format)
    call = partial(_call, function, arguments, keywords)
    for precise, check in _shadows(arithmetic.format):
        run = reference = call([arithmetic, precise, check])
        if any(stats.branches or stats.escapes for stats in run.recorder.statistics.values()):
            reference = call([precise, check])
        discrepancies = _errors(reference, -1, reference)
        if reference is not run and any(t.branches for t in reference.recorder.statistics.values()):
            # The branches depend on the precision, so the check must take its own.
            other = call([check.replace(rounding="nearest"), check])
            discrepancies = list(map(np.maximum, discrepancies, _errors(other, 0, reference)))
        confirmed = all(discrepancy.max(initial=0) <= arithmetic.u for discrepancy in discrepancies)
        if confirmed or reference.recorder.work > _MAX_SLOW_OPERATIONS:
            break
    name = getattr(function, "__name__", type(function).__name__)
    return _trace(name, run, reference, discrepancies)


def trace_script(
    path: Path, arguments: list[str], arithmetic: Arithmetic, policy: Policy
) -> tuple[int, Trace | None]:
    """Run a script once with shadows. Return its exit status, and the trace of what it prints.

    If it prints no number, its globals are the result. The shadows follow the format's branches.
    """
    recorder = Recorder([arithmetic, *_shadows(arithmetic.format)[0]])
    runtime = ScriptRuntime(recorder, policy)
    status, names = run_script(runtime, path, arguments)
    outputs = runtime.printed or [x for x in names.values() if isinstance(x, Traced)]
    run = _Run(recorder, outputs, outputs)
    return status, _trace(path.name, run, run, _errors(run, -1, run)) if outputs else None


def _shadows(fmt: Format) -> list[tuple[Arithmetic, Arithmetic]]:
    """List the arithmetics of the reference and of its check, from the narrowest that may do."""
    if fmt.t > MAX_T:
        raise InputError(f"trace takes formats of up to {MAX_T} bits, not {fmt.t}")
    return [
        (_wide(bits, fmt), _wide(bits - _CHECK_BITS_FEWER, fmt).replace(rounding="odd"))
        for bits in _REFERENCE_BITS
        if bits >= 2 * fmt.t
    ]


def _trace(name: str, run: _Run, reference: _Run, discrepancies: list[np.ndarray]) -> Trace:
    arithmetic, precise, _ = run.recorder.arithmetics
    confirmed = all(discrepancy.max(initial=0) <= arithmetic.u for discrepancy in discrepancies)
    for output, discrepancy in zip(reference.outputs, discrepancies, strict=True):
        value = output.arrays[-2]
        if (noise := (discrepancy >= 1) & np.isfinite(value)).any():
            output.arrays[-2] = precise.array(np.where(noise, 0, value))
    computed, exact, digits = run.result_in(0), reference.result_in(-2), _digits(run, reference)
    return Trace(
        name, arithmetic, computed, exact, *digits, _lines(run), precise.format.t, confirmed
    )


def _wide(t: int, fmt: Format) -> Arithmetic:
    """An arithmetic of `t` bits whose range is beyond that of `fmt`."""
    own = Format(t)
    reach = max(abs(fmt.emax), abs(fmt.emin))
    return Arithmetic(own if reach < own.emax // 2 else Format(t, min(4 * reach, 2**23)))


def _is_real(value: object, integers: bool) -> TypeGuard[ArrayLike]:
    if isinstance(value, list | tuple):
        numeric = bool(value) and all(_is_real(item, True) for item in value)
        return numeric and (integers or any(_is_real(item, False) for item in value))
    if isinstance(value, Array | Decimal | Fraction | float) or hasattr(value, "_mpf_"):
        return True
    if hasattr(value, "__array__") and not isinstance(value, type):
        dtype = np.asarray(value).dtype
        return "float" in dtype.name or (integers and dtype.kind in "iu")
    return integers and isinstance(value, Real) and not isinstance(value, bool)


def _with_traced(recorder: Recorder, value: object, integers: bool) -> Any:
    """Put traced copies in the place of the numbers in `value`."""
    if isinstance(value, dict):
        return {key: _with_traced(recorder, item, integers) for key, item in value.items()}
    if isinstance(value, list | tuple):
        plain = not any(hasattr(item, "shape") and item.shape for item in value)
        if not (plain and isinstance(value, list) and _is_real(value, integers)):
            items = [_with_traced(recorder, item, integers) for item in value]
            return value._make(items) if hasattr(value, "_make") else type(value)(items)
    if holds_complex(value):
        return ComplexArray(*(recorder.convert(part, ARGUMENTS) for part in split(value)))
    if _is_real(value, integers):
        return recorder.convert(value, ARGUMENTS)
    return value.copy() if isinstance(value, np.ndarray) else value


def _call(
    function: Function, arguments: tuple, keywords: dict, arithmetics: list[Arithmetic]
) -> _Run:
    recorder = Recorder(arithmetics)
    given = _with_traced(recorder, (arguments, keywords), False)
    if not leaves(given, Traced):
        other = Recorder(arithmetics)
        rounded = _with_traced(other, (arguments, keywords), True)
        if leaves(rounded, Traced):
            with suppress(TypeError, IndexError):  # It needs them as integers, as range(n) does.
                return _run(function, rounded, other)
    return _run(function, given, recorder)


def _run(function: Function, given: tuple[tuple, dict], recorder: Recorder) -> _Run:
    arithmetics = recorder.arithmetics
    # The function that is asked for is traced even if it is in an installed package.
    module = str(getattr(function, "__module__", ""))
    runtime = TracedRuntime(recorder, Policy(() if module.startswith("numpy") else (module,)))
    try:
        result = mapped(runtime.number, runtime.callee(function)(*given[0], **given[1]))
    finally:
        runtime.close()
    if result is None:
        result = tuple(leaves(given, Traced))

    def output(value: object) -> object:
        if isinstance(value, Traced) or not _is_real(value, False):
            return value
        # It has left the format, so it is taken as it is.
        return Traced(recorder, [arithmetics[-2].array(value)] * len(arithmetics))

    result = mapped(output, result)
    if not leaves(result, Traced) or not recorder.statistics:
        raise InputError("the function must take real numbers or arrays, and return some")
    return _Run(recorder, result, leaves(result, Traced))


@np.errstate(all="ignore")
def _errors(run: _Run, k: int, reference: _Run) -> list[np.ndarray]:
    """The relative errors of each output in arithmetic k; all ∞ if the shapes differ."""
    if [x.shape for x in run.outputs] != [x.shape for x in reference.outputs]:
        return [np.full(x.shape, np.inf) for x in reference.outputs]
    pairs = zip(run.outputs, reference.outputs, strict=True)
    return [compare(a.arrays[k], b.arrays[-2]).relative for a, b in pairs]


def _digits(run: _Run, reference: _Run) -> tuple[float, float]:
    """The correct digits of the worst element and of the median one."""
    errors = np.concatenate([errors.ravel() for errors in _errors(run, 0, reference)])
    worst, median = (errors.max(), np.median(errors)) if errors.size else (0, 0)
    return _correct(worst), _correct(median)


def _correct(error: float) -> float:
    return max(0.0, -math.log10(error)) if error else math.inf


def _lines(run: _Run) -> tuple[Line, ...]:
    recorder = run.recorder
    candidates = [recorder.escaped, *map(recorder.current_losses, run.outputs)]
    losses = max(candidates, key=lambda x: x.lost).lines
    lines = []
    for site, stats in recorder.statistics.items():
        figures = dict(vars(stats))
        source = "(the arguments)" if site == ARGUMENTS else linecache.getline(*site).strip()
        digits = _correct(figures.pop("worst"))
        lines.append(Line(*site, source, losses.get(site, 0.0), digits, **figures))
    return tuple(sorted(lines, key=lambda line: (-line.lost, line.file, line.number)))

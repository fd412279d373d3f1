"""A translated program, and the names that one of its functions can see."""

import ast
import builtins
import inspect
import linecache
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from types import FunctionType, MethodType, ModuleType
from typing import NamedTuple, TypeAlias

import numpy as np

from mpemu._array import Array
from mpemu._errors import UnsupportedError
from mpemu._programs.runtime import Runtime
from mpemu._programs.values import Value

#: Does in the runtime what compiled code asks for at a site, given the two operands.
Action: TypeAlias = Callable[[Runtime, Value, Value], Value]
Getter: TypeAlias = Callable[[], Value]


class Site(NamedTuple):
    """A place in the user's source."""

    file: str
    line: int
    action: Action = lambda run, a, b: None

    def refusal(self, what: str, advice: str = "") -> UnsupportedError:
        text = linecache.getline(self.file, self.line).strip()
        return UnsupportedError(
            f"{what} cannot be compiled, at {self.file}, line {self.line}: `{text}`. "
            f"{advice}Without compile=True, emulate runs any code"
        )


def is_data(value: Value) -> bool:
    """Whether `value` is passed to compiled code. A function or an object is compiled into it."""
    kinds = int | float | complex | np.generic | np.ndarray | Array | list | None
    return isinstance(value, kinds) or type(value) is tuple


def is_same(a: Value, b: Value) -> bool:
    return a is b or (type(a) is MethodType and a == b)


def unwrapped(run: Runtime, callee: Value) -> tuple[Value, tuple[Value, ...]]:
    """Return the function behind a callable, and its `self` if it has one."""
    if type(callee).__module__.startswith("numba."):
        callee = getattr(callee, "py_func", callee)
    if run.is_own(callee) and callable(callee) and not isinstance(callee, FunctionType | type):
        callee = callee.__call__
    return (callee.__func__, (callee.__self__,)) if type(callee) is MethodType else (callee, ())


@dataclass
class Program:
    """The source for Numba, each line with its site, and what it takes from outside."""

    lines: list[tuple[str, Site]] = field(default_factory=list)
    sites: list[Site] = field(default_factory=lambda: [Site("", 0)])
    # Globals and the like. Data are read at each call, and the others must stay the same.
    data: dict[tuple[int, str], tuple[Getter, Site]] = field(default_factory=dict)
    assumed: list[tuple[Getter, Value]] = field(default_factory=list)
    # The name of each function, or None while it is being translated.
    functions: dict[object, str | None] = field(default_factory=dict)

    @cached_property
    def text(self) -> str:
        return "\n".join(line for line, _ in self.lines)

    def is_current(self) -> bool:
        return all(is_same(get(), value) for get, value in self.assumed)


class Outer(NamedTuple):
    """A value from outside the function, with the way to read it again."""

    key: tuple[int, str]
    get: Getter


class Scope:
    """The names of one function. `fixed` are its locals that stand for a function or an object."""

    def __init__(
        self, run: Runtime, program: Program, function: FunctionType, fixed: dict[str, Value]
    ) -> None:
        self.run, self.program, self.function, self.fixed = run, program, function, dict(fixed)
        self.locals = {*function.__code__.co_varnames, *function.__code__.co_cellvars}

    def place(self, node: ast.AST) -> Site:
        return Site(self.function.__code__.co_filename, node.lineno)  # type: ignore[attr-defined]

    def site(self, node: ast.AST, action: Action = lambda run, a, b: None) -> str:
        """Return the first two arguments of an operation: the state, and a new site."""
        self.program.sites.append(self.place(node)._replace(action=action))
        return f"state, {len(self.program.sites) - 1}"

    def outer(self, node: ast.expr) -> Outer | None:
        """Find a global, a variable of the closure, or an attribute of a module or an object."""
        if isinstance(node, ast.Name):
            if node.id in self.fixed:
                return Outer((0, ""), partial(self.fixed.get, node.id))
            found = Outer((id(self.function), node.id), partial(_read, self.function, node.id))
            return None if node.id in self.locals else found
        if not isinstance(node, ast.Attribute) or (owner := self.fixed_value(node.value)) is None:
            return None
        is_property = isinstance(
            inspect.getattr_static(owner, node.attr, None), property | cached_property
        )
        if is_property or not (isinstance(owner, ModuleType) or self.run.is_own(owner)):
            raise self.place(node).refusal(f"the attribute {ast.unparse(node)}")
        return Outer((id(owner), node.attr), partial(getattr, owner, node.attr))

    def fixed_value(self, node: ast.expr) -> Value:
        """Return the function, module or object that `node` names, and None for data."""
        if (found := self.outer(node)) is None or is_data(value := found.get()):
            return None
        self.program.assumed.append((found.get, value))
        return value

    def read(self, found: Outer, node: ast.AST) -> str:
        self.program.data.setdefault(found.key, (found.get, self.place(node)))
        return f"outer[{list(self.program.data).index(found.key)}]"


def _read(function: FunctionType, name: str) -> Value:
    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
    if name in cells:
        return cells[name].cell_contents
    for names in function.__globals__, vars(builtins):
        if name in names:
            return names[name]
    raise NameError(f"name {name!r} is not defined in {function.__qualname__}")


def names_in(nodes: Iterable[ast.AST], context: type[ast.expr_context]) -> list[str]:
    found = (x for node in nodes for x in ast.walk(node))
    return [x.id for x in found if isinstance(x, ast.Name) and isinstance(x.ctx, context)]

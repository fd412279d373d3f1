"""Whose code a function is, and the source from which it was compiled."""

import __future__

import ast
import dis
import linecache
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from types import CodeType
from typing import NamedTuple

_OPERATORS = {dis.opmap["BINARY_OP"], dis.opmap["COMPARE_OP"]}


class Source(NamedTuple):
    """The text of a file or of a notebook's cell, and the top-level statement that holds some code.

    `position` is the place of that code among its `namesakes` in the statement.
    """

    text: str
    statement: ast.stmt
    position: int


@cache
def _is_installed(file: str) -> bool:
    paths = sysconfig.get_paths()
    roots = [paths[key] for key in ("stdlib", "platstdlib", "purelib", "platlib")]
    roots += [*site.getsitepackages(), site.getusersitepackages()]
    path = os.path.realpath(file)
    inside = path.startswith(tuple(os.path.realpath(root) + os.sep for root in roots))
    return inside or not {"site-packages", "dist-packages"}.isdisjoint(path.split(os.sep))


@lru_cache(maxsize=4096)
def is_users(module: str, file: str | None, include: tuple[str, ...]) -> bool:
    """Whether a module is the user's own, or lies in a package that `include` names."""
    package = module.partition(".")[0]
    if package == "mpemu":
        return False
    if module == "__main__" or any(f"{module}.".startswith(f"{name}.") for name in include):
        return True
    file = file or getattr(sys.modules.get(package), "__file__", None)
    if file:
        return not _is_installed(file)
    # Cython and pybind11 put their types in modules that have no file, as a notebook has none.
    return not (package in sys.stdlib_module_names or package.startswith(("_", "pybind11")))


def namesakes(outer: CodeType, code: CodeType) -> Iterator[CodeType]:
    """Yield all the code within `outer` that has the name and the first line of `code`."""
    for inner in outer.co_consts:
        if isinstance(inner, CodeType):
            if (inner.co_name, inner.co_firstlineno) == (code.co_name, code.co_firstlineno):
                yield inner
            yield from namesakes(inner, code)


def compiled(statements: list[ast.stmt], like: CodeType) -> CodeType:
    """Compile `statements` with the file name and the ``__future__`` imports of `like`."""
    flags = like.co_flags & __future__.annotations.compiler_flag | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
    return compile(ast.Module(statements, []), like.co_filename, "exec", flags, dont_inherit=True)


@lru_cache(maxsize=32)
def _parsed(text: str) -> list[ast.stmt]:
    try:
        return ast.parse(text).body
    except (SyntaxError, ValueError):
        return []


def _outline(code: CodeType) -> tuple[object, ...]:
    """What an edit would change in `code`, and the statements around it do not."""
    pairs = zip(code.co_code[::2], code.co_code[1::2], strict=True)
    operators = [pair for pair in pairs if pair[0] in _OPERATORS]
    constants = [x for x in code.co_consts if isinstance(x, int | float | complex)]
    return code.co_names, code.co_varnames, code.co_freevars, operators, repr(constants)


def _span(code: CodeType) -> set[tuple[int | None, ...]]:
    return {place for place in code.co_positions() if place[2] or place[3]}


def source_of(code: CodeType, namespace: Mapping[str, object]) -> Source | None:
    """Find the source of `code`. There is none if its file has been edited since."""
    for _ in range(2):
        text = "".join(linecache.getlines(code.co_filename, dict(namespace)))
        if source := _find(code, text):
            return source
        # A module that was reloaded is newer than the lines in the cache.
        linecache.checkcache(code.co_filename)
    return None


def _find(code: CodeType, text: str) -> Source | None:
    # pytest has rewritten the assertions of such code, so it cannot be compared.
    has_assertions = "@pytest_ar" in code.co_names
    found = []
    for statement in _parsed(text):
        first = min(node.lineno for node in [statement, *getattr(statement, "decorator_list", ())])
        if not first <= code.co_firstlineno <= (statement.end_lineno or first):
            continue
        for position, other in enumerate(namesakes(compiled([statement], code), code)):
            if has_assertions or _outline(other) == _outline(code):
                # Lambdas on one line differ in their columns.
                found.append((len(_span(other) ^ _span(code)), Source(text, statement, position)))
    return min(found, key=lambda pair: pair[0])[1] if found else None

"""The rewriting of syntax trees, after which literals, operators and calls go through a runtime.

===================  ===========================================
``0.1``              ``rt.literal("0.1")``
``a / b``            ``rt.binary("truediv", a, b)``
``-a``               ``rt.negated(a)``
``a += b``           ``a = rt.binary("iadd", a, b)``
``a[i] += b``        ``rt.target(a)[i] += b``, and likewise ``a[i] = b``
``a, b = c``         ``a, b = rt.unpacked(c, ((), ()))``
``a < b``, ``a[i]``  ``rt.compared(a) < rt.compared(b)``, ``rt.indexed(a)[i]``
``a.b``              ``rt.attribute(a, "b")``
``f(a)``             ``rt.callee(f)(a)``
``f"{a}"``           ``f"{rt.shown(a)}"``
===================  ===========================================

The runtime is a constant of the code. So a rewritten function has the globals, the closure and the
locals of the original, and one compilation serves every runtime. File names and lines are kept.
"""

import ast
import copy
import re
from collections.abc import Mapping
from functools import lru_cache
from itertools import takewhile
from types import CodeType
from typing import NamedTuple, TypeVar

from mpemu._programs.source import Source, compiled, namesakes, source_of

_RUNTIME = "\0the runtime of mpemu"
OPERATORS = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow",
    ast.FloorDiv: "floordiv", ast.Mod: "mod", ast.MatMult: "matmul", ast.BitAnd: "and",
    ast.BitOr: "or", ast.BitXor: "xor", ast.LShift: "lshift", ast.RShift: "rshift",
}  # fmt: skip
_ARITHMETIC_ERRORS = {"ArithmeticError", "ZeroDivisionError", "OverflowError", "ValueError"}
_NUMERIC = re.compile(r"(\w+\.)?((float|complex)(64|128)?|floating|ndarray|Number|Real|Complex)")
# The value of any other expression has just been through the runtime, or is no number.
_MAY_BE_PLAIN = (
    ast.Name | ast.Attribute | ast.Subscript | ast.Call | ast.IfExp | ast.BoolOp | ast.NamedExpr
) | (ast.BinOp | ast.UnaryOp | ast.Await | ast.Yield | ast.YieldFrom)

#: The targets of an unpacking, up to a starred one, each as the tuple of its own targets.
Nesting = tuple["Nesting", ...]
_Definition = TypeVar("_Definition", ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_Loop = TypeVar("_Loop", ast.For, ast.comprehension)
_Branch = TypeVar("_Branch", ast.If, ast.While, ast.IfExp, ast.Assert)


def _runtime(method: str, at: ast.AST, *arguments: ast.expr | str | Nesting) -> ast.Call:
    given = [x if isinstance(x, ast.expr) else ast.Constant(x) for x in arguments]  # type: ignore[arg-type]
    function = ast.Attribute(ast.Constant(_RUNTIME), method, ast.Load())
    # Python reports a method's call at the last line of its name, so the name gets only the first.
    function.lineno = function.end_lineno = at.lineno  # type: ignore[attr-defined]
    function.col_offset = function.end_col_offset = at.col_offset  # type: ignore[attr-defined]
    return ast.copy_location(ast.Call(function, given, []), at)


def _nesting(target: ast.expr) -> Nesting:
    parts = target.elts if isinstance(target, ast.Tuple | ast.List) else []
    leading = takewhile(lambda part: not isinstance(part, ast.Starred), parts)
    return tuple(map(_nesting, leading)) or ((),) * bool(parts)


def literal_text(lines: list[bytes], node: ast.Constant) -> str:
    """Return a real or an imaginary literal as it was written."""
    line = lines[node.lineno - 1] if node.lineno <= len(lines) else b""
    text = line[node.col_offset : node.end_col_offset].decode(errors="replace")
    try:
        is_found = complex(text) == node.value
    except ValueError:  # Before Python 3.12, the columns within an f-string may be wrong.
        is_found = False
    return (text if is_found else repr(node.value)).lower()


class _Rewriter(ast.NodeTransformer):
    """Adds and removes no function or comprehension, so that code is found by its position."""

    def __init__(self, text: str) -> None:
        self.lines = text.encode().splitlines()
        self.class_name = ""

    def operand(self, node: ast.expr) -> ast.expr:
        is_plain = isinstance(node, _MAY_BE_PLAIN)
        return _runtime("operand", node, self.visit(node)) if is_plain else self.visit(node)

    def compared(self, node: ast.expr) -> ast.expr:
        is_plain = isinstance(node, (_MAY_BE_PLAIN, ast.List, ast.Tuple, ast.ListComp))
        return _runtime("compared", node, self.visit(node)) if is_plain else self.visit(node)

    def visit_Constant(self, node: ast.Constant, sign: str = "") -> ast.expr:
        if not isinstance(node.value, float | complex):
            return node
        return _runtime("literal", node, sign + literal_text(self.lines, node))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        inner = node.operand
        is_float = isinstance(inner, ast.Constant) and isinstance(inner.value, float)
        if isinstance(inner, ast.Constant) and is_float and isinstance(node.op, ast.USub):
            return self.visit_Constant(inner, "-")
        if isinstance(node.op, ast.USub) and isinstance(inner, _MAY_BE_PLAIN):
            return _runtime("negated", node, self.visit(inner))
        node.operand = self.operand(inner)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        name = OPERATORS[type(node.op)]
        return _runtime("binary", node, name, self.visit(node.left), self.visit(node.right))

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        target, value = node.target, self.visit(node.value)
        if isinstance(target, ast.Name):
            old = ast.copy_location(ast.Name(target.id, ast.Load()), target)
            new = _runtime("binary", node, "i" + OPERATORS[type(node.op)], old, value)
            return ast.copy_location(ast.Assign([target], new), node)
        target.value, node.value = _runtime("target", target, self.visit(target.value)), value
        if isinstance(target, ast.Subscript):
            target.slice = self.visit(target.slice)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        by_identity = any(isinstance(op, ast.Is | ast.IsNot) for op in node.ops)
        is_search = isinstance(node.ops[-1], ast.In | ast.NotIn)
        visit = self.visit if by_identity else self.operand if is_search else self.compared
        node.comparators = list(map(visit, node.comparators))
        if is_search:
            node.comparators[-1] = _runtime("keyed", node, node.comparators[-1])
            node.left = _runtime("number", node.left, self.visit(node.left))
        else:
            node.left = visit(node.left)
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        method = "target" if isinstance(node.ctx, ast.Store) else "indexed"
        node.value = _runtime(method, node.value, self.visit(node.value))
        node.slice = self.visit(node.slice)
        return node

    def visit_Slice(self, node: ast.Slice) -> ast.expr:
        # An imaginary step, as in np.mgrid[0:1:n * 1j], is a count of points.
        parts = ast.walk(node.step or ast.Constant(None))
        is_count = any(
            isinstance(getattr(x, "value", 0), complex) or getattr(x, "id", "") == "complex"
            for x in parts
        )
        node.lower, node.upper = (x and self.visit(x) for x in (node.lower, node.upper))
        node.step = self.visit(node.step) if node.step and not is_count else node.step
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        if not isinstance(node.ctx, ast.Load):
            node.value = _runtime("owner", node.value, self.visit(node.value))
            return node
        name, owner = node.attr, self.class_name.lstrip("_")
        if owner and name.startswith("__") and not name.endswith("__"):
            name = f"_{owner}{name}"
        return _runtime("attribute", node, self.visit(node.value), name)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        node.func = _runtime("callee", node.func, node.func)
        return node

    def visit_FormattedValue(self, node: ast.FormattedValue) -> ast.expr:
        self.generic_visit(node)
        node.value = _runtime("shown", node.value, node.value)
        return node

    def visit_Starred(self, node: ast.Starred) -> ast.expr:
        node.value = (self.operand if isinstance(node.ctx, ast.Load) else self.visit)(node.value)
        return node

    def visit_Assign(self, node: ast.Assign) -> ast.stmt:
        nesting, *others = set(map(_nesting, node.targets))
        self.generic_visit(node)
        if nesting and not others:
            node.value = _runtime("unpacked", node.value, node.value, nesting)
        return node

    def visit_For(self, node: _Loop) -> _Loop:
        self.generic_visit(node)
        nesting = () if getattr(node, "is_async", False) else _nesting(node.target)
        node.iter = _runtime("iterated", node.iter, node.iter, nesting)
        return node

    def visit_YieldFrom(self, node: ast.YieldFrom) -> ast.expr:
        node.value = self.operand(node.value)
        return node

    def visit_If(self, node: _Branch) -> _Branch:
        self.generic_visit(node)
        if not isinstance(node.test, ast.Compare | ast.Constant):
            node.test = _runtime("operand", node.test, node.test)
        return node

    visit_comprehension = visit_For
    visit_While = visit_IfExp = visit_Assert = visit_If

    def visit_withitem(self, node: ast.withitem) -> ast.withitem:
        self.generic_visit(node)
        node.context_expr = _runtime("operand", node.context_expr, node.context_expr)
        return node

    def visit_Try(self, node: ast.Try) -> ast.stmt:
        kinds = (part for clause in node.handlers if clause.type for part in ast.walk(clause.type))
        caught = _ARITHMETIC_ERRORS & {part.id for part in kinds if isinstance(part, ast.Name)}
        self.generic_visit(node)
        if caught:
            item = ast.withitem(_runtime("catching", node, *sorted(caught)))
            node.body = [ast.copy_location(ast.With([item], node.body), node)]
        return node

    def visit_FunctionDef(self, node: _Definition) -> _Definition:
        node.decorator_list = [_runtime("decorator", x, self.visit(x)) for x in node.decorator_list]
        outer = self.class_name
        if isinstance(node, ast.ClassDef):
            node.bases, self.class_name = list(map(self.visit, node.bases)), node.name
        else:
            node.args = self.visit(node.args)
        node.body, self.class_name = list(map(self.visit, node.body)), outer
        return node

    visit_AsyncFunctionDef = visit_ClassDef = visit_FunctionDef

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.stmt:
        node.target, node.value = self.visit(node.target), node.value and self.visit(node.value)
        return node

    def visit_Match(self, node: ast.Match) -> ast.stmt:
        """The class of a pattern must be a name, so its stand-in is assigned beforehand."""
        self.generic_visit(node)
        stores: list[ast.stmt] = []
        for part in (part for case in node.cases for part in ast.walk(case.pattern)):
            if isinstance(part, ast.MatchClass) and _NUMERIC.fullmatch(
                text := ast.unparse(part.cls)
            ):
                kind = _runtime("pattern", part, part.cls)
                stores.append(ast.Assign([ast.Name(f"<{text}>", ast.Store())], kind))
                part.cls = ast.Name(f"<{text}>", ast.Load())
        return ast.copy_location(ast.If(ast.Constant(True), [*stores, node], []), node)

    def visit_MatchValue(self, node: ast.MatchValue) -> ast.pattern:
        # A value must be a constant or an attribute.
        if isinstance(getattr(getattr(node.value, "operand", node.value), "value", None), float):
            node.value = ast.Attribute(self.visit(node.value), "real", ast.Load())
        return node

    def visit_MatchMapping(self, node: ast.MatchMapping | ast.MatchClass) -> ast.pattern:
        for patterns in node.patterns, getattr(node, "kwd_patterns", []):
            patterns[:] = map(self.visit, patterns)
        return node

    def visit_arg(self, node: ast.AST) -> ast.AST:
        """Leave annotations as they are."""
        return node

    visit_MatchClass, visit_TypeAlias = visit_MatchMapping, visit_arg


class Template(NamedTuple):
    """Rewritten code that has no runtime yet, and the code of its constant default arguments."""

    code: CodeType
    defaults: tuple[tuple[int | str, CodeType], ...] = ()


def rewritten_text(text: str, filename: str, mode: str) -> CodeType:
    tree = ast.fix_missing_locations(_Rewriter(text).visit(ast.parse(text, filename, mode)))
    return compile(tree, filename, mode, dont_inherit=True)


def template_of(code: CodeType, namespace: Mapping[str, object]) -> Template | None:
    """Return the rewritten form of `code`, or None if it has no source."""
    if is_rewritten(code):
        return code.co_consts[-1]
    # Code objects that differ only in their files are equal.
    slot = _slot(code, code.co_filename, code.co_qualname)
    if not slot and (source := source_of(code, namespace)):
        slot.append(_template(code, source))
    return slot[0] if slot else None


@lru_cache(maxsize=4096)
def _slot(*key: object) -> list[Template]:
    return []


def _template(code: CodeType, source: Source) -> Template:
    def rewritten(statement: ast.stmt) -> CodeType:
        tree = _Rewriter(source.text).visit(copy.deepcopy(statement))
        return compiled([ast.fix_missing_locations(tree)], code)

    defaults = []
    for key, node in _constant_defaults(code, source):
        store = ast.Assign([ast.Name("default", ast.Store())], node)
        defaults.append((key, rewritten(ast.copy_location(store, node))))
    found = list(namesakes(rewritten(source.statement), code))[source.position]
    return Template(found, tuple(defaults))


def definition(code: CodeType, source: Source) -> ast.FunctionDef | ast.Lambda | None:
    """Return the node from which `code` was compiled, unless its line begins several like it."""
    found = [
        node
        for node in ast.walk(source.statement)
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        and getattr(node, "name", "<lambda>") == code.co_name
        and [*getattr(node, "decorator_list", ()), node][0].lineno == code.co_firstlineno
    ]
    return found[0] if len(found) == 1 else None


def _constant_defaults(code: CodeType, source: Source) -> list[tuple[int | str, ast.expr]]:
    """List the defaults that hold no name, such as ``1 / 3`` or ``{}``, by place or keyword."""
    if (node := definition(code, source)) is None:
        return []
    keywords = zip((x.arg for x in node.args.kwonlyargs), node.args.kw_defaults, strict=True)
    defaults: list[tuple[int | str, ast.expr | None]] = [*enumerate(node.args.defaults), *keywords]
    return [
        (key, value)
        for key, value in defaults
        if value and not any(isinstance(part, ast.Name) for part in ast.walk(value))
    ]


def is_rewritten(code: CodeType) -> bool:
    return bool(code.co_consts) and isinstance(code.co_consts[-1], Template)


def bound(template: Template, runtime: object) -> CodeType:
    """Return the code of `template` with `runtime` in it. Its last constant is the template."""
    constants = [
        bound(Template(x), runtime) if type(x) is CodeType
        else runtime if type(x) is str and x == _RUNTIME
        else x
        for x in template.code.co_consts
    ]  # fmt: skip
    return template.code.replace(co_consts=(*constants, runtime, template))

"""The translation of functions and their statements."""

import ast
import inspect
import itertools
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import NoReturn

from mpemu._programs.compiled.expressions import Expressions, as_tuple, integer
from mpemu._programs.compiled.program import Outer, Program, Site, is_data, names_in
from mpemu._programs.rewrite import definition, template_of
from mpemu._programs.runtime import Runtime
from mpemu._programs.source import source_of
from mpemu._programs.values import Value


def translated(
    run: Runtime, program: Program, function: FunctionType, fixed: dict[str, Value], at: Site
) -> str:
    """Add `function` to `program`, and return its name there.

    It takes the state's address, the outer data, and its parameters that are not in `fixed`.
    """
    key = (function, *((name, id(value)) for name, value in fixed.items()))
    if key in program.functions:
        if (name := program.functions[key]) is None:
            raise at.refusal(f"the recursive call of {function.__qualname__}")
        return name
    code = function.__code__
    source = source_of(code, function.__globals__)
    if source is None or (node := definition(code, source)) is None:
        raise at.refusal(f"{function.__qualname__}, whose definition is not found on its own line,")
    program.functions[key] = None
    scope = _Function(run, program, function, fixed)
    scope.source = source
    if node.args.vararg or node.args.kwarg:
        raise scope.refusal(node, "a function with *args or **kwargs")
    body: list[ast.stmt] = (
        node.body if isinstance(node.body, list) else [ast.Return(node.body, **_at(node))]
    )
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    name = program.functions[key] = scope.define(node, [x for x in names if x not in fixed], body)
    return name


def _at(node: ast.AST) -> dict[str, Value]:
    return {"lineno": node.lineno}  # type: ignore[attr-defined]


def _throw(error: type[Exception], arguments: list[object], *_: object) -> NoReturn:
    raise error(*arguments)


class _Function(Expressions):
    def define(self, node: ast.AST, parameters: list[str], body: list[ast.stmt]) -> str:
        self.lines: list[tuple[str, Site]] = []
        self.numbers = itertools.count()
        self.depth, self.assigned = 0, [*parameters, *self.fixed, *names_in(body, ast.Store)]
        self.block(node, "", body)
        name, names = f"f{len(self.program.lines)}", ", ".join(f"v_{x}" for x in parameters)
        head = f"def {name}(address, outer, {names}):", " state = memory(address, address)"
        self.program.lines += [*((line, self.place(node)) for line in head), *self.lines]
        return name

    def emit(self, node: ast.AST, text: str) -> None:
        self.lines.append((" " * self.depth + text, self.place(node)))

    def temporary(self) -> str:
        return f"t{next(self.numbers)}"

    def kept(self, node: ast.AST, value: str) -> str:
        self.emit(node, f"{(name := self.temporary())} = {value}")
        return name

    def block(
        self,
        node: ast.AST,
        head: str,
        body: list[ast.stmt],
        begin: Callable[[], None] | None = None,
    ) -> None:
        self.emit(node, head)
        self.depth += 1
        self.emit(
            node, f"iterated({self.site(node)})" if head.startswith(("for", "wh")) else "pass"
        )
        if begin:
            begin()
        for statement in body:
            if not (translate := getattr(self, f"do_{type(statement).__name__}", None)):
                raise self.refusal(statement)
            translate(statement)
        self.depth -= 1

    def do_Pass(self, node: ast.Pass | ast.Break | ast.Continue) -> None:
        self.emit(node, ast.unparse(node))

    do_Break = do_Continue = do_Pass

    def do_Expr(self, node: ast.Expr) -> None:
        if not isinstance(node.value, ast.Constant):
            self.emit(node, self.value(node.value))

    def do_Return(self, node: ast.Return) -> None:
        self.emit(node, f"return {self.value(node.value) if node.value else None}")

    def do_If(self, node: ast.If | ast.While) -> None:
        self.block(node, f"{type(node).__name__.lower()} {self.test(node.test)}:", node.body)
        if node.orelse:
            self.block(node, "else:", node.orelse)

    def do_While(self, node: ast.While) -> None:
        # What follows an endless loop is not reached, and must not count as returning None.
        if isinstance(node.test, ast.Constant) and node.test.value:
            self.block(node, "while True:", node.body)
        else:
            self.do_If(node)

    def do_Raise(self, node: ast.Raise) -> None:
        call = node.exc
        kind, given = (call.func, call.args) if isinstance(call, ast.Call) else (call, [])
        error = kind and self.fixed_value(kind)
        arguments = [x.value for x in given if isinstance(x, ast.Constant)]
        if not isinstance(error, type) or len(arguments) < len(given):
            raise self.refusal(node, "an exception whose message is not a constant")
        self.throw(node, error, arguments)

    def throw(self, node: ast.stmt, error: type[Exception], arguments: list[Value]) -> None:
        self.emit(node, f"constant({self.site(node, partial(_throw, error, arguments))})")
        self.emit(node, "raise RequestError")

    def do_Assert(self, node: ast.Assert) -> None:
        if not isinstance(node.msg, ast.Constant | None):
            raise self.refusal(node, "an assertion whose message is not a constant")
        message = [node.msg.value] if node.msg else []
        if __debug__:
            throw = partial(self.throw, node, AssertionError, message)
            self.block(node, f"if not {self.test(node.test)}:", [], throw)

    def do_Assign(self, node: ast.Assign) -> None:
        first = node.targets[0]
        is_alias = isinstance(first, ast.Name) and self.assigned.count(first.id) == self.depth == 1
        if is_alias and (fixed := self.fixed_value(node.value)) is not None:
            self.fixed[first.id] = fixed  # type: ignore[attr-defined]
            return
        value = self.kept(node, self.value(node.value))
        for target in node.targets:
            self.assign(target, value)

    def do_AnnAssign(self, node: ast.AnnAssign) -> None:
        if node.value:
            self.assign(node.target, self.kept(node, self.value(node.value)))

    def assign(self, target: ast.expr, value: str) -> None:
        if isinstance(target, ast.Name) and target.id not in self.fixed:
            self.emit(target, f"v_{target.id} = {value}")
        elif isinstance(target, ast.Subscript):
            array, key = self.subscripted(target)
            self.emit(target, f"store({self.site(target)}, {array}, {key}, {value})")
        elif isinstance(target, ast.Tuple | ast.List):
            names = [self.temporary() for _ in target.elts]
            places = as_tuple([integer(k) for k in range(len(names))])
            self.emit(
                target, f"{as_tuple(names)} = unpacked({self.site(target)}, {value}, {places})"
            )
            for part, name in zip(target.elts, names, strict=True):
                self.assign(part, name)
        else:
            raise self.refusal(target, f"the assignment to {ast.unparse(target)}")

    def do_AugAssign(self, node: ast.AugAssign) -> None:
        target = node.target
        if not isinstance(target, ast.Subscript):
            self.assign(target, self.binary(node, self.value(target), self.value(node.value)))
            return
        array, key = (self.kept(node, part) for part in self.subscripted(target))
        place = f"{self.site(node)}, {array}, {key}"
        self.emit(
            node, f"store({place}, {self.binary(node, f'item({place})', self.value(node.value))})"
        )

    def do_For(self, node: ast.For) -> None:
        count, element = self.iteration(node.iter)
        k = self.temporary()
        begin = partial(self.assign, node.target, element(k))
        self.block(node, f"for {k} in range({count}):", node.body, begin)
        if node.orelse:
            self.block(node, "else:", node.orelse)

    def iteration(self, node: ast.expr) -> tuple[str, Callable[[str], str]]:
        """Evaluate an iterable. Return its length, and what gives its element at a position."""
        site = self.site(node, lambda run, a, b: int(a) - int(b))
        call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
        callee = self.fixed_value(call.func) if call is node else None
        given = call.args + [x.value for x in call.keywords if x.arg == "start"]
        is_plain = len(given) == len(call.args) + len(call.keywords)
        if is_plain and callee is range and 1 <= len(given) <= 3:
            ends = [integer(0)] * (len(given) == 1) + [*map(self.value, given), integer(1)]
            steps = self.kept(node, f"checked_range({site}, {', '.join(ends[:3])})")
            return f"len({steps})", lambda k: integer(f"{steps}.start + {k} * {steps}.step")
        if is_plain and callee is enumerate and 1 <= len(given) <= 2:
            count, element = self.iteration(given[0])
            start = self.kept(node, f"index({site}, {self.value(given[1])})") if given[1:] else 0
            add = f"arithmetic({self.site(node, lambda run, a, b: a + b)}, ADD, {integer(start)}"
            return count, lambda k: as_tuple([f"{add}, {integer(k)})", element(k)])
        if is_plain and callee is reversed and len(given) == 1:
            count, element = self.iteration(given[0])
            return count, lambda k: element(f"({count} - 1 - {k})")
        if is_plain and callee is zip and len(given) > 1:
            counts, elements = zip(*map(self.iteration, given), strict=True)
            return f"min({', '.join(counts)})", lambda k: as_tuple([x(k) for x in elements])
        items = self.kept(node, self.value(node))
        count = self.kept(node, f"shape(state, {items})[0].i")
        return count, lambda k: f"item({site}, {items}, ({integer(k)},))"

    def total(self, node: ast.GeneratorExp) -> str:
        """Translate the sum of a generator as a function with a loop."""
        at, loops = _at(node), node.generators
        total = ast.Name("0", ast.Load(), **at)
        body: ast.stmt = ast.AugAssign(total, ast.Add(), node.elt, **at)
        for loop in reversed(loops):
            for test in reversed(loop.ifs):
                body = ast.If(test, [body], [], **at)
            body = ast.For(loop.target, loop.iter, [body], [], **at)
        own = {*names_in([node], ast.Store)}
        read = {*names_in([node], ast.Load)} - own | {*names_in([loops[0].iter], ast.Load)}
        names = sorted(read & self.locals - self.fixed.keys())
        inner = _Function(self.run, self.program, self.function, self.fixed)
        inner.source, inner.locals = self.source, self.locals | own | {total.id}
        name = inner.define(node, [total.id, *names], [body, ast.Return(total, **at)])
        return f"{name}(address, outer, {integer(0)}, {', '.join(f'v_{x}' for x in names)})"

    def call_own(self, node: ast.Call, function: FunctionType, first: tuple[Value, ...]) -> str:
        signature = inspect.signature(function, follow_wrapped=False)
        if any(isinstance(x, ast.Starred) for x in node.args) or not all(
            x.arg for x in node.keywords
        ):
            raise self.refusal(node, "a call with * or **")
        given = signature.bind(*first, *node.args, **{str(x.arg): x.value for x in node.keywords})
        fixed, passed = dict(zip(given.arguments, first, strict=False)), []
        order = [*node.args, *(x.value for x in node.keywords)]
        if any(x.kind in (x.VAR_POSITIONAL, x.VAR_KEYWORD) for x in signature.parameters.values()):
            raise self.refusal(node, f"{function.__qualname__}, which has *args or **kwargs,")
        for argument in order:
            name = next(name for name, x in given.arguments.items() if x is argument)
            if (value := self.fixed_value(argument)) is None:
                passed.append(f"v_{name}={self.value(argument)}")
            else:
                fixed[name] = value
        for name in (x for x in signature.parameters if x not in given.arguments):
            if is_data(value := signature.parameters[name].default):
                passed.append(f"v_{name}={self.default(node, function, name)}")
            else:
                fixed[name] = value
        name = translated(self.run, self.program, function, fixed, self.place(node))
        call = f"{name}(address, outer, {', '.join(passed)})"
        if not (function.__defaults__ or function.__kwdefaults__):
            return call
        # The runtime rounds all of a function's defaults when it first meets the function.
        meets = self.site(node, lambda run, a, b: bool(run.callee(function)))
        return f"(constant({meets}), {call})[1]"

    def default(self, node: ast.Call, function: FunctionType, name: str) -> str:
        def of(f: Value) -> Value:
            return inspect.signature(f, follow_wrapped=False).parameters[name].default

        template = template_of(function.__code__, function.__globals__)
        positional = function.__code__.co_varnames[: function.__code__.co_argcount]
        defaulted = positional[len(positional) - len(function.__defaults__ or ()) :]
        constants = template.defaults if template else ()
        rewritten = [k if isinstance(k, str) else defaulted[k] for k, _ in constants]
        if name not in rewritten:
            return self.read(Outer((id(function), f"{name}="), partial(of, function)), node)
        if not isinstance(of(function), int | float | None):
            raise self.refusal(node, f"the default of {name} in {function.__qualname__}")
        return f"constant({self.site(node, lambda run, a, b: of(run.callee(function)))})"

"""Puts the value of each `NAME = const(...)` of a package where the name is used, and leaves every line in its place.

MicroPython does so only within one module, and keeps a global for each name without an underscore. Here the
definitions go, with the imports, classes and modules that served only them. A constant stays as a plain attribute if
some object that is known only at run time is asked for one of its name, as in `self.SIZE`. Imports that only
annotations use go too.
"""

import ast
import contextlib
import operator
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import accumulate

from rangeslot.errors import InputError
from rangeslot.flashing.names import Binding, Package, Scope, prefixes

_OPERATIONS: dict[type[ast.AST], Callable[..., object]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
}
_CONST = ("micropython", "const")

_Edit = tuple[ast.expr | ast.stmt, str]


def calculate(operation: ast.AST, *values: int | None) -> int | None:
    """None unless it is integer arithmetic on known values."""
    if type(operation) in _OPERATIONS and None not in values:
        with contextlib.suppress(ArithmeticError, ValueError):
            result = _OPERATIONS[type(operation)](*values)
            return result if isinstance(result, int) else None
    return None


class Inlined:
    """`sources` is the result, by the same paths as the given ones."""

    def __init__(self, sources: dict[str, str]) -> None:
        sources = {path: _without_type_checking(text) for path, text in sources.items()}
        self._package = package = Package(sources)
        self._values: dict[Binding, int] = {}
        self._edits: dict[str, list[_Edit]] = defaultdict(list)
        self._folded: set[Binding] = set()  # on the way to a constant, or to an annotation
        self._needed: set[Binding] = set()  # at run time
        self._asked: set[str] = set()  # of objects that are unknown here
        for binding in package.bindings:
            if binding.name == "*":
                raise _refusal(binding, "`import *` hides which names are constants: name them")
            if _expression(binding):
                self._value(binding, ())
        defining = {part for binding in self._values for part in ast.walk(binding.node)}
        for node, scope in package.uses:
            if node not in defining:
                self._use(node, scope)
        for node, scope in package.hints:
            self._folded.update(package.trail(node, scope))
        self._gone = self._unneeded()
        self.sources = {
            module.scope.path: self._rewrite(module, sources[module.scope.path])
            for module in package.modules.values()
            if self._is_shipped(module)
        }

    def literal(self, module: str, name: str) -> object:
        """The value of a constant, or of a name that is assigned a literal, which may hold constants."""
        trail = [self._package.modules[module]]
        for part in name.split("."):
            trail = trail and self._package.member(trail[-1], part)
        if not trail or not isinstance(trail[-1].node, ast.Assign | ast.AnnAssign):
            raise KeyError(f"{module}.{name}")
        binding = trail[-1]
        if binding in self._values:
            return self._values[binding]
        tree = ast.parse(self.sources[binding.scope.path])
        assignments = (node for node in ast.walk(tree) if isinstance(node, ast.Assign | ast.AnnAssign))
        return next(
            ast.literal_eval(node.value) for node in assignments if node.value and node.end_lineno == binding.line
        )

    def _value(self, binding: Binding, pending: tuple[Binding, ...]) -> int:
        if binding not in self._values:
            expression, name = _expression(binding), binding.name
            assert expression
            if binding in pending:
                raise _refusal(binding, f"{name} is defined by itself: give it a value")
            if len(binding.scope.names[name]) > 1:
                raise _refusal(binding, f"{name} is given a second value: rename one, or drop `const`")
            value = self._fold(expression, binding.scope, (*pending, binding))
            if value is None:
                raise _refusal(binding, f"{name} is not integer arithmetic on literals and constants: drop `const`")
            self._values[binding] = value
        return self._values[binding]

    def _fold(self, node: ast.expr, scope: Scope, pending: tuple[Binding, ...]) -> int | None:
        match node:
            case ast.Constant(int(number)):
                return number
            case ast.UnaryOp(operation, inner):
                return calculate(operation, self._fold(inner, scope, pending))
            case ast.BinOp(left, operation, right):
                return calculate(operation, self._fold(left, scope, pending), self._fold(right, scope, pending))
        trail = self._package.trail(node, scope)
        if not trail or not _expression(trail[-1]):
            return None
        self._folded.update(trail)
        return self._value(trail[-1], pending)

    def _use(self, whole: ast.Name | ast.Attribute, scope: Scope) -> None:
        """Look at the longest part of a dotted name that is known."""
        asked = set()
        for node in prefixes(whole):
            if trail := self._package.trail(node, scope):
                break
            asked |= {node.attr} if isinstance(node, ast.Attribute) else set()
        if trail and trail[-1] in self._values:
            if not isinstance(whole.ctx, ast.Load):
                raise _refusal(trail[-1], f"{scope.path} changes {trail[-1].name}: drop `const`")
            value = self._values[trail[-1]]
            bare = value >= 0 and node is whole and node.lineno == node.end_lineno
            self._edits[scope.path].append((node, str(value) if bare else f"({_spelled(value)}{_line_ends(node)})"))
            self._folded.update(trail)
        else:
            self._needed.update(trail)
            if not (trail and trail[-1].origin):  # what comes from outside the package holds none of its constants
                self._asked |= asked

    def _unneeded(self) -> set[ast.AST]:
        """The statements, and the names in imports, that can go."""
        package, needed = self._package, self._needed
        needed.update(binding for binding in self._values if binding.name in self._asked)
        imports = {binding: package.follow(binding) for binding in package.bindings if binding.origin}
        for binding, trail in imports.items():
            for_constants = binding in self._folded or trail[-1] in self._values or binding.origin == _CONST
            if binding in needed or not for_constants:  # perhaps for what importing does
                needed.update(trail)
        gone = {binding.node for binding in (*self._values, *imports) if binding not in needed}
        for binding in package.bindings:
            match binding.node:
                case ast.ClassDef(bases=[], decorator_list=[], body=body) if binding not in needed:
                    if gone.intersection(body) and _is_empty(body, gone):
                        gone.add(binding.node)
        return gone

    def _is_shipped(self, module: Binding) -> bool:
        assert isinstance(module.node, ast.Module)
        is_package = module.scope.path.endswith("/__init__.py")
        return is_package or module in self._needed or not _is_empty(module.node.body, self._gone)

    def _rewrite(self, module: Binding, source: str) -> str:
        kept = [
            (binding.node, f"{binding.name} = {value}{_line_ends(binding.node)}")
            for binding, value in self._values.items()
            if binding.scope.module is module.scope and binding in self._needed and isinstance(binding.node, ast.stmt)
        ]
        text = source.encode()  # columns count bytes
        starts = [0, 0, *accumulate(map(len, text.splitlines(keepends=True)))]
        edits = [*self._edits[module.scope.path], *kept, *self._removals(module.node)]
        for node, new in sorted(edits, key=lambda edit: (edit[0].lineno, edit[0].col_offset), reverse=True):
            assert node.end_lineno and node.end_col_offset is not None
            start, end = starts[node.lineno] + node.col_offset, starts[node.end_lineno] + node.end_col_offset
            text = text[:start] + new.encode() + text[end:]
        return text.decode()

    def _removals(self, node: ast.AST) -> Iterator[_Edit]:
        for part in ("body", "orelse", "finalbody", "handlers"):
            block = getattr(node, part, [])
            emptied = not isinstance(node, ast.Module) and all(_is_gone(each, self._gone) for each in block)
            for index, statement in enumerate(block):
                if _is_gone(statement, self._gone):
                    shares_line = any(each.lineno == statement.end_lineno for each in block[index + 1 : index + 2])
                    filler = "pass" if shares_line or (emptied and not index) else ""
                    yield statement, filler + _line_ends(statement)
                elif isinstance(statement, ast.Import | ast.ImportFrom):
                    if self._gone.intersection(statement.names):
                        statement.names = [alias for alias in statement.names if alias not in self._gone]
                        yield statement, ast.unparse(statement) + _line_ends(statement)
                else:
                    yield from self._removals(statement)


def _without_type_checking(source: str) -> str:
    """What only a type checker reads would still take a board's heap."""
    lines = source.split("\n")
    for statement in ast.parse(source).body if "TYPE_CHECKING" in source else ():
        match statement:
            case ast.If(ast.Name("TYPE_CHECKING"), orelse=[]) | ast.Assign([ast.Name("TYPE_CHECKING")]):
                first, last = statement.lineno - 1, statement.end_lineno or 0
                lines[first:last] = [""] * (last - first)
    return "\n".join(lines)


def _expression(binding: Binding) -> ast.expr | None:
    """What stands inside `const()`, if this defines a constant."""
    match binding.node:
        case ast.Assign(value=ast.Call(function, [inner])) | ast.AnnAssign(value=ast.Call(function, [inner])):
            return inner if isinstance(function, ast.Name) and function.id == _CONST[1] else None
    return None


def _is_gone(statement: ast.AST, gone: set[ast.AST]) -> bool:
    return gone.issuperset(statement.names) if isinstance(statement, ast.Import | ast.ImportFrom) else statement in gone


def _is_empty(block: list[ast.stmt], gone: set[ast.AST]) -> bool:
    left = (statement for statement in block if not _is_gone(statement, gone))
    return all(isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant) for statement in left)


def _spelled(value: int) -> str:
    """A 32-bit MicroPython reads the least small integer as the negation of a big one, which viper cannot hold."""
    return f"~{~value}" if value == -(1 << 30) else str(value)


def _line_ends(node: ast.expr | ast.stmt) -> str:
    return "\n" * ((node.end_lineno or node.lineno) - node.lineno)


def _refusal(binding: Binding, reason: str) -> InputError:
    return InputError(f"{binding.scope.path}, line {binding.line}: {reason}.")

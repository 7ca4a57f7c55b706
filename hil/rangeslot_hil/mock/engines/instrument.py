"""Compiles MicroPython source for CPython, with counters in its syntax tree that charge for each operation."""

import ast
import marshal
from dataclasses import replace
from functools import lru_cache
from types import CodeType
from typing import NamedTuple

from rangeslot.errors import InputError
from rangeslot.flashing.frames import heap_frames
from rangeslot_hil.mock.engines.cache import remembered
from rangeslot_hil.mock.engines.pricing import HEAP, METER, POINTERS, WORDS, Pricer, Scope, call
from rangeslot_hil.mock.processors import costs
from rangeslot_hil.mock.processors.cpu import EMPTY_BODY

_BYTES_PER_NODE = 1.9  # of code, names and function objects, as the 32-bit MicroPython shows for the firmware


class Compiled(NamedTuple):
    marshalled: bytes
    heap_bytes: int

    def code(self) -> CodeType:
        """A copy for one board, so that boards do not spoil each other's inline caches."""
        code: CodeType = marshal.loads(self.marshalled)
        return code


@lru_cache(maxsize=256)
def compile_plain(source: str, filename: str) -> Compiled:
    return Compiled(marshal.dumps(compile(source, filename, "exec", dont_inherit=True)), 0)


@lru_cache(maxsize=256)
def compile_shipped(source: str, filename: str, scale: float | None) -> Compiled:
    """`compile_firmware`, kept on disk for the firmware's own modules."""
    return Compiled(*remembered(lambda: compile_firmware(source, filename, scale)[:], source, filename, scale))


@lru_cache(maxsize=256)
def compile_firmware(source: str, filename: str, scale: float | None) -> Compiled:
    """Prices are multiplied by `scale` here and by the processor's as they run. With None, nothing is counted."""
    tree = ast.parse(source, filename)
    heap_bytes = round(sum(1 for _ in ast.walk(tree)) * _BYTES_PER_NODE)
    if scale is not None:
        tree.body = _block(tree.body, Scope(_constants(tree), _modules(tree), scale, _heap_frames(source)))
    tree = ast.fix_missing_locations(_Adapter().visit(tree))
    return Compiled(marshal.dumps(compile(tree, filename, "exec", dont_inherit=True)), heap_bytes)


@lru_cache(maxsize=256)
def _heap_frames(source: str) -> frozenset[int]:
    try:
        return frozenset(heap_frames(source, "program.py") if "def " in source else ())
    except InputError:
        return frozenset()  # only CPython can run it


def _constants(tree: ast.Module) -> set[str]:
    names = set()
    for statement in tree.body:
        match statement:
            case (
                ast.Assign(targets=[ast.Name(id=name)], value=ast.Call(func=ast.Name(id="const")))
                | ast.AnnAssign(target=ast.Name(id=name), value=ast.Call(func=ast.Name(id="const")))
            ):
                names.add(name)
    return names


def _modules(tree: ast.Module) -> set[str]:
    """The imported names that look like modules, whose functions need no method lookup."""
    names = (node.asname or node.name for node in ast.walk(tree) if isinstance(node, ast.alias))
    return {name.partition(".")[0] for name in names if name.islower()}


def _emitter(function: ast.FunctionDef) -> str:
    names = {ast.unparse(decorator) for decorator in function.decorator_list}
    return "viper" if "micropython.viper" in names else "native" if "micropython.native" in names else "bytecode"


def _function(function: ast.FunctionDef, outer: Scope) -> None:
    emitter = _emitter(function)
    nodes = list(ast.walk(function))
    parameters = [node for node in ast.walk(function.args) if isinstance(node, ast.arg)]
    stored = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    shared = {name for node in nodes if isinstance(node, ast.Global) for name in node.names}
    names = (outer.locals | stored | {parameter.arg for parameter in parameters}) - shared
    scope = replace(outer, viper=emitter == "viper", locals=names, words=set(), pointers=set())
    scope.bytecode = emitter == "bytecode"
    entry = costs.FUNCTION_ENTRY
    if emitter == "native":
        scope.scale *= costs.NATIVE_SHARE
    elif emitter == "viper":
        types = {parameter.arg: getattr(parameter.annotation, "id", "") for parameter in parameters}
        scope.words = {name for name, kind in types.items() if kind in WORDS}
        scope.pointers = {name for name, kind in types.items() if kind in POINTERS}
        entry = costs.VIPER_ENTRY + costs.POINTER_CAST * len(scope.pointers)
    function.body = _block(function.body, scope, entry)
    if function.lineno in scope.heap_frames:
        function.body.insert(0, ast.Expr(call(HEAP, "frame")))


def _block(statements: list[ast.stmt], scope: Scope, price: float = 0.0) -> list[ast.stmt]:
    """Charge for each straight run of statements at its start. A run ends with a call, which may read the time."""
    counted: list[ast.stmt] = []
    run: list[ast.stmt] = []
    for statement in statements:
        pricer = Pricer(scope)
        branches = _statement(statement, pricer)
        price += pricer.price
        run += _jump(statement, scope) if isinstance(statement, ast.If) else []
        run.append(statement)
        if branches or pricer.calls:
            counted += _charge(price * scope.scale) + run
            price, run = 0.0, []
    return counted + _charge(price * scope.scale) + run


def _charge(cost_us: float) -> list[ast.stmt]:
    scale = ast.Attribute(ast.Name(METER, ast.Load()), "scale", ast.Load())
    return [_add_to("t", ast.BinOp(ast.Constant(cost_us), ast.Mult(), scale))] if cost_us else []


def _add_to(attribute: str, amount: ast.expr) -> ast.stmt:
    target = ast.Attribute(ast.Name(METER, ast.Load()), attribute, ast.Store())
    return ast.AugAssign(target, ast.Add(), amount)


def _jump(node: ast.stmt, scope: Scope) -> list[ast.stmt]:
    """A jump in bytecode gives the runtime's scheduler a turn."""
    return _parsed(f"if {METER}.t > {METER}.schedule_us: {METER}.schedule()", node) if scope.bytecode else []


def _statement(node: ast.stmt, pricer: Pricer) -> bool:
    """Price the part that always runs, instrument the rest, and say whether the flow may leave the straight line."""
    scope = pricer.scope
    match node:
        case ast.FunctionDef():
            _function(node, scope)
        case ast.ClassDef():
            node.body = _block(node.body, scope)
        case ast.If():
            node.test = pricer.expression(node.test)
            pricer.price += scope.step
            node.body, node.orelse = _block(node.body, scope), _block(node.orelse, scope)
        case ast.While():
            spins, until = _is_spinning_wait(node), _spun_until(node)
            node.test = pricer.expression(node.test)
            pricer.price += scope.step
            node.body, node.orelse = _block(node.body, scope, pricer.price), _block(node.orelse, scope)
            if until:
                node.body.append(ast.Expr(call(METER, "spin", ast.Name(until, ast.Load()))))
            if spins:
                node.body.append(_add_to("trail", ast.Constant(EMPTY_BODY)))
            if spins and scope.bytecode:  # the skipped turns had their jumps
                node.body.append(ast.Expr(call(METER, "scheduled")))
            node.body[:0] = [] if spins else _jump(node, scope)
        case ast.For():
            turn = costs.FOR_TURN
            match node:
                case ast.For(iter=ast.Call(func=ast.Name(id="range")) as counting, target=ast.Name(id=name)):
                    counting.args = [pricer.expression(argument) for argument in counting.args]
                    if scope.viper:
                        scope.words.add(name)
                        turn = 8 * costs.VIPER_STEP
                case _:
                    node.iter = pricer.expression(node.iter)
            node.body, node.orelse = _jump(node, scope) + _block(node.body, scope, turn), _block(node.orelse, scope)
        case ast.Try():
            pricer.price += 2 * costs.STEP
            for part in ("body", "orelse", "finalbody"):
                setattr(node, part, _block(getattr(node, part), scope))
            for handler in node.handlers:
                handler.body = _block(handler.body, scope, costs.RAISE)
        case ast.With():
            pricer.price += 2 * (costs.METHOD_LOOKUP + costs.CALL)
            for item in node.items:
                item.context_expr = pricer.expression(item.context_expr)
            node.body = _block(node.body, scope)
        case _:
            _simple_statement(node, pricer)
            return isinstance(node, ast.Return | ast.Raise | ast.Break | ast.Continue | ast.Import | ast.ImportFrom)
    return True


def _simple_statement(node: ast.stmt, pricer: Pricer) -> None:
    scope = pricer.scope
    match node:
        case ast.Expr(value=ast.Constant()) | ast.AnnAssign(value=None) | ast.Pass() | ast.Global() | ast.Nonlocal():
            pass
        case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple() as values) if len(targets) <= 3:
            values.elts = [pricer.expression(value) for value in values.elts]  # the compiler builds no tuple
            targets[:] = map(pricer.expression, targets)
        case ast.Assign(targets=[ast.Name() as target, *_]) | ast.AnnAssign(target=ast.Name() as target):
            assert node.value
            if scope.is_pointer(node.value):
                scope.pointers.add(target.id)
            elif scope.is_word(node.value):
                scope.words.add(target.id)
            pricer.visit(target)
            node.value = pricer.expression(node.value)
        case ast.AnnAssign(value=ast.expr() as value):
            node.target, node.value = pricer.visit(node.target), pricer.expression(value)  # type: ignore[assignment]
        case ast.AugAssign():
            pricer.generic_visit(node)
            pricer.visit(ast.parse(ast.unparse(node.target), mode="eval").body)  # it is read as well as written
            pricer.price += costs.VIPER_STEP if scope.is_word(node.target) else costs.STEP
        case _:
            pricer.generic_visit(node)
            pricer.price += 0.0 if isinstance(node, ast.Assign) else scope.step
            pricer.calls |= any(isinstance(each, ast.Yield | ast.YieldFrom) for each in ast.walk(node))


def _is_spinning_wait(loop: ast.While) -> bool:
    """An empty loop that goes on while one difference of ticks is above zero."""
    match loop:
        case ast.While(body=[ast.Pass()], test=ast.BoolOp(op=ast.And(), values=terms)):
            pass
        case ast.While(body=[ast.Pass()], test=test):
            terms = [test]
        case _:
            return False
    comparisons = [term for term in terms if isinstance(term, ast.Compare) and isinstance(term.left, ast.Call)]
    return any(ast.unparse(term).endswith((")) > 0", ")) >= 0")) for term in comparisons)


def _spun_until(loop: ast.While) -> str | None:
    """The deadline's name in an empty loop of the form `while ... and (now - deadline) & 2^29`."""
    match loop:
        case ast.While(
            body=[ast.Pass()], test=ast.BoolOp(op=ast.And(), values=[_, ast.BinOp(op=ast.BitAnd()) as term])
        ):
            match term.left, term.right:
                case ast.BinOp(op=ast.Sub(), right=ast.Name(id=name)), ast.Constant(value=0x20000000):
                    return name
    return None


class _Adapter(ast.NodeTransformer):
    """The changes that are needed whether or not time is counted."""

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        """Drop annotations, which MicroPython never evaluates, and convert viper's wide pointers."""
        self.generic_visit(node)
        for parameter in ast.walk(node.args):
            if isinstance(parameter, ast.arg):
                kind, parameter.annotation = getattr(parameter.annotation, "id", ""), None
                if kind in ("ptr16", "ptr32") and _emitter(node) == "viper":
                    node.body[:0] = _parsed(f"{parameter.arg} = {kind}({parameter.arg})", node)
        node.returns = None
        return node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        return ast.copy_location(ast.Assign([node.target], node.value) if node.value else ast.Pass(), node)

    def visit_While(self, node: ast.While) -> ast.AST:
        self.generic_visit(node)
        node.body[:0] = _parsed(f"{METER}.turns -= 1\nif not {METER}.turns: {METER}.breathe()", node)
        return node

    def visit_Try(self, node: ast.Try) -> ast.AST:
        self.generic_visit(node)
        for body in (*(handler.body for handler in node.handlers), node.finalbody):
            if body:
                body.insert(0, ast.Expr(call(METER, "guard")))
        return node


def _parsed(source: str, place: ast.AST) -> list[ast.stmt]:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        ast.copy_location(node, place)
    return tree.body

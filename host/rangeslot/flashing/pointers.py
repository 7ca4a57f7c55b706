"""Finds the pointer accesses in viper code that MicroPython 1.26 to 1.29 miscompile for the ESP32.

A constant index from 0 to 255 fits the instruction. For any other, `py/asmxtensa.c` works the address out in a
register that may be in use: a store overwrites the function's third local, and a load may overwrite its own pointer.
"""

import ast
from collections.abc import Iterator

from rangeslot.flashing.constants import calculate

_SAFE = range(256)
_POINTERS = ("ptr8", "ptr16", "ptr32")


def miscompiled(source: bytes) -> str | None:
    """The first such access and its cure, or None."""
    tree = ast.parse(source)
    constants: dict[str, int] = {}
    for name, value in _assignments(tree):
        if _callee(value) == "const" and (number := _fold(value, constants)) is not None:
            constants[name] = number
    for function in ast.walk(tree):
        if isinstance(function, ast.FunctionDef) and "micropython.viper" in map(ast.unparse, function.decorator_list):
            pointers = _pointer_names(function)
            for node in ast.walk(function):
                if isinstance(node, ast.Subscript) and _is_pointer(node.value, pointers):
                    index = _fold(node.slice, constants)
                    if index is not None and index not in _SAFE:
                        return (
                            f"line {node.lineno} indexes a pointer with the constant {index}, and for the ESP32 "
                            "MicroPython miscompiles any outside 0 to 255: put the index in a variable."
                        )
    return None


def _assignments(tree: ast.AST) -> Iterator[tuple[str, ast.expr]]:
    """Each name that is given a value, in the order of the source."""
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.Assign):
            for target in node.targets:
                yield from _pairs(target, node.value)
        elif isinstance(node, ast.AnnAssign | ast.NamedExpr) and node.value:
            yield from _pairs(node.target, node.value)
        yield from _assignments(node)


def _pairs(target: ast.expr, value: ast.expr) -> Iterator[tuple[str, ast.expr]]:
    if isinstance(target, ast.Name):
        yield target.id, value
    elif isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
        for pair in zip(target.elts, value.elts, strict=False):
            yield from _pairs(*pair)


def _pointer_names(function: ast.FunctionDef) -> set[str]:
    """A viper local keeps the type that it first gets."""
    names = {arg.arg for arg in function.args.args if arg.annotation and ast.unparse(arg.annotation) in _POINTERS}
    for name, value in _assignments(function):
        if _is_pointer(value, names):
            names.add(name)
    return names


def _is_pointer(node: ast.expr, names: set[str]) -> bool:
    match node:
        case ast.Name(name):
            return name in names
        case ast.IfExp(_, first, second):
            return _is_pointer(first, names) or _is_pointer(second, names)
    return _callee(node) in _POINTERS


def _callee(node: ast.expr) -> str | None:
    return ast.unparse(node.func) if isinstance(node, ast.Call) else None


def _fold(node: ast.expr, constants: dict[str, int]) -> int | None:
    """The value of what the compiler turns into one number. A cast to `int` leaves a number one."""
    match node:
        case ast.Constant(int(number)):
            return number
        case ast.Name(name):
            return constants.get(name)
        case ast.Call(ast.Name("const" | "int"), [inner]):
            return _fold(inner, constants)
        case ast.UnaryOp(operation, inner):
            return calculate(operation, _fold(inner, constants))
        case ast.BinOp(left, operation, right):
            return calculate(operation, _fold(left, constants), _fold(right, constants))
    return None

"""Numbers a package's private data, since a board keeps every distinct name in its heap.

`self._members` becomes `self._3` and `_CHANNELS` becomes `_G0`, with the same numbers used again in the next class or
module. What a traceback shows stays as it is: files, lines and functions.
"""

import ast
import re
from collections.abc import Iterable, Iterator

_PRIVATE = re.compile("_[A-Za-z]")

_Rename = tuple[ast.Name | ast.Attribute, str]


def shortened(sources: dict[str, str]) -> dict[str, str]:
    trees = {path: ast.parse(text, path) for path, text in sources.items()}
    nodes = [node for tree in trees.values() for node in ast.walk(tree)]
    kept = {name for node in nodes for name in _fixed_names(node)}
    bases = {
        ast.unparse(base).split(".")[-1] for node in nodes if isinstance(node, ast.ClassDef) for base in node.bases
    }
    return {path: _rewritten(sources[path], _renames(tree, kept, bases)) for path, tree in trees.items()}


def _fixed_names(node: ast.AST) -> Iterable[str]:
    """Names that tracebacks show, or that may be used from outside their class or module."""
    match node:
        case ast.ClassDef(name, body=body):
            members = (statement for statement in body if not isinstance(statement, ast.FunctionDef))
            return name, *(each.id for member in members for each in ast.walk(member) if isinstance(each, ast.Name))
        case ast.alias(name, alias):
            return name, alias or name
        case ast.Global(names) | ast.Nonlocal(names):
            return names
        case ast.Attribute(ast.Name("self")):
            return ()
        case (
            ast.FunctionDef(name)
            | ast.AsyncFunctionDef(name)
            | ast.Attribute(attr=name)
            | ast.arg(name)
            | ast.ExceptHandler(name=str(name))
            | ast.Constant(str(name))
        ):
            return (name,)
    return ()


def _renames(tree: ast.Module, kept: set[str], bases: set[str]) -> Iterator[_Rename]:
    """Classes that inherit share their objects, so the numbers of one would meet those of the other."""
    yield from _numbered((node for node in ast.walk(tree) if isinstance(node, ast.Name)), "_G", kept)
    for owner in tree.body:
        if isinstance(owner, ast.ClassDef) and not owner.bases and owner.name not in bases:
            yield from _numbered((node for node in ast.walk(owner) if isinstance(node, ast.Attribute)), "_", kept)


def _numbered(nodes: Iterable[ast.Name | ast.Attribute], prefix: str, kept: set[str]) -> Iterator[_Rename]:
    numbers: dict[str, int] = {}
    for node in nodes:
        name = _name(node)
        if _PRIVATE.match(name) and name not in kept:
            yield node, f"{prefix}{numbers.setdefault(name, len(numbers))}"


def _name(node: ast.Name | ast.Attribute) -> str:
    return node.id if isinstance(node, ast.Name) else node.attr


def _rewritten(source: str, renames: Iterable[_Rename]) -> str:
    lines = source.encode().split(b"\n")  # columns count bytes
    for node, new in sorted(renames, key=lambda rename: rename[0].end_col_offset or 0, reverse=True):
        assert node.end_lineno and node.end_col_offset
        line, end = lines[node.end_lineno - 1], node.end_col_offset
        lines[node.end_lineno - 1] = line[: end - len(_name(node).encode())] + new.encode() + line[end:]
    return b"\n".join(lines).decode()

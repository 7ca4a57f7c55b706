"""Works out what each name in a package's source stands for, across its modules, without running any of it."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.util import resolve_name

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


@dataclass(eq=False)
class Scope:
    """A module, a class body, a function or a comprehension. `path` is that of its file."""

    path: str
    node: ast.AST
    outer: "Scope | None" = None
    names: dict[str, list["Binding"]] = field(default_factory=dict)
    shared: dict[str, "Scope"] = field(default_factory=dict)  # where a `global` or `nonlocal` name lives

    @property
    def module(self) -> "Scope":
        return self.outer.module if self.outer else self

    def lookup(self, name: str, line: int) -> list["Binding"]:
        """A class body sees its own earlier names, and nothing inside it sees them."""
        if name in self.shared:
            return self.shared[name].lookup(name, line)
        found = self.names.get(name, [])
        if isinstance(self.node, ast.ClassDef):
            found = [binding for binding in found if binding.line < line]
        outer = self.outer
        while outer and isinstance(outer.node, ast.ClassDef):
            outer = outer.outer
        return found or (outer.lookup(name, line) if outer else [])


@dataclass(eq=False)
class Binding:
    """One place that gives a name a value. `origin` is an import's module, and its member if it takes one."""

    name: str
    node: ast.AST
    scope: Scope
    line: int = 0
    origin: tuple[str, str | None] | None = None
    members: Scope | None = None  # of a class or a module


class Package:
    """`uses` holds each whole dotted name that the source reads, such as `codec.Beacon.SIZE`.

    Those in a function's annotations, which MicroPython never evaluates, are in `hints` instead.
    """

    def __init__(self, sources: dict[str, str]) -> None:
        self.modules: dict[str, Binding] = {}
        self.bindings: list[Binding] = []
        self.uses: list[tuple[ast.Name | ast.Attribute, Scope]] = []
        self.hints: list[tuple[ast.Name | ast.Attribute, Scope]] = []
        self._annotating: set[ast.AST] = set()
        for path, text in sources.items():
            tree, name = ast.parse(text, path), module_name(path)
            scope = Scope(path, tree)
            self.modules[name] = Binding(name, tree, scope, members=scope)
            self._visit(tree, scope)

    def trail(self, node: ast.expr, scope: Scope) -> list[Binding]:
        """Every binding that is passed on the way to a dotted name's value, which is the last. Empty if unknown."""
        if isinstance(node, ast.Name):
            return self._only(scope.lookup(node.id, node.lineno))
        if isinstance(node, ast.Attribute) and (owner := self.trail(node.value, scope)):
            member = self.member(owner[-1], node.attr)
            return owner + member if member else []
        return []

    def member(self, owner: Binding, name: str, asker: Binding | None = None) -> list[Binding]:
        own = owner.members.names.get(name, []) if owner.members else []
        if own := [binding for binding in own if binding is not asker]:
            return self._only(own)
        module = self.modules.get(f"{owner.name}.{name}") if isinstance(owner.node, ast.Module) else None
        return [module] if module else []

    def follow(self, binding: Binding) -> list[Binding]:
        """The trail from an import. It ends at the import itself if that leaves the package."""
        if not binding.origin or binding.origin[0] not in self.modules:
            return [binding]
        module, name = self.modules[binding.origin[0]], binding.origin[1]
        return [binding, module, *(self.member(module, name, binding) if name else [])]

    def _only(self, bindings: list[Binding]) -> list[Binding]:
        """Which of several holds is known only at run time, so the trail ends in a binding that tells nothing."""
        if len(bindings) > 1:
            first = bindings[0]
            return [*bindings, Binding(first.name, ast.Pass(), first.scope)]
        return self.follow(bindings[0]) if bindings else []

    def _bind(self, name: str, node: ast.AST, scope: Scope) -> Binding:
        scope = scope.shared.get(name, scope)
        binding = Binding(name, node, scope, getattr(node, "end_lineno", 0))
        scope.names.setdefault(name, []).append(binding)
        self.bindings.append(binding)
        return binding

    def _visit(self, node: ast.AST, scope: Scope) -> None:
        match node:
            case ast.Name(ctx=ast.Load()) | ast.Attribute():
                (self.hints if node in self._annotating else self.uses).append((node, scope))
                *_, root = prefixes(node)
                if not isinstance(root, ast.Name):
                    self._visit(root, scope)
                return
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), value=ast.expr() as value):
                self._bind(name, node, scope)
                return self._visit(value, scope)
            case ast.NamedExpr(ast.Name(name), value):
                owner = scope
                while owner.outer and isinstance(owner.node, _COMPREHENSIONS):
                    owner = owner.outer
                self._bind(name, node, owner)
                return self._visit(value, scope)
            case ast.Name(name) | ast.ExceptHandler(name=str(name)):
                self._bind(name, node, scope)
            case ast.Global(names) | ast.Nonlocal(names) if scope.outer:
                scope.shared |= dict.fromkeys(names, scope.module if isinstance(node, ast.Global) else scope.outer)
            case ast.Import(aliases):
                for alias in aliases:
                    module = alias.name if alias.asname else alias.name.partition(".")[0]
                    self._bind(alias.asname or module, alias, scope).origin = module, None
            case ast.ImportFrom(relative, aliases, level):
                module = resolve_name("." * level + (relative or ""), scope.path.rpartition("/")[0].replace("/", "."))
                for alias in aliases:
                    self._bind(alias.asname or alias.name, alias, scope).origin = module, alias.name
            case _ if isinstance(node, (ast.ClassDef, *_FUNCTIONS, *_COMPREHENSIONS)):
                return self._enter(node, scope)
        for child in ast.iter_child_nodes(node):
            self._visit(child, scope)

    def _enter(self, node: ast.AST, outer: Scope) -> None:
        inner = Scope(outer.path, node, outer)
        if isinstance(node, _COMPREHENSIONS):
            first, *others = node.generators
            results = [node.key, node.value] if isinstance(node, ast.DictComp) else [node.elt]
            inside: list[ast.AST] = [first.target, *first.ifs, *others, *results]
            outside: list[ast.AST] = [first.iter]
        else:
            assert isinstance(node, (ast.ClassDef, *_FUNCTIONS))
            inside = [node.body] if isinstance(node, ast.Lambda) else [*node.body]
            outside = [child for child in ast.iter_child_nodes(node) if child not in inside]
            if not isinstance(node, ast.Lambda):
                self._bind(node.name, node, outer).members = inner if isinstance(node, ast.ClassDef) else None
            if not isinstance(node, ast.ClassDef):
                for parameter in ast.iter_child_nodes(node.args):
                    if isinstance(parameter, ast.arg):
                        self._bind(parameter.arg, parameter, inner)
                        self._annotating.update(ast.walk(parameter.annotation) if parameter.annotation else ())
            if isinstance(node, ast.FunctionDef) and node.returns:
                self._annotating.update(ast.walk(node.returns))
        for child in outside:
            self._visit(child, outer)
        for child in inside:
            self._visit(child, inner)


def module_name(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def prefixes(node: ast.expr) -> Iterator[ast.expr]:
    """`a.b.c`, then `a.b`, then `a`."""
    yield node
    if isinstance(node, ast.Attribute):
        yield from prefixes(node.value)

"""The price of an expression, and which expressions allocate."""

import ast
from collections.abc import Collection
from dataclasses import dataclass, field

from rangeslot_hil.mock.processors import costs

METER, HEAP = "__meter__", "__heap__"
POINTERS = ("ptr8", "ptr16", "ptr32")
WORDS = ("int", "uint", "bool")

_SMALL_INTEGER = 1 << 30
_ALLOCATING_BUILTINS = frozenset(
    {
        "array",
        "bytearray",
        "bytes",
        "dict",
        "divmod",
        "enumerate",
        "filter",
        "float",
        "hex",
        "list",
        "map",
        "memoryview",
        "repr",
        "reversed",
        "set",
        "sorted",
        "str",
        "tuple",
        "zip",
    }
)
_PLAIN_BUILTINS = frozenset(
    {"abs", "bool", "callable", "chr", "getattr", "hasattr", "int", "isinstance", "len", "max", "min", "ord", "sum"}
)
_ALLOCATING_METHODS = frozenset(
    {
        "copy",
        "decode",
        "dumps",
        "encode",
        "format",
        "hex",
        "items",
        "join",
        "keys",
        "loads",
        "poll",
        "read",
        "replace",
        "split",
        "strip",
        "to_bytes",
        "values",
    }
)
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_WORTH_A_COUNTER_US = 1.5  # a cheaper operand is charged whether or not it is reached


@dataclass
class Scope:
    """What is known of the names in one function."""

    constants: set[str]
    modules: set[str]
    scale: float
    heap_frames: Collection[int]  # the lines of the functions whose frames come from the heap
    viper: bool = False
    bytecode: bool = True
    locals: set[str] = field(default_factory=set)
    words: set[str] = field(default_factory=set)  # viper's machine integers
    pointers: set[str] = field(default_factory=set)

    @property
    def step(self) -> float:
        return costs.VIPER_STEP if self.viper else costs.STEP

    @property
    def attribute(self) -> float:
        return costs.VIPER_ATTRIBUTE if self.viper else costs.LOOKUP

    def is_constant(self, node: ast.AST) -> bool:
        """The compiler folds it to one literal."""
        match node:
            case ast.Constant():
                return True
            case ast.Name(id=name):
                return name in self.constants and name not in self.locals
            case ast.BinOp(left=left, right=right, op=op):
                return not isinstance(op, ast.Div) and self.is_constant(left) and self.is_constant(right)
            case ast.UnaryOp(operand=operand):
                return self.is_constant(operand)
            case ast.Tuple(elts=items, ctx=ast.Load()):
                return all(map(self.is_constant, items))
        return False

    def is_word(self, node: ast.AST) -> bool:
        """Viper holds it in a machine word."""
        match node:
            case _ if not self.viper:
                return False
            case ast.Name(id=name) if name in self.words or name in self.pointers:
                return True
            case ast.Subscript(value=value):
                return self.is_pointer(value)
            case ast.Call(func=ast.Name(id=name)):
                return name in WORDS
            case ast.BinOp(left=left, right=right) | ast.Compare(left=left, comparators=[right]):
                return self.is_word(left) and self.is_word(right)
            case ast.UnaryOp(operand=operand) | ast.IfExp(body=operand):
                return self.is_word(operand)
        return self.is_constant(node)

    def is_pointer(self, node: ast.AST) -> bool:
        match node:
            case ast.Name(id=name):
                return name in self.pointers
            case ast.Call(func=ast.Name(id=name)):
                return self.viper and name in POINTERS
        return False


class Pricer(ast.NodeTransformer):
    """Sums the price of what is always evaluated, and plants counters in what is evaluated only sometimes."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.price = 0.0
        self.calls = False  # something outside may read the time

    def visit(self, node: ast.AST) -> ast.AST:
        if self.scope.is_constant(node):
            self.price += self.scope.step
            return node
        visited: ast.AST = super().visit(node)
        return visited

    def visit_Name(self, node: ast.Name) -> ast.AST:
        self.price += self.scope.step if node.id in self.scope.locals else costs.LOOKUP
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        self.price += self.scope.attribute
        return self.generic_visit(node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.price += costs.VIPER_STEP if self.scope.is_pointer(node.value) else costs.SUBSCRIPT
        self.generic_visit(node)
        if isinstance(node.slice, ast.Slice):
            if isinstance(node.ctx, ast.Load):
                return self._allocating(node)
            node.slice.step = self._allocating(node.slice.step or ast.Constant(None))  # the slice object itself
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        literals = [side.value for side in (node.left, node.right) if isinstance(side, ast.Constant)]
        sequence = isinstance(node.left, ast.List) or any(isinstance(value, str | bytes) for value in literals)
        self._operator(node)
        if isinstance(node.op, ast.FloorDiv | ast.Mod) and self.scope.viper:
            self.price += costs.VIPER_DIVISION
        if isinstance(node.op, ast.Div) or any(isinstance(value, float) for value in literals):
            return self._allocating(node, costs.FLOAT)
        if any(isinstance(value, int) and value >= _SMALL_INTEGER for value in literals):
            return self._allocating(node, costs.BIG_INTEGER)
        return self._allocating(node) if sequence else node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        return self._operator(node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        return self._operator(node, len(node.ops))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        self.price += self.scope.step * (len(node.values) - 1)
        node.values = [self.expression(node.values[0]), *map(self._sometimes, node.values[1:])]
        return node

    def visit_IfExp(self, node: ast.IfExp) -> ast.AST:
        self.price += self.scope.step
        node.test = self.expression(node.test)
        node.body, node.orelse = self._sometimes(node.body), self._sometimes(node.orelse)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function, scope = node.func, self.scope
        name = function.id if isinstance(function, ast.Name) and function.id not in scope.locals else ""
        if name == "const":
            return node
        if scope.viper and name in (*WORDS, *POINTERS):
            self.price += costs.POINTER_CAST if name in POINTERS and not all(map(scope.is_word, node.args)) else 0.0
            node.args = [self.expression(argument) for argument in node.args]
            return node
        self.price += costs.CALL + (costs.BUILTIN if name in _PLAIN_BUILTINS else 0.0)
        self.calls |= name not in _PLAIN_BUILTINS
        method = function.attr if isinstance(function, ast.Attribute) else ""
        if (
            isinstance(function, ast.Attribute)
            and getattr(function.value, "id", "") not in scope.modules - scope.locals
        ):
            self.price += (costs.VIPER_METHOD_LOOKUP if scope.viper else costs.METHOD_LOOKUP) - scope.attribute
        self.generic_visit(node)
        if method in ("from_bytes", "to_bytes"):
            return self._allocating(node, costs.BIG_INTEGER)
        allocates = name in _ALLOCATING_BUILTINS or method in _ALLOCATING_METHODS or (name or method)[:1].isupper()
        return self._allocating(node) if allocates else node

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        node.body = self._counted(node.body, costs.FUNCTION_ENTRY)
        return self._allocating(node)

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.AST:
        self.price += costs.METHOD_LOOKUP + costs.ALLOCATION * len(node.values)
        self.calls = True
        return self._allocating(node)

    def generic_visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, _COMPREHENSIONS):
            for part in ("key", "elt"):
                if hasattr(node, part):
                    setattr(node, part, self._counted(getattr(node, part), costs.FOR_TURN))
            self.price += costs.FUNCTION_ENTRY
            self.calls = True
            return self._allocating(node)
        super().generic_visit(node)
        if isinstance(node, ast.Dict | ast.Set):
            return self._allocating(node)
        if isinstance(node, ast.List | ast.Tuple) and isinstance(node.ctx, ast.Load):
            return self._allocating(node)
        return node

    def expression(self, node: ast.expr) -> ast.expr:
        visited = self.visit(node)
        assert isinstance(visited, ast.expr)
        return visited

    def _operator(self, node: ast.expr, count: int = 1) -> ast.AST:
        self.price += (costs.VIPER_STEP if self.scope.is_word(node) else costs.STEP) * count
        return self.generic_visit(node)

    def _allocating(self, node: ast.expr, price: float = costs.ALLOCATION) -> ast.expr:
        self.price += price
        return call(HEAP, "new", node)

    def _sometimes(self, node: ast.expr) -> ast.expr:
        inner = Pricer(self.scope)
        node = inner.expression(node)
        self.calls |= inner.calls
        if inner.price < _WORTH_A_COUNTER_US or not self.scope.scale:
            self.price += inner.price
            return node
        return self._spending(inner.price, node)

    def _counted(self, node: ast.expr, overhead: float) -> ast.expr:
        inner = Pricer(self.scope)
        node = inner.expression(node)
        return self._spending(inner.price + overhead, node)

    def _spending(self, price: float, node: ast.expr) -> ast.expr:
        return ast.BoolOp(ast.Or(), [call(METER, "spend", ast.Constant(price * self.scope.scale)), node])


def call(owner: str, method: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Attribute(ast.Name(owner, ast.Load()), method, ast.Load()), list(arguments), [])

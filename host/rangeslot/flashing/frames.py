"""Finds the functions whose call frame MicroPython takes from the heap, by reading what mpy-cross makes of them.

Such a call searches the heap for room, which on a full one takes longer than a radio frame (py/objfun.c, py/gc.c).
"""

import ast
import contextlib
from collections.abc import Iterator
from io import BytesIO

from rangeslot.errors import InputError
from rangeslot.flashing.build import compile_source

_MOST_STACK_WORDS = 11  # VM_MAX_STATE_ON_STACK
_HANDLER_WORDS = 3  # for each level of `try` or `with`
_STRING, _BYTES, _TUPLE = 5, 6, 10  # kinds of constant; those below have no data
_BYTECODE = 0


def heap_frames(source: str, name: str) -> dict[int, str]:
    """The names of those functions, by the line of their `def`."""
    tree = ast.parse(source)
    functions = {node.lineno: node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
    names = {line: function.name for line, function in functions.items()}
    for line, function in functions.items():
        function.name = f"line_{line}"  # a .mpy file does not spell out the names that MicroPython has built in
    sizes = dict(_Mpy(compile_source(ast.unparse(tree).encode(), name, "armv6m")).frames())
    return {line: names[line] for line in sorted(names) if sizes.get(f"line_{line}", 0) > _MOST_STACK_WORDS}


def hook_cautions(hook: bytes) -> Iterator[str]:
    """One sentence for each such function of a user's hook."""
    with contextlib.suppress(SyntaxError, ValueError, RecursionError, InputError):  # only MicroPython can read it
        for line, name in heap_frames(hook.decode(), "hook.py").items():
            yield (
                f"{name}() at line {line} takes its frame from the heap at each call, which can make the board miss "
                "radio frames: give it fewer arguments and locals, shorter expressions, or no `try`."
            )


class _Mpy(BytesIO):
    """A file of format 6.3 (MicroPython's manual, "MicroPython .mpy files")."""

    def frames(self) -> Iterator[tuple[str, int]]:
        """The name and the frame's size in words of each bytecode function."""
        self.seek(4)
        name_count, constant_count = self._number(), self._number()
        names = [self._name() for _ in range(name_count)]
        for _ in range(constant_count):
            self._skip_constant()
        return ((names[index], words) for index, words in self._code())

    def _byte(self) -> int:
        return self.read(1)[0]

    def _number(self) -> int:
        value = 0
        while (byte := self._byte()) & 0x80:
            value = value << 7 | byte & 0x7F
        return value << 7 | byte

    def _name(self) -> str:
        length, built_in = divmod(self._number(), 2)
        return "" if built_in else self.read(length + 1)[:-1].decode(errors="replace")

    def _skip_constant(self) -> None:
        kind = self._byte()
        if kind == _TUPLE:
            for _ in range(self._number()):
                self._skip_constant()
        elif kind >= _STRING:
            self.read(self._number() + (kind in (_STRING, _BYTES)))

    def _code(self) -> Iterator[tuple[int, int]]:
        header = self._number()
        body = self.read(header >> 3)
        if header & 3 == _BYTECODE:
            yield _Mpy(body)._prelude()
        else:
            for _ in range(3 if header & 3 == 3 else 1):  # assembler has three numbers here; native and viper one
                self._number()
        for _ in range(self._number() if header & 4 else 0):
            yield from self._code()

    def _prelude(self) -> tuple[int, int]:
        """The index of the function's name, and its frame. The sizes are spread over the bytes as py/bc.h says."""
        byte = self._byte()
        state, handlers, place = byte >> 3 & 15, byte >> 2 & 1, 0
        while byte & 0x80:
            byte = self._byte()
            state |= (byte & 0x30) << 2 * place
            handlers |= (byte & 2) << place
            place += 1
        self._number()  # the sizes of the line table and the cells
        return self._number(), state + 1 + _HANDLER_WORDS * handlers

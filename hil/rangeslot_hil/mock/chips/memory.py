"""The bytes that a chip's registers hold."""

from collections.abc import Iterable


class RegisterFile(dict[int, bytearray]):
    """By register, which the DW3000's manual calls a file. Numbers are stored with their low byte first."""

    def number(self, address: int, sub: int, length: int) -> int:
        return int.from_bytes(self[address][sub : sub + length], "little")

    def put(self, address: int, sub: int, length: int, value: int) -> None:
        self[address][sub : sub + length] = value.to_bytes(length, "little")


class Mistuned(Exception):
    """The registers do not spell a working radio."""


def check_tuning(file: RegisterFile, rows: Iterable[tuple[str, int, int, int, tuple[int, ...]]]) -> None:
    """Each row has a name, a register, a sub-address, a length and the values that may be there."""
    for name, address, sub, length, allowed in rows:
        if (value := file.number(address, sub, length)) not in allowed:
            raise Mistuned(f"{name} is {value:#x} where these settings need {allowed[0]:#x}")

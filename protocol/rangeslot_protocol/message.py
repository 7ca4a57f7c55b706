"""A parsed message, and the table that maps a kind to its definition."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from construct import ConstructError, Struct


class ProtocolError(ValueError):
    """Bytes that are not a message, or values that do not fit one."""


@dataclass(frozen=True)
class Message:
    """`header` and `body` are construct containers with the fields of their definitions.

    `forwarded` is the radio frame in a serial `frame` message, unless that frame is damaged.
    """

    kind: str
    header: Any
    body: Any
    forwarded: "Message | None" = None


class Catalogue:
    """Each keyword is a kind of message: its code, its body and what it is for."""

    def __init__(self, **kinds: tuple[int, Struct, str]) -> None:
        self.kinds = kinds
        self._names = {code: name for name, (code, _, _) in kinds.items()}

    def build(self, kind: str, body: Mapping[str, Any]) -> tuple[int, bytes]:
        code, definition, _ = self.kinds[kind]
        try:
            return code, definition.build(dict(body))
        except (ConstructError, KeyError) as error:
            raise ProtocolError(f"cannot build a {kind} message: {error}") from error

    def parse(self, header: Any, data: bytes) -> Message:
        """Bytes after the last known field are ignored, so that a later release may append fields."""
        if header.kind not in self._names:
            raise ProtocolError(f"unknown message kind {header.kind:#04x}")
        kind = self._names[header.kind]
        try:
            return Message(kind, header, self.kinds[kind][1].parse(data))
        except ConstructError as error:
            raise ProtocolError(f"malformed {kind} message") from error

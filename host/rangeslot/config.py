"""A strict reader for the TOML files that people write.

A schema maps each key to a reader: a function that returns the checked value or raises InputError, a nested schema,
`Named` or `Listed`. The result holds the keys that the file has, spelled as in the schema.
"""

import difflib
import math
import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

from rangeslot.errors import InputError
from rangeslot.files import read_limited
from rangeslot.networkfile import decode_text
from rangeslot.radio import RadioSettings
from rangeslot.text import quoted
from rangeslot.units import parse_duration

LIMIT_BYTES = 2**18
_LONGEST_LINE = 4096  # tomllib's time grows with the square of a dotted key's length
_LONGEST_NAME = 64
_BOARD_ID = re.compile(r"([0-9a-f]{12}|[0-9a-f]{16})(-[0-9a-f]{8})?")
_SLIP = re.compile(r"(?i)^(true|false|[^\S\t]+)")  # True for true; no-break spaces from a web page
_MOST_SLIPS = 200
_PLACE = re.compile(r"\(at line (\d+), column (\d+)\)")

Reader: TypeAlias = "Callable[[Any], Any] | Mapping[str, Reader] | Named | Listed | Required"


@dataclass(frozen=True)
class Named:
    """A table whose keys the user chooses. `key` checks each and may respell it."""

    value: Reader
    key: Callable[[str], str] = str


@dataclass(frozen=True)
class Listed:
    """An array, or an array of tables."""

    item: Reader


@dataclass(frozen=True)
class Required:
    """A key that its table must have."""

    value: Reader


def read_toml(path: str | os.PathLike[str], schema: Mapping[str, Reader], *, newest_format: int = 1) -> dict[str, Any]:
    """Read and check a file. It may start with `format = N`, which is 1 when left out and is not returned."""
    try:
        document = _parse(_read(path))
        for key in [key for key in document if _spelling(key) == "format"]:
            check_format(document.pop(key), newest_format)
        return _table(document, {**schema, "format": integer}, "")
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def check_table(table: Mapping[str, Any], schema: Mapping[str, Reader]) -> dict[str, Any]:
    """Check values that came from flags, keywords or JSON as those of a file are."""
    return _table(table, schema, "")


def check_format(number: object, newest: int) -> None:
    """Refuse a stored format's version unless this release reads it."""
    if isinstance(number, bool) or not isinstance(number, int) or number < 1:
        raise InputError(f"{_shown(number)} is not a format version; write format = {newest}.")
    if number > newest:
        raise InputError(f"it has format {number}, and this rangeslot reads up to {newest}; upgrade rangeslot.")


def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{_shown(value)} is not text; write some between quotes.")
    return value.strip()


def path_text(value: Any) -> str:
    """A file or port. Between double quotes TOML makes a tab of the backslash in C:\\temp, so that is refused."""
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    if isinstance(value, str) and any(c < " " for c in value):
        raise InputError(f"{quoted(value)} holds a control character; put a path with backslashes in single quotes.")
    return text(value)


def integer(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int):
        raise InputError(f"{_shown(value)} is not a whole number; write one, without quotes.")
    if abs(value) >= 2**63:
        raise InputError("the number is too large; write a smaller one.")
    return value


def number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{_shown(value)} is not a number; write one such as 2.5, without quotes.")
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{value} is not a finite number; write one.")
    return value if isinstance(value, float) else float(integer(value))


def boolean(value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{_shown(value)} is neither true nor false; write one of those, without quotes.")
    return value


def duration(value: Any) -> float:
    """Seconds, from a number or from text with a unit such as "20ns"."""
    return parse_duration(value if isinstance(value, str) else repr(number(value)))


def choice(choices: Sequence[str]) -> Callable[[Any], str]:
    """A reader of one of these words, in any letter case."""

    def read(value: Any) -> str:
        for word in choices:
            if _spelling(word) == _spelling(text(value)):
                return word
        raise InputError(f"{_shown(value)} is not possible; use {', '.join(choices)}.")

    return read


def board_name(value: Any) -> str:
    name = text(value)
    if len(name) > _LONGEST_NAME:
        raise InputError(f"the name {quoted(name)} is too long; keep to {_LONGEST_NAME} characters.")
    return name


def board_id(value: Any) -> str:
    """A board's id as `rangeslot ports` shows it. Capitals, colons and spaces may be mixed in."""
    identifier = re.sub(r"^0x|[:\s]", "", text(value).lower())
    if not _BOARD_ID.fullmatch(identifier):
        raise InputError(f"{_shown(value)} is not a board's id; give the 12 or 16 hex digits from `rangeslot ports`.")
    return identifier


def radio(value: Any) -> RadioSettings:
    """The `[radio]` table. Settings that it leaves out take their defaults."""
    return RadioSettings(**radio_keys(value))


def radio_keys(value: Any) -> dict[str, int]:
    """The `[radio]` table as written, for a caller that lays flags over it."""
    return _table(value, {field.name: integer for field in fields(RadioSettings)}, "")


def _read(path: str | os.PathLike[str]) -> str:
    try:
        data = read_limited(path, LIMIT_BYTES)
    except InputError as error:
        raise InputError(f"it {error}") from None
    return decode_text(data)


def _parse(source: str) -> dict[str, Any]:
    lines = source.split("\n")
    for count, line in enumerate(lines, 1):
        if len(line) > _LONGEST_LINE:
            raise InputError(f"line {count} is longer than the limit of {_LONGEST_LINE} characters; split it.")
    for _ in range(_MOST_SLIPS if len(source) < LIMIT_BYTES // 16 else 2):  # each try parses all of it
        try:
            return tomllib.loads("\n".join(lines))
        except (RecursionError, tomllib.TOMLDecodeError) as error:
            place = _PLACE.search(str(error))
            row, column = (int(place[1]) - 1, int(place[2]) - 1) if place else (len(lines) - 1, 0)
            problem = _syntax_error(error, row + 1, lines[row])
            mended = _SLIP.sub(lambda slip: slip[0].lower().strip() or " ", lines[row][column:])
            if mended == lines[row][column:]:
                break
            lines[row] = lines[row][:column] + mended
    raise problem


def _syntax_error(error: Exception, count: int, line: str) -> InputError:
    if isinstance(error, RecursionError):
        return InputError("its brackets are nested too deeply; check that it is the right file.")
    cause = re.sub(r" \(at .*\)$", "", str(error))
    cure = "write key = value, with text in quotes"
    if "\\" in line:
        cure = "put a path with backslashes in single quotes"
    elif any(mark in line for mark in "“”„‘’"):
        cure = "use straight quotes"
    elif re.search(r"=\s*\d+,\d", line):
        cure = "write a number with a decimal point"
    elif "overwrite" in cause or "twice" in cause:
        cure = "give each key and table once"
    return InputError(f"line {count}, {quoted(line.strip())}, is not TOML ({cause}); {cure}.")


def _spelling(key: str) -> str:
    return re.sub(r"[-\s]", "_", key.strip().casefold())


def _shown(value: object) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and abs(value) >= 2**63:
        return "so large a number"
    return quoted(value) if isinstance(value, str) else str(value).lower()


def _at(where: str, problem: object) -> InputError:
    return InputError(f"{where}: {problem}" if where else str(problem))


def _value(value: Any, reader: Reader, where: str) -> Any:
    if isinstance(reader, Required):
        return _value(value, reader.value, where)
    if isinstance(reader, Mapping):
        return _table(value, reader, where)
    if isinstance(reader, Named):
        return _entries(value, lambda key: (_value(key, reader.key, where), reader.value), where)
    if isinstance(reader, Listed):
        if not isinstance(value, list):
            raise _at(where, f"{_shown(value)} is not a list; write [a, b], or [[{where}]] above each table.")
        return [_value(item, reader.item, f"{where} {count}") for count, item in enumerate(value, 1)]
    try:
        return reader(value)
    except InputError as error:
        raise _at(where, error) from None


def _table(value: Any, schema: Mapping[str, Reader], where: str) -> dict[str, Any]:
    def known(key: str) -> tuple[str, Reader]:
        if _spelling(key) not in schema:
            raise _at(where, f"unknown key {quoted(key)}; {_nearest(_spelling(key), schema)}")
        return _spelling(key), schema[_spelling(key)]

    table = _entries(value, known, where)
    for key, reader in schema.items():
        if isinstance(reader, Required) and key not in table:
            raise _at(where, f"the key '{key}' is missing; add it.")
    return table


def _entries(value: Any, resolve: Callable[[str], tuple[str, Reader]], where: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise _at(where, f"{_shown(value)} is not a table; put its name in [brackets] and its keys on the lines below.")
    table: dict[str, Any] = {}
    for written, item in value.items():
        key, reader = resolve(written)
        if key in table:
            raise _at(where, f"{quoted(written)} is given twice; keep one.")
        table[key] = _value(item, reader, f"{where}.{key}" if where else key)
    return table


def _nested_keys(schema: Mapping[str, Reader]) -> Iterator[tuple[str, str]]:
    for name, reader in schema.items():
        if reader in (radio, radio_keys):
            yield from ((field.name, name) for field in fields(RadioSettings))
        elif isinstance(reader, Mapping):
            yield from ((key, name) for key in reader)


def _nearest(key: str, schema: Mapping[str, Reader]) -> str:
    if homes := [f"[{table}]" for nested, table in _nested_keys(schema) if nested == key]:
        return f"it belongs under {' or '.join(homes)}."
    close = difflib.get_close_matches(key, schema, n=1) or [name for name in schema if key and key in name]
    if close:
        return f"did you mean '{close[0]}'?"
    return f"the keys here are {', '.join(schema)}. A key belongs to the last [table] above it."

"""JSON, YAML and TOML to a tree of lists, maps and text, within limits. Nothing in a file is ever run or built."""

import json
import re
import tomllib
import warnings
from collections.abc import Iterable
from typing import Any

from rangeslot.errors import InputError
from rangeslot.files import KB
from rangeslot.text import quoted

Tree = str | list["Tree"] | dict[str, "Tree"]
"""A number stays as it is spelled, so that 0x0A1B, 010 and `no` can be names."""

_LIMITS_KB = {"JSON": 8192, "YAML": 512, "TOML": 512}
_MOST_VALUES = {"JSON": 500_000, "YAML": 60_000, "TOML": 60_000}
_DEEPEST = 32
_TOO_DEEP = f"this is nested more than {_DEEPEST} deep; keep only the list of nodes."
_SUFFIXES = {".yaml": "YAML", ".yml": "YAML", ".toml": "TOML", ".json": "JSON"}
_JSON = re.compile(r'\s*(?:\{|\[\s*[\[{\]"])')
_RIG = re.compile(r"^[ \t]*(?:\[\[ ?boards ?\]\]|boards *= *\[)", re.MULTILINE | re.IGNORECASE)
_YAML_LINE = re.compile(r"\s*(?:---|%YAML|-(?: |$)|[^,;\t]+:(?: |$)|[\]}],?$)")
_YAML_ONLY = re.compile(r"^(?:---$|%YAML| *- [\w\[{\"'])|: +[\[{]|: *(?:#.*)?\n +\S", re.MULTILINE)
_PASTED = re.compile(r"^(?:```\w*| *//.*)$", re.MULTILINE)  # a Markdown fence, or a comment in JSON
_SPACE = re.compile(r"\s*")


def document_format(text: str, suffix: str) -> str:
    """ "JSON", "YAML" or "TOML", by the content or else by the name; "" for a table."""
    sample = _PASTED.sub("", text[:10_000])
    if _RIG.search(sample):
        return "TOML"
    if _JSON.match(sample) and _SUFFIXES.get(suffix, "JSON") == "JSON":
        return "JSON"
    lines = [line for line in sample.split("\n")[:60] if line.strip() and not line.lstrip().startswith("#")]
    if sum(bool(_YAML_LINE.match(line)) for line in lines) > 0.8 * len(lines) and _YAML_ONLY.search(sample):
        return "YAML"
    is_table = all(re.fullmatch(r"[^:=\[{]*[,;\t][^:=\[{]*", line[:500]) for line in lines)
    return "" if is_table else _SUFFIXES.get(suffix, "")


def parse(text: str, form: str) -> Tree:
    if len(text) > _LIMITS_KB[form] * KB:
        raise InputError(f"{form} may be {_LIMITS_KB[form]:,} kB long; keep only the nodes, or give them as CSV.")
    try:
        value = {"JSON": _json, "YAML": _yaml, "TOML": _toml}[form](_PASTED.sub("", text).replace("\xa0", " "))
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    left = _MOST_VALUES[form]

    def plain(value: object, depth: int) -> Tree:
        nonlocal left
        if depth > _DEEPEST:
            raise InputError(_TOO_DEEP)
        if (left := left - 1) < 0:
            raise _too_many(form)
        if isinstance(value, dict):
            return {key: plain(item, depth + 1) for key, item in value.items()}
        if isinstance(value, list):
            return [plain(item, depth + 1) for item in value]
        text = "" if value is None else str(value)[:1000]
        return text.encode(errors="replace").decode()  # an escape can spell half a character

    try:
        return plain(value, 0)
    except ValueError as error:
        raise error if isinstance(error, InputError) else InputError("a number is too long; correct it.") from None


def _too_many(form: str) -> InputError:
    return InputError(f"this {form} holds, or expands to, over {_MOST_VALUES[form]:,} values; give the nodes as CSV.")


def _without_repeats(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for key, value in pairs:
        if not isinstance(key, str):
            raise InputError("a key is a list or a map; give each node a plain name.")
        key = key[:1000].encode(errors="replace").decode()
        if key in found:
            raise InputError(f"{quoted(key)} appears twice; keep one.")
        if key == "<<":  # YAML's way to share defaults
            for defaults in (value if isinstance(value, list) else [value])[:8]:
                merged = (dict(list(defaults.items())[:100]) if isinstance(defaults, dict) else {}) | merged
        else:
            found[key] = value
    return merged | found


def _json(text: str) -> object:
    """One value, or one on each line."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats, parse_float=str, parse_int=str, parse_constant=str)
    values: list[object] = []
    place, text = 0, text.rstrip()
    try:
        while place < len(text) and len(values) <= _MOST_VALUES["JSON"]:
            space = _SPACE.match(text, place)
            value, place = decoder.raw_decode(text, space.end() if space else place)
            values.append(value)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: this JSON has a fault ({error.msg}); correct it.") from None
    return values[0] if len(values) == 1 else values


def _toml(text: str) -> object:
    if any(line.count(".") > 500 for line in text.split("\n")):  # tomllib takes a dotted key's length squared
        raise InputError("a line holds over 500 dots; give each board lines of its own.")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"this TOML has a fault: {str(error)[:100]}; correct it.") from None


def _yaml(text: str) -> object:
    """Built from the parser's events, so that no tag is obeyed, and the limits hold while it reads."""
    from ruamel.yaml import YAML, YAMLError, events

    stack: list[tuple[Any, list[Any]]] = [(None, [])]
    anchors: dict[str, object] = {}
    text = re.sub(r"\A%YAML.*", "", text)  # OpenCV spells it in a way of its own
    try:
        with warnings.catch_warnings(action="ignore"):
            for count, event in enumerate(YAML(typ="base", pure=True).parse(text)):
                if count > _MOST_VALUES["YAML"]:
                    raise _too_many("YAML")
                if isinstance(event, events.CollectionStartEvent):
                    stack.append((event, []))
                    if len(stack) > _DEEPEST + 1:
                        raise InputError(_TOO_DEEP)
                    continue
                if isinstance(event, events.AliasEvent):
                    if event.anchor not in anchors:
                        line = event.start_mark.line + 1
                        raise InputError(
                            f"line {line}: the alias {quoted(event.anchor)} is not defined above; correct it."
                        )
                    stack[-1][1].append(anchors[event.anchor])
                    continue
                if isinstance(event, events.CollectionEndEvent):
                    event, items = stack.pop()
                    is_map = isinstance(event, events.MappingStartEvent)
                    value: object = _without_repeats(zip(items[::2], items[1::2], strict=True)) if is_map else items
                elif isinstance(event, events.ScalarEvent):
                    value = "" if event.value == "~" else event.value
                else:
                    continue
                anchors[event.anchor] = value
                stack[-1][1].append(value)
    except InputError:
        raise
    except (YAMLError, ValueError, AssertionError, OverflowError) as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or "it cannot be read"
        where = f"line {mark.line + 1}: " if mark else ""
        raise InputError(
            f"{where}this YAML has a fault ({problem[:80]}); correct it, and indent with spaces."
        ) from None
    documents = [document for document in stack[0][1] if document]
    return documents[0] if len(documents) == 1 else documents

"""The picture under the map."""

import re
from dataclasses import dataclass
from typing import Any

from rangeslot import config
from rangeslot.errors import InputError
from rangeslot.files import MB, read_limited

_LIMIT_BYTES = 16 * MB
_HEAD_BYTES = 2**14
_SIGNATURES = {"png": rb"\x89PNG\r\n", "jpeg": rb"\xff\xd8\xff", "gif": rb"GIF8[79]a", "webp": rb"(?s)RIFF.{4}WEBP"}


@dataclass(frozen=True)
class FloorPlan:
    """`edges_m` are the left, bottom, right and top of the picture, in the anchors' frame."""

    image: bytes
    media_type: str
    edges_m: tuple[float, ...]


def edges(value: Any) -> tuple[float, ...]:
    """The reader of `floor_plan_m`."""
    numbers = tuple(map(config.number, value)) if isinstance(value, list | tuple) else ()
    if len(numbers) != 4 or numbers[0] >= numbers[2] or numbers[1] >= numbers[3]:
        raise InputError("give the picture's left, bottom, right and top in metres, such as [-1, -1, 16, 12].")
    return numbers


def read_floor_plan(path: str, edges_m: tuple[float, ...]) -> FloorPlan:
    try:
        image = read_limited(path, _LIMIT_BYTES)
    except InputError as error:
        raise InputError(f"the floor plan {path} {error}") from None
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, image):
            return FloorPlan(image, f"image/{kind}", edges_m)
    if b"<svg" in image[:_HEAD_BYTES].replace(b"\0", b""):  # in UTF-16 too
        return FloorPlan(image, "image/svg+xml", edges_m)
    raise InputError(f"the floor plan {path} is no picture that a browser shows: save it as PNG, JPEG, WebP or SVG.")

"""Bytes to text: the one place that deals with encodings and line ends."""

import codecs
import re

from rangeslot.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "cp950", "gb18030"]
_STRAY, _SOUND = re.compile("[\udc80-\udcff]"), re.compile("[^\0-\x7f\udc80-\udcff]")
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{3}")  # accents seldom come three in a row


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or a Windows code page, with no byte-order mark left and "\\n" ending each line."""
    return decode(data)[0]


def decode(data: bytes) -> tuple[str, str | None]:
    """The text, and the name of its code page if that had to be guessed."""
    if data.startswith(_WORKBOOKS):
        raise InputError("this is a workbook or an archive, not text; save the sheet as CSV.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    guess = None
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding or b"\0" in data:
            raise InputError("this is not text, or it is cut short; save it again as UTF-8 text.") from None
        data = data.removeprefix(codecs.BOM_UTF8)
        text = data.decode("utf-8", errors="surrogateescape")
        if len(_SOUND.findall(text)) >= 2 * len(_STRAY.findall(text)):  # UTF-8, with a line added in another editor
            guess = "UTF-8 mixed with cp1252"
            text = _STRAY.sub(lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", errors="replace"), text)
        else:
            guess = _code_page(data)
            text = data.decode(guess, errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")  # files joined by `cat` or `copy` hold more marks
    if "\0" in text:
        raise InputError("this is not text; save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n"), guess


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly ASCII text in UTF-16 has a zero in every other byte."""
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes) -> str:
    """Western text is taken as Windows-1252: in a table of numbers there is too little of it for statistics."""
    sample = b"\n".join([line for line in data[: 2**20].splitlines() if not line.isascii()][:200])
    western = sample.decode("cp1252", errors="replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return "cp1252"
    from charset_normalizer import from_bytes

    match = from_bytes(re.sub(rb"[\d\s,;.\-]+", b" ", sample), cp_isolation=_CODE_PAGES).best()
    return match.encoding if match else "cp1252"

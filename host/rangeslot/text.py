"""Users' text, made safe for the place where it is written."""

import re
import sys
import unicodedata

KEY_HEADING = "rangeslot-key-"
_KEY = re.compile(rf"(?i)({KEY_HEADING}\d+-)[0-9a-f]+")


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot move the cursor or forge a log line.

    A network key, from a file that was given in the wrong place, is left out.
    """
    text = _KEY.sub(r"\1…", text)
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def print_note(text: str) -> None:
    print(f"rangeslot: note: {printable(text)}.", file=sys.stderr)


def csv_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula. The csv module does the quoting."""
    return f"'{text}" if text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@")) else text


def quoted(text: str) -> str:
    """Quote a piece of a user's file in a message, cut short if it is long."""
    return f"'{printable(text[:40])}{'…' if len(text) > 40 else ''}'"


def tidy_name(name: str) -> str:
    """The one spelling under which a name is matched across tables, plans and rig files."""
    return " ".join(unicodedata.normalize("NFC", name).split())

"""Users' text, made safe for the place where it is written."""


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot move the cursor or forge a log line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)

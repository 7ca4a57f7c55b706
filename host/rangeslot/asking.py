"""Questions to the user."""

import sys

from rangeslot.text import printable


def confirm(question: str) -> bool:
    """Whether the user says yes. With no terminal to ask at, the answer is no."""
    if not (sys.stdin and sys.stdin.isatty() and sys.stderr and sys.stderr.isatty()):
        return False
    print(f"{printable(question)} [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")

"""The coordinator as a service that runs for weeks. `events` gives a program what `rangeslot run --json` prints."""

from rangeslot.daemon._api import events

__all__ = ["events"]

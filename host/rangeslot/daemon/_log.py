"""Events as lines for people."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from rangeslot.coordinator.events import Event
from rangeslot.daemon._status import RECURRING
from rangeslot.daemon._troubles import some
from rangeslot.text import printable
from rangeslot.units import format_duration

UNSEEN = "nothing, as the gateway is not heard"

_NOTABLE_LOSS = 0.05
_FIRST_S = 1.0
_REPEAT_S = 60.0
_LONGEST_TEXT = 2000


def sentence(event: Event) -> str:
    """One line, with nothing in it that a terminal would obey."""
    return printable(f"{event.kind:8} {describe(event)}")


def describe(event: Event) -> str:
    data = event.data
    words: str
    if event.kind == "joined":
        known_as = f" ({data['id']})" if data["id"] != data["board"] else ""
        words = f"{data['board']}{known_as} at address {data['address']}"
    elif event.kind == "left":
        words = data["board"]
    elif event.kind == "schedule":
        words = schedule_words(data)
    elif event.kind == "stats":
        words = f"{_boards(data['nodes'])}, {figures(data)}" if data["nodes"] else UNSEEN
        if worst := worst_links(data):
            words += f"; worst links: {worst}"
    elif event.kind == "ranges":
        words = _ranges(data["ranges_m"])
    elif event.kind == "positions":
        words = some([f"{name} {_place(point)}" for name, point in data["positions_m"].items()]) or "of no board yet"
    elif event.kind == "payload":
        words = f"{data['board']} {data['hex']}"
    elif data.get("state") == "text":
        words = "the board printed: " + " | ".join(filter(None, data["message"][:_LONGEST_TEXT].splitlines()))
    else:
        words = data["message"]
    return words


def schedule_words(schedule: Mapping[str, Any]) -> str:
    words = f"version {schedule['version']}, {'adopted' if schedule['adopted'] else schedule['purpose']}"
    if not schedule["cycles"]:
        return f"{words}: no reports"
    maker = f" ({schedule['scheduler']})" if schedule["scheduler"] else ""
    return f"{words}{maker}: {_boards(len(schedule['delays_s']))} every {format_duration(schedule['report_cycle_s'])}"


def figures(stats: Mapping[str, Any]) -> str:
    cycle_s, loss, fire_s = stats["report_cycle_s"], stats["loss_rate"], stats["fire_error_s"]["max"]
    return ", ".join(
        (
            f"cycle {'unknown' if cycle_s is None else format_duration(cycle_s)}",
            f"loss {'unknown' if loss is None else f'{100 * loss:.2f} %'}",
            f"fire error {'unknown' if fire_s is None else f'up to {fire_s * 1e9:.1f} ns'}",
        )
    )


def worst_links(stats: Mapping[str, Any]) -> str:
    """Empty while no link has a notable loss."""
    links = [(loss, a, b) for a, row in stats.get("link_loss", {}).items() for b, loss in row.items()]
    notable = sorted((link for link in links if link[0] >= _NOTABLE_LOSS), key=lambda link: -link[0])
    return some([f"{a} to {b} {100 * loss:.0f} %" for loss, a, b in notable])


def _boards(count: int) -> str:
    return f"{count} board{'' if count == 1 else 's'}"


def _ranges(ranges_m: Mapping[str, Mapping[str, float]]) -> str:
    pairs = [f"{a} to {b} {metres:.2f} m" for a, row in ranges_m.items() for b, metres in row.items() if a < b]
    return some(pairs) or "none is fresh"


def _place(point: Sequence[float] | None) -> str:
    return f"at ({', '.join(f'{metres:z.2f}' for metres in point)})" if point else "not placed"


class Log:
    """What recurs is logged once a minute, and soon after each new schedule."""

    def __init__(self) -> None:
        self._due_s: dict[str, float] = {}

    def line(self, event: Event, unix_s: float) -> str | None:
        if event.kind == "schedule":
            self._due_s = dict.fromkeys(("stats", "ranges", "positions"), event.time_s + _FIRST_S)
        elif event.kind in RECURRING:
            topic = f"{event.kind} {event.data['board']}" if event.kind == "payload" else event.kind
            if event.time_s < self._due_s.get(topic, 0.0):
                return None
            self._due_s[topic] = event.time_s + _REPEAT_S
        return f"{time.strftime('%Y-%m-%d %H:%M:%S', time.localtime(unix_s))} {sentence(event)}\n"

"""Finds out who is in a network, and whether all of them could follow it to new radio settings."""

from typing import Any

from rangeslot import timing
from rangeslot.coordinator.network import board_id
from rangeslot.coordinator.options import Options
from rangeslot.coordinator.requests import Requests
from rangeslot.radio import CHIPS, RadioSettings, chip_of, unshared
from rangeslot_protocol.fields import MAX_BOARDS
from rangeslot_protocol.message import Message

_LULL_S = 1.5  # a board that hears its first beacon has joined well within this
_LONGEST_S = 15.0
_MOST_NAMED = 8


def needed(options: Options, stored: RadioSettings, wanted: RadioSettings) -> bool:
    """Under a key only members obey a retune, so there they must be called together for any change."""
    unsure = bool(wanted.power) or any(chip.lacks(wanted) for chip in CHIPS)
    return wanted != stored and (unsure or options.key_id is not None)


def lacking(wanted: RadioSettings, abilities: dict[str, int | None]) -> str | None:
    """The end of a sentence that starts with the gateway, if some of these boards cannot take the settings."""
    chips = {name: chip_of(told) for name, told in abilities.items()}
    for chip in CHIPS:
        names = sorted(name for name in chips if chips[name] is chip)
        if names and (setting := chip.lacks(wanted)):
            more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            boards = ", ".join(names[:_MOST_NAMED]) + more
            return (
                f"cannot move its network to {setting}, which the {chip.name} of {boards} lacks: "
                "choose settings that every board can take, or switch those off. No board was changed."
            )
    return (why := unshared(wanted, chips.values())) and f"cannot move its network, as {why} No board was changed."


class RollCall:
    """Give it the messages of a gateway that has been claimed with the settings that it already had."""

    def __init__(self, options: Options, requests: Requests, hello: Any) -> None:
        self._names = options.names
        self._requests = requests
        self._present: set[int] = set()
        self._profiles: dict[int, Any] = {0: hello.profile}
        self._abilities: dict[int, int | None] = {0: hello.abilities}
        self._time_s = self._changed_s = 0.0

    @property
    def over(self) -> bool:
        known = self._present <= self._profiles.keys() & self._abilities.keys()
        return (known and self._time_s > self._changed_s + _LULL_S) or self._time_s > _LONGEST_S

    def take(self, message: Message) -> None:
        if message.kind == "member":
            self._profiles[message.body.address] = message.body.profile
        elif message.forwarded and message.forwarded.kind == "telemetry":
            self._abilities[message.forwarded.header.source] = message.forwarded.body.abilities
        elif message.kind == "tick":
            self._on_tick(message.body)

    def objection(self, wanted: RadioSettings) -> str | None:
        told = self._present & self._abilities.keys()
        return lacking(wanted, {self._name(address): self._abilities[address] for address in told})

    def _name(self, address: int) -> str:
        if address not in self._profiles:
            return f"address {address}"
        return self._names.get(board_id(self._profiles[address]), board_id(self._profiles[address]))

    def _on_tick(self, tick: Any) -> None:
        self._time_s += timing.grid_to_s(tick.period)
        bits = int.from_bytes(tick.members, "little")
        present = {address for address in range(MAX_BOARDS) if bits >> address & 1}
        if present - self._present:
            self._changed_s = self._time_s
        self._present = present
        unnamed = sum(1 << address for address in present - self._profiles.keys())
        if unnamed and self._requests.idle:
            self._requests.add("describe", {"members": unnamed.to_bytes(MAX_BOARDS // 8, "little"), "schedule": 0})

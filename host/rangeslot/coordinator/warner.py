"""Warnings about one board, each at most once in ten minutes."""

from collections.abc import Callable

from rangeslot.coordinator.network import Network

_WARN_AGAIN_S = 600.0
_MOST_WARNINGS = 512  # in that time: anyone in reach can ask to join under ever new ids


class Warner:
    def __init__(self, network: Network, emit: Callable[..., None]) -> None:
        self._network = network
        self._emit = emit
        self._warned_s: dict[tuple[str, str], float] = {}

    def warn(self, name: str, cause: str, words: str) -> bool:
        """`words` end a sentence that starts with the board. False if it is too soon to say them again."""
        now_s = self._network.time_s
        self._warned_s = {key: at_s for key, at_s in self._warned_s.items() if at_s > now_s - _WARN_AGAIN_S}
        if (name, cause) in self._warned_s or len(self._warned_s) >= _MOST_WARNINGS:
            return False
        self._warned_s[name, cause] = now_s
        self._emit("warning", board=name, cause=cause, message=f"board {name} {words}")
        return True

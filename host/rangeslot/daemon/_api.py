"""The daemon inside a user's program."""

import json
import os
import queue
import threading
from collections.abc import Generator
from typing import Any

from rangeslot.daemon._output import QueuedOutput
from rangeslot.daemon._service import Service
from rangeslot.daemon._settings import Settings, load_settings

_WAKE_S = 0.1


def events(config: str | os.PathLike[str] | None = None, **settings: Any) -> Generator[dict[str, Any], None, None]:
    """Run the network, and yield each object that `rangeslot run --json` would print.

    `config` is a TOML file, and the keywords are its keys, laid over it. Bad settings raise InputError; a port or
    board that fails before the first event raises BoardError. Closing the generator frees the port and leaves the
    boards running.
    """
    chosen = load_settings(config, settings)
    return _simulated(chosen) if chosen.mock else _beside(chosen)


def _simulated(settings: Settings) -> Generator[dict[str, Any], None, None]:
    """Simulated time waits for the caller, so nothing is dropped and a seed repeats."""
    with Service(settings) as service:
        while not service.done:
            for event in service.step():
                yield json.loads(json.dumps(event.to_json()))  # the caller's own copy


class _Handover:
    """Gives one line at a time to the caller's thread."""

    def __init__(self) -> None:
        self.lines: queue.Queue[str] = queue.Queue(1)
        self.abandoned = threading.Event()
        self.ended = threading.Event()

    def write(self, line: str) -> None:
        while not self.abandoned.is_set():
            try:
                return self.lines.put(line, timeout=_WAKE_S)
            except queue.Full:
                continue

    def close(self) -> None:
        self.ended.set()


def _beside(settings: Settings) -> Generator[dict[str, Any], None, None]:
    """Real boards do not wait, so the link is served in a thread however long the caller takes over an event."""
    handover = _Handover()
    output = QueuedOutput("the program", handover, len)
    failures: list[BaseException] = []

    def serve() -> None:
        try:
            with Service(settings) as service:
                service.add_output("events", output)
                while not (service.done or handover.abandoned.is_set()):
                    for event in service.step():
                        output.put(json.dumps(event.to_json()))
        except BaseException as error:
            failures.append(error)
            output.close()

    thread = threading.Thread(target=serve, name="rangeslot link", daemon=True)
    thread.start()
    try:
        while thread.is_alive() or not handover.ended.is_set() or not handover.lines.empty():
            try:
                line = handover.lines.get(timeout=_WAKE_S)
            except queue.Empty:
                continue
            yield json.loads(line)
    finally:
        handover.abandoned.set()
        thread.join()
    if failures:
        raise failures[0]

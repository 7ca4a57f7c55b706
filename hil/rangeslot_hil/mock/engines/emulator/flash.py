"""A Pico's flash, which outlives its boots, kept in step with the mock's dictionary of its files."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from littlefs import LittleFS, LittleFSError, UserContext

from rangeslot.errors import InputError
from rangeslot_hil.mock.engines.emulator.image import FILES_OFFSET

_BYTES = 2 * 2**20
_BLOCK_BYTES = 4096
_AS_MICROPYTHON: dict[str, Any] = {
    "block_size": _BLOCK_BYTES,
    "block_count": (_BYTES - FILES_OFFSET) // _BLOCK_BYTES,
    "read_size": 32,
    "prog_size": 256,
}


class Flash:
    def __init__(self, program: bytes, files: dict[str, bytes]) -> None:
        self.contents = bytearray(program.ljust(_BYTES, b"\xff"))
        self._files = files
        self._held: dict[str, bytes] = {}  # what the file system held when it was last read or written
        self._written = False

    def write(self, offset: int, data: bytes) -> None:
        """The processor has erased or programmed a part."""
        self.contents[offset : offset + len(data)] = data
        self._written = True

    def show_files(self) -> None:
        """Bring what the board has changed into the dictionary."""
        if not self._written:
            return
        self._written, held = False, {}
        with suppress(LittleFSError):  # it is not formatted yet
            system = self._system()
            system.mount()
            held = dict(_read_all(system))
        for name in self._held.keys() - held.keys():
            self._files.pop(name, None)
        self._files.update(held.items() - self._held.items())
        self._held = held

    def take_files(self) -> None:
        """Bring what has been changed in the dictionary into the flash. The board must be stopped."""
        self.show_files()
        if self._files == self._held:
            return
        system = self._system()
        try:
            system.format()
            system.mount()
            for name, data in sorted(self._files.items()):
                if folder := name.rpartition("/")[0]:
                    system.makedirs(folder, exist_ok=True)
                with system.open(name, "wb") as file:
                    file.write(data)
        except (LittleFSError, OSError) as error:
            raise InputError(f"the board's files do not go into a Pico's flash ({error}): remove some.") from None
        self.contents[FILES_OFFSET:] = system.context.buffer
        self._held = dict(self._files)

    def _system(self) -> LittleFS:
        """On a copy of the flash."""
        return LittleFS(UserContext(buffer=self.contents[FILES_OFFSET:]), mount=False, **_AS_MICROPYTHON)


def _read_all(system: LittleFS) -> Iterator[tuple[str, bytes]]:
    for folder, _, names in system.walk("/"):
        for name in names:
            path = f"{folder}/{name}".lstrip("/")
            with system.open(path, "rb") as file:
                yield path, file.read()

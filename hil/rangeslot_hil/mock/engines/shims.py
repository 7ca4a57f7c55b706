"""MicroPython's hardware modules, built on a board's services.

Every engine runs this same file, once for each board, so it keeps to what MicroPython accepts. What a board does
without allocating is done without allocating here.
"""

# ruff: noqa: F821 (the services are declared here and set by the engine)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

    from rangeslot_hil.mock.engines.heap import Collector
    from rangeslot_hil.mock.processors.bus import Bus
    from rangeslot_hil.mock.processors.cpu import Cpu
    from rangeslot_hil.mock.processors.system import System

# The engine sets these before it runs the file.
cpu: "Cpu"
bus: "Bus"
system: "System"
heap: "Collector"
platform: str
machine_name: str
format_exception: "Callable[[BaseException], str]"

_ESP32 = platform == "esp32"
_S3 = machine_name.endswith("ESP32-S3")
_POLLIN, _POLLOUT = 1, 4


class Module:
    def __init__(self, **members: object) -> None:
        for name, member in members.items():
            setattr(self, name, member)


class Pin:
    IN, OUT, OPEN_DRAIN = (1, 3, 7) if _ESP32 else (0, 1, 2)
    PULL_UP, PULL_DOWN = (2, 1) if _ESP32 else (1, 2)
    IRQ_RISING, IRQ_FALLING = (1, 2) if _ESP32 else (8, 4)

    def __init__(self, number: int, mode: "int | None" = None, pull: "int | None" = -1, *, value: object = None):
        if not isinstance(number, int) or not 0 <= number < (49 if _S3 else 40 if _ESP32 else 30):
            raise ValueError("invalid pin")
        if _S3 and 22 <= number <= 32:
            raise ValueError("invalid pin")
        self._number = number
        self.init(mode, pull, value=value)

    def init(self, mode: "int | None" = None, pull: "int | None" = -1, *, value: object = None) -> None:
        kind = 0 if mode == Pin.IN else 1 if mode == Pin.OUT else 2 if mode == Pin.OPEN_DRAIN else -1
        if _ESP32 and not _S3 and kind > 0 and self._number >= 34:
            raise ValueError("pin can only be input")
        pull_up = -1 if pull == -1 else int(pull == Pin.PULL_UP)
        bus.pin_init(self._number, kind, pull_up, -1 if value is None else 1 if value else 0)

    def value(self, level: object = None) -> "int | None":
        if level is None:
            return bus.pin_read(self._number)
        bus.pin_write(self._number, 1 if level else 0)
        return None

    __call__ = value

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)

    def irq(self, handler: "Any" = None, trigger: int = IRQ_RISING | IRQ_FALLING, **options: object) -> None:
        if set(options) - {"wake" if _ESP32 else "hard"}:
            raise TypeError("extra keyword arguments given")
        edges = (1 if trigger & Pin.IRQ_RISING else 0) | (2 if trigger & Pin.IRQ_FALLING else 0)
        bus.pin_irq(self._number, edges if handler else 0, lambda: handler(self))


class SPI:
    MSB = 0 if _ESP32 else 1

    def __init__(self, port: int, baudrate: int = 1_000_000, **settings: "Any") -> None:
        pins = ({1: (14, 13, 12), 2: (18, 23, 19)} if _ESP32 else {0: (18, 19, 16), 1: (10, 11, 8)}).get(port)
        if pins is None:
            raise ValueError(f"SPI({port}) doesn't exist")
        self._port = port
        self._sck, self._mosi, self._miso = pins
        self._hz, self._polarity, self._phase = baudrate, 0, 0
        self.init(**settings)

    def init(
        self,
        baudrate: int = -1,
        *,
        polarity: int = -1,
        phase: int = -1,
        bits: int = 8,
        firstbit: int = MSB,
        sck: "Pin | None" = None,
        mosi: "Pin | None" = None,
        miso: "Pin | None" = None,
    ) -> None:
        if bits != 8 or firstbit != SPI.MSB:
            raise ValueError("only 8 bits, MSB first, are modelled")
        self._hz = baudrate if baudrate > 0 else self._hz
        self._polarity = polarity if polarity >= 0 else self._polarity
        self._phase = phase if phase >= 0 else self._phase
        self._sck = sck._number if sck else self._sck
        self._mosi = mosi._number if mosi else self._mosi
        self._miso = miso._number if miso else self._miso
        if not _ESP32 and (self._sck >> 3 & 1 != self._port or self._sck & 3 != 2):
            raise ValueError("bad SCK pin")
        bus.spi_init(self._port, self._hz, self._polarity * 2 + self._phase, self._sck, self._mosi, self._miso)

    def write(self, data: bytes) -> None:
        bus.spi_transfer(self._port, data, None, 0)

    def readinto(self, buffer: bytearray, write: int = 0) -> None:
        bus.spi_transfer(self._port, None, buffer, write)

    def read(self, count: int, write: int = 0) -> bytes:
        buffer = bytearray(count)
        self.readinto(buffer, write)
        return bytes(buffer)

    def write_readinto(self, data: bytes, buffer: bytearray) -> None:
        if len(data) != len(buffer):
            raise ValueError("buffers must be the same length")
        bus.spi_transfer(self._port, data, buffer, 0)


class WDT:
    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        if timeout <= 0 or (not _ESP32 and timeout > 8388):
            raise ValueError("timeout out of range")
        system.start_watchdog(timeout)

    def feed(self) -> None:
        system.feed_watchdog()


class UART:
    def __init__(self, port: int, baudrate: int = 115_200) -> None:
        if _ESP32 and port == 0:
            system.set_baud(baudrate)


class ByteStream:
    def __init__(self, direction: int) -> None:
        self.direction = direction

    def readinto(self, buffer: bytearray, count: int = -1) -> int:
        count = len(buffer) if count < 0 else min(count, len(buffer))
        system.read_stdin(buffer, count)
        return count

    def read(self, count: int) -> bytes:
        buffer = bytearray(count)
        self.readinto(buffer)
        return bytes(buffer)

    def write(self, data: "bytes | str", offset: int = -1, count: int = -1) -> int:
        if isinstance(data, str):
            data = data.encode()
        if count < 0:  # with two arguments, the second is the length
            offset, count = 0, len(data) if offset < 0 else offset
        offset = min(offset, len(data))
        return system.write_stdout(data, offset, min(count, len(data) - offset))


class TextStream:
    """Translates line ends, which is why binary data must go through `buffer`."""

    def __init__(self, direction: int) -> None:
        self.direction = direction
        self.buffer = ByteStream(direction)

    def read(self, count: int) -> str:
        return self.buffer.read(count).replace(b"\r", b"\n").decode()

    def write(self, text: "bytes | str") -> int:
        self.buffer.write((text.encode() if isinstance(text, str) else bytes(text)).replace(b"\n", b"\r\n"))
        return len(text)


class Events(tuple):
    """What `ipoll` returns: on a board an iterator, and so true even when it is empty."""

    def __bool__(self) -> bool:
        return True


class Poll:
    def __init__(self) -> None:
        self._streams: dict[int, ByteStream | TextStream] = {}
        self._wanted = 0
        self._answers = [Events(())] * 6

    def register(self, stream: "ByteStream | TextStream", mask: int = _POLLIN | _POLLOUT) -> None:
        self._streams[stream.direction] = stream
        for ready in range(6):
            self._answers[ready] = Events([(each, bit) for bit, each in sorted(self._streams.items()) if bit & ready])
        self.modify(stream, mask)

    def modify(self, stream: "ByteStream | TextStream", mask: int) -> None:
        if self._streams.get(stream.direction) is not stream:
            raise OSError(2, "ENOENT")
        self._wanted = self._wanted & ~stream.direction | mask & stream.direction

    def unregister(self, stream: "ByteStream | TextStream") -> None:
        self.modify(stream, 0)
        del self._streams[stream.direction]

    def ipoll(self, timeout: int = -1) -> Events:
        return self._answers[system.poll(self._wanted, timeout)]

    def poll(self, timeout: int = -1) -> list:
        return [event for event in self.ipoll(timeout)]


class File:
    def __init__(self, name: str, mode: str = "r") -> None:
        self._name, self._binary, self._writing = name, "b" in mode, "r" not in mode
        self._data, self._position = b"", 0
        if "r" in mode or ("a" in mode and name.lstrip("/") in _names()):
            self._data = system.load(name)

    def read(self, count: int = -1) -> "bytes | str":
        data = self._data[self._position : len(self._data) if count < 0 else self._position + count]
        self._position += len(data)
        return data if self._binary else data.decode()

    def readinto(self, buffer: bytearray) -> int:
        data = self._data[self._position : self._position + len(buffer)]
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def readline(self) -> "bytes | str":
        end = self._data.find(b"\n", self._position)
        return self.read(-1 if end < 0 else end + 1 - self._position)

    def write(self, data: "bytes | str") -> int:
        if not self._writing:
            raise OSError(9, "EBADF")
        self._data += data.encode() if isinstance(data, str) else bytes(data)
        return len(data)

    def flush(self) -> None:
        if self._writing:
            system.save(self._name, self._data)

    def close(self) -> None:
        self.flush()
        self._writing = False

    def __iter__(self) -> "Iterator[bytes | str]":
        while line := self.readline():
            yield line

    def __enter__(self) -> "File":
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        if error is None or isinstance(error, OSError):
            self.close()


def _names() -> list[str]:
    return [name for name in system.names().decode().split("\n") if name]


def _listdir(folder: str = "") -> list[str]:
    prefix = folder.strip("/") + "/" if folder.strip("/.") else ""
    return sorted({name[len(prefix) :].split("/")[0] for name in _names() if name.startswith(prefix)})


def _stat(name: str) -> tuple[int, ...]:
    if _listdir(name):
        return (0x4000, 0, 0, 0, 0, 0, 0, 0, 0, 0)
    return (0x8000, 0, 0, 0, 0, 0, len(system.load(name)), 0, 0, 0)


def _freq(hz: int = 0, peripheral_hz: int = 0) -> "int | None":
    if peripheral_hz and (_ESP32 or peripheral_hz not in (hz, 48_000_000)):
        raise ValueError("peripheral freq must be 48_000_000 or the same as the MCU freq")
    now_hz = system.freq(hz)
    if hz:
        bus.set_peripheral_clock(peripheral_hz)
    return None if hz else now_hz


class Registers:
    def __getitem__(self, address: int) -> int:
        return system.peek(address)

    def __setitem__(self, address: int, value: int) -> None:
        system.poke(address, value)


def _exit(code: object = 0) -> None:
    raise SystemExit(code)


def _unchanged(value: object) -> object:
    return value


stdout = TextStream(_POLLOUT)


def board_print(*values: object, sep: str = " ", end: str = "\n", file: "Any" = stdout) -> None:
    file.write(sep.join([str(value) for value in values]) + end)


def modules() -> dict[str, Module]:
    causes = {"HARD_RESET": 2, "DEEPSLEEP_RESET": 4, "SOFT_RESET": 5} if _ESP32 else {}
    return {
        "machine": Module(
            Pin=Pin,
            SPI=SPI,
            WDT=WDT,
            UART=UART,
            freq=_freq,
            mem32=Registers(),
            unique_id=system.unique_id,
            reset=system.reset,
            reset_cause=system.reset_cause,
            PWRON_RESET=1,
            WDT_RESET=3,
            **causes,
        ),
        "time": Module(
            ticks_us=cpu.ticks_us,
            ticks_ms=cpu.ticks_ms,
            ticks_diff=cpu.ticks_diff,
            ticks_add=cpu.ticks_add,
            sleep_us=cpu.sleep_us,
            sleep_ms=lambda duration: cpu.sleep_us(duration * 1000),
            sleep=lambda duration: cpu.sleep_us(int(duration * 1_000_000)),
        ),
        "micropython": Module(const=_unchanged, viper=_unchanged, native=_unchanged, kbd_intr=system.kbd_intr),
        "select": Module(poll=Poll, POLLIN=_POLLIN, POLLOUT=_POLLOUT, POLLERR=8, POLLHUP=16),
        "sys": Module(
            platform=platform,
            implementation=Module(name="micropython", version=(1, 25, 0, ""), _machine=machine_name),
            maxsize=0x7FFFFFFF,
            stdin=TextStream(_POLLIN),
            stdout=stdout,
            stderr=stdout,
            exit=_exit,
            print_exception=lambda error, file=stdout: file.write(format_exception(error)),
        ),
        "gc": Module(collect=heap.collect, mem_free=heap.mem_free, mem_alloc=heap.mem_alloc),
        "os": Module(remove=system.remove, rename=system.rename, stat=_stat, listdir=_listdir, urandom=system.urandom),
    }

"""Runs inside a real MicroPython: stands in for the board's services, each call going down a pipe to the mock.

Calls that need no answer wait in a buffer and travel with the next one that does. Nothing on the way allocates.
`process.py` holds the other end and describes the messages.
"""

# mypy: ignore-errors

import builtins
import gc
import io
import json
import struct
import sys
from array import array

import micropython

ANSWER, RAISE, LOCK, MEASURE, INTERRUPT = range(5)
ERRORS = (KeyboardInterrupt, OSError, ValueError, OverflowError)
REQUEST_BYTES = 32
TICKS_MASK, TICKS_HALF = 0x3FFFFFFF, 0x20000000

with open("setup.json") as file:
    setup = json.load(file)
codes = {name: code for code, name in enumerate(setup["services"])}
pipe_in, pipe_out = sys.stdin.buffer, sys.stdout.buffer
batch = bytearray(1024)
filled = 4  # a batch starts with its length
reply = array("i", (0, 0, 0))
usage = array("i", (0, 0))
handlers = {}
locked = False
shim_bytes = ballast_bytes = 0


@micropython.viper
def copy(target: ptr8, at: int, source: ptr8, count: int):
    for index in range(count):
        target[at + index] = source[index]


def post(code, payload, a=0, b=0, c=0, d=0, e=0, f=0):
    """Queue a call. One that would fill the buffer is made at once."""
    global filled
    size = len(payload)
    if filled + 2 * REQUEST_BYTES + size > len(batch):
        ask(code, payload, None, a, b, c, d, e, f)
        return
    struct.pack_into("<8i", batch, filled, code, size, a, b, c, d, e, f)
    copy(batch, filled + REQUEST_BYTES, payload, size)
    filled += REQUEST_BYTES + size


def send(code, payload, a=0, b=0, c=0, d=0, e=0, f=0):
    global filled
    size = len(payload)
    struct.pack_into("<8i", batch, filled, code, size, a, b, c, d, e, f)
    end, filled = filled + REQUEST_BYTES, 4
    struct.pack_into("<i", batch, 0, end + size)
    if end + size <= len(batch):
        copy(batch, end, payload, size)
        pipe_out.write(batch, 0, end + size)
    else:
        pipe_out.write(batch, 0, end)
        pipe_out.write(payload)


def ask(code, payload, into, a=0, b=0, c=0, d=0, e=0, f=0):
    """Make a call and return its number, or its bytes if there are some and no buffer to take them."""
    send(code, payload, a, b, c, d, e, f)
    while True:
        if not pipe_in.readinto(reply):
            raise SystemExit
        kind, value, size = reply[0], reply[1], reply[2]
        if kind == ANSWER:
            if size >= 0 and into is None:
                return pipe_in.read(size) if size else b""
            if size > 0:
                pipe_in.readinto(into, size)
            return value
        if kind == RAISE:
            raise ERRORS[value](size) if size else ERRORS[value]()
        obey(kind, value)


def obey(kind, value):
    if kind == LOCK:
        lock(value)
    elif kind == MEASURE:
        gc.collect()
        usage[0], usage[1] = gc.mem_alloc() - shim_bytes - ballast_bytes, shim_bytes
        pipe_out.write(usage)
    else:
        handlers[value]()
        send(codes["done"], b"")


def lock(wanted):
    global locked
    if wanted and not locked:
        micropython.heap_lock()
    elif locked and not wanted:
        micropython.heap_unlock()
    locked = wanted


def asking(name):
    code = codes[name]
    return lambda a=0, b=0: ask(code, b"", None, a, b)


def posting(name):
    code = codes[name]
    return lambda a=0, b=0, c=0, d=0, e=0, f=0: post(code, b"", a, b, c, d, e, f)


def naming(name):
    code = codes[name]
    return lambda first, second="": ask(code, first.encode() + b"\0" + bytes(memoryview(second)), None)


class Services:
    """Takes the place of all of `cpu`, `bus`, `system` and `heap` in the shims."""

    def __init__(self):
        for name, code in codes.items():
            if not hasattr(self, name):
                maker = posting if name in setup["posted"] else naming if name in setup["named"] else asking
                setattr(self, name, maker(name))
            else:
                setattr(self, "_" + name, code)

    def ticks_diff(self, end, start):
        post(self._ticks_diff, b"", end, start)
        difference = (end - start) & TICKS_MASK
        return difference if difference < TICKS_HALF else difference - TICKS_HALF - TICKS_HALF

    def ticks_add(self, ticks, delta):
        if not -TICKS_HALF < delta < TICKS_HALF:
            return ask(self._ticks_add, b"", None, ticks, TICKS_HALF)
        post(self._ticks_add, b"", ticks, delta)
        return (ticks - TICKS_HALF + delta) & TICKS_MASK ^ TICKS_HALF

    def collect(self):
        gc.collect()  # the model charges the time, but where later objects land depends on a real collection
        ask(self._collect, b"", None)

    def spi_transfer(self, port, out, into, fill):
        if into is None:
            post(self._spi_transfer, out, port)
        else:
            ask(self._spi_transfer, b"" if out is None else out, into, port, len(into), fill)

    def pin_irq(self, pin, edges, handler):
        handlers[pin] = handler
        ask(self._pin_irq, b"", None, pin, edges)

    def read_stdin(self, into, count):
        ask(self._read_stdin, b"", into, count)

    def write_stdout(self, data, offset, count):
        return ask(self._write_stdout, data, None, offset, count)


def format_exception(error):
    text = io.StringIO()
    sys.print_exception(error, text)
    lines = text.getvalue().split("\n")
    return "\n".join([line for line in lines if not line.startswith('  File "remote.py"') and "<string>" not in line])


def install_shims():
    services = Services()
    shims = {"__name__": "shims", "platform": setup["platform"], "format_exception": format_exception}
    shims["machine_name"] = setup["machine_name"]
    for name in ("cpu", "bus", "system", "heap"):
        shims[name] = services
    with open("shims.py") as file:
        exec(file.read(), shims)
    sys.modules.update(shims["modules"]())
    builtins.open, builtins.print = shims["File"], shims["board_print"]


def fill_heap():
    """Leave the firmware as much heap as was asked for, however much the shims take."""
    global shim_bytes, ballast_bytes
    gc.collect()
    shim_bytes, ballast = gc.mem_alloc(), None
    for _ in range(3):  # a list or a long buffer would fragment the heap, and a chain of small tuples plugs its holes
        for _ in range((gc.mem_free() - setup["heap_bytes"]) // 128):
            ballast = (ballast, None)
        gc.collect()
    while gc.mem_free() > setup["heap_bytes"]:
        ballast = (ballast, None)
    ballast_bytes = gc.mem_alloc() - shim_bytes
    return ballast


def main():
    sys.path[:] = [""]
    install_shims()
    ballast = fill_heap()
    last_words = ""
    try:
        __import__("main")
    except SystemExit:
        pass
    except BaseException as error:
        lock(False)
        del ballast
        last_words = format_exception(error)
    send(codes["done"], last_words.encode())


main()

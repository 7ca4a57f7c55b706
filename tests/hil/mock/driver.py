"""A plain DW1000 driver in MicroPython, which the mock's tests give their boards as hook.py.

It runs only on a simulated board. Channel 5, PRF 64, code 9, 6.8 Mb/s, 128 symbols of preamble.
"""

import sys
from time import sleep_ms, sleep_us, ticks_add, ticks_diff, ticks_us

from machine import SPI, Pin

ESP32 = sys.platform == "esp32"
spi = SPI(2, 2_000_000, sck=Pin(18), mosi=Pin(23), miso=Pin(19)) if ESP32 else SPI(0, 2_000_000)
cs = Pin(4 if ESP32 else 17, Pin.OUT, value=1)
irq = Pin(34 if ESP32 else 20, Pin.IN)
rst = Pin(27 if ESP32 else 21, Pin.OPEN_DRAIN, value=1)

WRAP = 1 << 40
US = 63898  # ticks, rounded up
SHR = 136 * 65024
TXFRS, LDEDONE, RXFCG, HPDWARN, TXPUTE = 1 << 7, 1 << 10, 1 << 14, 1 << 27, 1 << 34
RX_ERRORS, RX_TIMEOUTS = 0x24059000, 0x00220000
TUNING = (
    (0x1F, 0, 4, 0x4A480055),
    (0x08, 0, 4, 0x00164000),
    (0x23, 0x04, 2, 0x889B),
    (0x23, 0x0C, 4, 0x2502A907),
    (0x23, 0x12, 2, 0x0035),
    (0x27, 0x02, 2, 0x0001),
    (0x27, 0x04, 2, 0x008D),
    (0x27, 0x06, 2, 0x0020),
    (0x27, 0x08, 4, 0x313B006B),
    (0x27, 0x20, 2, 129),
    (0x27, 0x26, 2, 0x0028),
    (0x28, 0x0B, 1, 0xD8),
    (0x28, 0x0C, 4, 0x001E3FE3),
    (0x2A, 0x0B, 1, 0xB5),
    (0x2B, 0x07, 4, 0x0800041D),
    (0x2B, 0x0B, 1, 0xBE),
    (0x2E, 0x0806, 1, 0x6D),
    (0x2E, 0x1806, 2, 0x0607),
    (0x2E, 0x2804, 2, 0x28F4),
    (0x1E, 0, 4, 0x85858585),
    (0x18, 0, 2, 16456),
    (0x2E, 0x1804, 2, 16456),
    (0x0E, 0, 4, RXFCG | RX_ERRORS | RX_TIMEOUTS),
    (0x2F, 0, 2, 1),
)


def transact(data):
    answer = bytearray(len(data))
    cs(0)
    spi.write_readinto(data, answer)
    cs(1)
    return bytes(answer)


def header(first, sub):
    if sub > 0x7F:
        return bytes((first | 0x40, sub & 0x7F | 0x80, sub >> 7))
    return bytes((first | 0x40, sub) if sub else (first,))


def read_bytes(address, sub, length):
    return transact(header(address, sub) + bytes(length))[-length:]


def read(address, sub, length):
    return int.from_bytes(read_bytes(address, sub, length), "little")


def write(address, sub, length, value):
    transact(header(address | 0x80, sub) + value.to_bytes(length, "little"))


def status():
    return read(0x0F, 0, 5)


def now():
    return read(0x06, 0, 5)


def hard_reset():
    spi.init(baudrate=2_000_000)
    rst(0)
    sleep_ms(2)
    rst(1)
    sleep_ms(4)


def load_microcode(wait_us=150):
    write(0x36, 0, 2, 0x0301)
    write(0x2D, 6, 2, 0x8000)
    sleep_us(wait_us)
    write(0x36, 0, 2, 0x0200)
    sleep_ms(1)


def tune(rows=TUNING):
    for row in rows:
        write(*row)


def start():
    hard_reset()
    load_microcode()
    spi.init(baudrate=20_000_000)
    tune()


def idle():
    write(0x0D, 0, 1, 0x40)


def listen():
    write(0x0D, 1, 1, 0x01)


def reset_receiver():
    idle()
    write(0x36, 3, 1, 0xE0)
    write(0x36, 3, 1, 0xF0)


def load(body):
    transact(b"\x89" + body)
    write(0x08, 0, 1, len(body) + 2)


def arm(ticks, command=0x06):
    write(0x0A, 0, 5, ticks % WRAP)
    write(0x0D, 0, 1, command)


def send(body, ticks=None):
    """Send, wait until it has left, and return the stamp."""
    write(0x0F, 0, 1, 0xF0)
    load(body)
    if ticks is None:
        write(0x0D, 0, 1, 0x02)
    else:
        arm(ticks)
    while not status() & TXFRS:
        sleep_us(50)
    return read(0x17, 0, 5)


def wait(timeout_us):
    deadline = ticks_add(ticks_us(), timeout_us)
    while not irq() and ticks_diff(deadline, ticks_us()) > 0:
        pass
    return irq()


def frame():
    return read_bytes(0x11, 0, read(0x10, 0, 1) & 0x7F)


def stamp():
    return read(0x15, 0, 5)


def receive(timeout_us=1_000_000):
    """Listen for one frame or error, and return the status."""
    listen()
    wait(timeout_us)
    return status()


def report(*values):
    """Hand values to the test, which reads them from the board's port."""
    print("=", repr(values))

"""A plain DW3000 driver in MicroPython, which the mock's tests give their boards as hook.py.

It runs only on a simulated board. Channel 5 or 9, PRF 64, code 9, 6.8 Mb/s, 128 symbols of preamble.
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
CPLOCK, TXFRS, RXFCG, HPDWARN = 2, 1 << 7, 1 << 14, 1 << 27
RX_ERRORS, RX_TIMEOUTS = 0x24059000, 0x00220000
TXRXOFF, TX, RX, DTX, DRX, TX_W4R, CLR_IRQS = 0, 1, 2, 3, 4, 0x0C, 0x12
GAINS = {
    5: (0x1C0FD, 0x1C43E, 0x1C6BE, 0x1C77E, 0x1CF36, 0x1CFB5, 0x1CFF5),
    9: (0x2A8FE, 0x2AC36, 0x2A5FE, 0x2AF3E, 0x2AF7D, 0x2AFB5, 0x2AFB5),
}


def transact(data):
    answer = bytearray(len(data))
    cs(0)
    spi.write_readinto(data, answer)
    cs(1)
    return bytes(answer)


def header(writing, file, offset, masks=0):
    if offset or masks:
        return bytes((writing | 0x40 | file << 1 | offset >> 6, offset << 2 & 0xFF | masks))
    return bytes((writing | file << 1,))


def read_bytes(file, offset, length):
    return transact(header(0, file, offset) + bytes(length))[-length:]


def read(file, offset, length):
    return int.from_bytes(read_bytes(file, offset, length), "little")


def write(file, offset, length, value):
    transact(header(0x80, file, offset) + value.to_bytes(length, "little"))


def modify(file, offset, keep, add):
    transact(header(0x80, file, offset, 2) + keep.to_bytes(2, "little") + add.to_bytes(2, "little"))


def command(code):
    transact(bytes((0x81 | code << 1,)))


def status():
    return read(0, 0x44, 6)


def state():
    return read(0x0F, 0x30, 4)


def clear(flags=0xFFFFFFFF):
    write(0, 0x44, 4, flags)


def now():
    clear(0)
    return read(0, 0x1C, 4) << 8


def hard_reset():
    spi.init(baudrate=2_000_000)
    rst(0)
    sleep_ms(2)
    rst(1)
    sleep_ms(2)


def otp(address):
    write(0x0B, 8, 2, 1)
    write(0x0B, 4, 2, address)
    write(0x0B, 8, 2, 2)
    return read(0x0B, 0x10, 4)


def load_trims():
    if bias := otp(0x0A) >> 16 & 0x1F:
        modify(0x0B, 8, 0xFFFF, 0x0180)
        modify(0x11, 0x1F, 0xFFE0, bias)
    write(9, 0x14, 1, otp(0x1E) or 0x2E)


def tune(channel=5):
    nine = channel == 9
    write(0, 0x10, 4, 0x188)
    write(0x0B, 8, 2, 0x1400)
    write(1, 0x14, 2, 0x0948 | nine)
    write(0, 0x24, 4, 0x5400)
    write(6, 0x02, 2, 129)
    write(7, 0x1C, 4, 0x1C010034 if nine else 0x1C071134)
    write(9, 0x00, 2, 0x0F3C if nine else 0x1F3C)
    write(7, 0x51, 1, 0x14)
    write(7, 0x1A, 1, 0x0E)
    write(9, 0x08, 1, 0x81)
    write(3, 0x1C, 8, 0x1B6DA489_10000240)
    for index, gain in enumerate(GAINS[channel]):
        write(3, 0x38 + 4 * index, 4, gain)
    modify(3, 0x18, 0x81FF, 0x32 << 9)
    write(1, 0x04, 2, 16385)
    write(0x0E, 0, 4, 16385)
    write(0, 0x3C, 6, RXFCG | RX_ERRORS | RX_TIMEOUTS)
    write(0x0F, 0, 1, 1)


def lock():
    clear(CPLOCK)
    write(0x11, 4, 2, 0x0200)
    modify(0x11, 8, 0xFFFF, 0x0100)
    sleep_us(150)


def unlock():
    modify(0x11, 4, 0xFFFF, 3)
    write(0x11, 8, 4, 0x80830638)
    write(0x11, 8, 4, 0x80030638)


def calibrate(wait_us=40):
    write(7, 0x48, 2, 0x0105)
    write(4, 0x0C, 4, 0x00020011)
    sleep_us(wait_us)
    write(4, 0x0C, 1, 0)
    write(7, 0x48, 2, 0)


def start(channel=5):
    hard_reset()
    spi.init(baudrate=24_000_000)
    load_trims()
    tune(channel)
    lock()
    calibrate()
    clear()


def load(body):
    transact(b"\xa8" + body)
    write(0, 0x24, 1, len(body) + 2)


def arm(ticks, code=DTX):
    write(0, 0x2C, 4, ticks % WRAP >> 8)
    command(code)


def send(body, ticks=None):
    """Send, wait until it has left, and return the stamp."""
    clear(0xF0)
    load(body)
    if ticks is None:
        command(TX)
    else:
        arm(ticks)
    while not status() & TXFRS:
        sleep_us(50)
    return read(0, 0x74, 5)


def wait(timeout_us):
    deadline = ticks_add(ticks_us(), timeout_us)
    while not irq() and ticks_diff(deadline, ticks_us()) > 0:
        pass
    return irq()


def frame():
    return read_bytes(0x12, 0, read(0, 0x4C, 1) & 0x7F)


def stamp():
    return read(0, 0x64, 5)


def receive(timeout_us=1_000_000):
    """Listen for one frame or error, and return the status."""
    clear()
    command(RX)
    wait(timeout_us)
    return status()


def report(*values):
    """Hand values to the test, which reads them from the board's port."""
    print("=", repr(values))

"""The cost models, pinned against MicroPython's timings on an emulated RP2040. Every figure is simulated time."""

import pytest

PRELUDE = """
import gc, micropython, select
from micropython import const

LIMIT = const(255)

class Device:
    def __init__(self):
        self.cs, self.spi = cs, spi

    def nothing(self):
        pass

    def access(self, tx, rx):
        self.cs.value(0)
        self.spi.write_readinto(tx, rx)
        self.cs.value(1)

def nothing():
    pass

@micropython.viper
def fast_nothing():
    pass

@micropython.viper
def add40(out: ptr8, a: ptr8, b: ptr8):
    carry = 0
%s

%s
"""
ADD_BYTE = "    x = a[{0}]\n    x = x + b[{0}] + carry\n    out[{0}] = x & 255\n    carry = x >> 8\n"
COBS = """
{decorator}
def cobs_{name}(source{pointer}, target{pointer}, count{word}):
    mark = 0
    at = 1
    code = 1
    for index in range(count):
        byte = source[index]
        if byte:
            target[at] = byte
            at += 1
            code += 1
        if byte == 0 or code == LIMIT:
            target[mark] = code
            mark = at
            at += 1
            code = 1
    target[mark] = code
"""
PRELUDE %= (
    "".join(map(ADD_BYTE.format, range(5))),
    COBS.format(decorator="", name="bytecode", pointer="", word="")
    + COBS.format(decorator="@micropython.native", name="native", pointer="", word="")
    + COBS.format(decorator="@micropython.viper", name="viper", pointer=": ptr8", word=": int"),
)
TIMER = """
def timed{index}(x, f, a, b, device, cs, transfer, ticks_us, ticks_diff, nothing, fast_nothing, out, poller):
    tx6, tx24, tx40, tx64, tx128, rx6, rx24, rx128 = [bytearray(b"\\1" * n) for n in (6, 24, 40, 64, 128, 6, 24, 128)]
    started = ticks_us()
    for _ in range(100):
        {statement}
    return ticks_diff(ticks_us(), started)

results.append(timed{index}(*arguments))
"""
SETUP = """
import cryptolib
encrypt = cryptolib.aes(bytes(16), 2, bytes(16)).encrypt
spi.init(baudrate=8_000_000)
cs = Pin(5, Pin.OUT, value=1)
poller = select.poll()
poller.register(sys.stdin, select.POLLIN)
results = []
arguments = (1, 1.5, bytearray(5), bytearray(5), Device(), cs, spi.write_readinto, ticks_us, ticks_diff, nothing)
arguments += (fast_nothing, sys.stdout.buffer, poller)
"""
EMULATOR_US = {
    "nothing()": 5.5,
    "device.nothing()": 10.6,
    "fast_nothing()": 2.3,
    "x = x + 1": 1.0,
    "x = device.cs": 0.9,
    "a[0] = b[1]": 3.9,
    "ticks_us()": 1.8,
    "ticks_diff(ticks_us(), x)": 4.5,
    "cs(0)": 1.4,
    "cs.value(0)": 4.3,
    "cs(0); transfer(tx6, rx6); cs(1)": 16,
    "device.access(tx6, rx6)": 47,
    "cs(0); transfer(tx24, rx24); cs(1)": 36,
    "cs(0); transfer(tx128, rx128); cs(1)": 144,
    "add40(a, a, b)": 9,
    "x = (int.from_bytes(a, 'little') + int.from_bytes(b, 'little')).to_bytes(5, 'little')": 77,
    "cobs_bytecode(tx64, rx128, 64)": 838,
    "cobs_native(tx64, rx128, 64)": 456,
    "cobs_viper(tx64, rx128, 64)": 43,
    "encrypt(tx64, tx64)": 91,
    "x = f * 1.5": 5.7,
    "poller.ipoll(0)": 11,
    "out.write(tx40, 0, 32)": 64,
}


def costs_us(lab, statements, **options):
    """The cost of each statement, with that of the loop around it taken off."""
    timers = [TIMER.format(index=index, statement=statement) for index, statement in enumerate(["pass", *statements])]
    [(loop, *totals)] = lab.alone(PRELUDE + SETUP + "".join(timers) + "print(); report(results)", 1, **options)
    return {statement: (total - loop) / 100 for statement, total in zip(statements, totals, strict=True)}


def test_every_emulator_figure_is_met_and_none_is_more_than_trebled(lab):
    costs = costs_us(lab, list(EMULATOR_US))
    assert {text: cost for text, cost in costs.items() if not 1 <= cost / EMULATOR_US[text] <= 3} == {}


@pytest.mark.parametrize(
    ("options", "access_us", "increment_us"),
    [
        ({"board": "rp2040"}, 60 + 6 * 1.5 / 8, 60 / 41),  # its SPI leaves 1.5 clocks between bytes
        ({"board": "esp32"}, 135, 60 / 41),
        ({"board": "esp32", "slowdown": 3}, 405, 180 / 41),
        ({"board": "ideal"}, 0, 0),
    ],
)
def test_a_register_access_costs_the_models_figure_plus_the_wire(lab, options, access_us, increment_us):
    costs = costs_us(lab, ["device.access(tx6, rx6)", "x = x + 1"], **options)
    assert list(costs.values()) == pytest.approx([access_us + 6, increment_us], abs=0.03)


def test_only_what_runs_is_charged(lab):
    costs = costs_us(lab, ["x or device.nothing()", "x and device.nothing()", "x = LIMIT * 2 + 1", "x = 511"])
    skipped, called, folded, literal = costs.values()
    assert called - skipped == pytest.approx(11 * 60 / 41, abs=0.05)
    assert folded == pytest.approx(literal, abs=0.02)


def test_objects_in_viper_cost_what_they_do_in_bytecode(lab):
    program = """
        import micropython

        class Holder:
            def __init__(self):
                self.items = [1]

        def plain(holder):
            for _ in range(100):
                holder.items[0]

        @micropython.viper
        def fast(holder):
            for _ in range(100):
                holder.items[0]

        for function in (plain, fast):
            started = ticks_us(); function(Holder()); report(ticks_diff(ticks_us(), started))
    """
    plain, fast = lab.alone(program)
    assert 100 * (0.65 + 1.45) * 60 / 41 < fast < plain


@pytest.mark.parametrize(
    ("garbage", "least_us"),
    [("kept = None", 1000), ("for _ in range(5000): kept = []", 4000), ("kept = [[] for _ in range(3400)]", 12_000)],
)
def test_a_collection_costs_by_what_is_live_and_what_is_dead(lab, garbage, least_us):
    program = f"import gc\n{garbage}\nt = ticks_us()\ngc.collect()\nreport(ticks_diff(ticks_us(), t))"
    assert least_us <= lab.alone(program, 0.3)[0] <= 2 * least_us


@pytest.mark.parametrize(("statement", "pauses"), [("x = buffer[0]", False), ("x = buffer[:200]", True)])
def test_allocation_brings_collections(lab, statement, pauses):
    program = f"""
        buffer, longest = bytearray(256), 0
        for _ in range(1000):
            started = ticks_us()
            {statement}
            longest = max(longest, ticks_diff(ticks_us(), started))
        report(longest)
    """
    assert (lab.alone(program, heap_bytes=100_000)[0] > 2000) == pauses


SPIN = """
    start(); listen()
    deadline = ticks_add(ticks_us(), 7777)
    while not irq() and {test}:
        pass
    report(ticks_us(), irq())
"""


@pytest.mark.parametrize("frame_at_s", [0.012, 0.0123456, 0.013001, 0.5])
def test_a_skipped_wait_ends_when_a_spun_one_would(make_lab, frame_at_s):
    ends = []
    for test in (
        "ticks_diff(deadline, ticks_us()) > 0",
        "0 < ticks_diff(deadline, ticks_us())",
    ):  # only the first is skipped
        lab = make_lab(ppm=20)
        lab.add("a", SPIN.format(test=test))
        lab.inject(frame_at_s)
        lab.run(0.03)
        ends.append(lab.reports("a"))
    assert ends[0] == ends[1]
    assert ends[0][0][1] == (frame_at_s < 0.1)


def test_a_long_wait_is_skipped_not_spun(lab):
    assert lab.alone("t = ticks_us(); wait(500_000_000); report(ticks_diff(ticks_us(), t) // 1000)", 501) == [500_000]


def test_a_loop_that_works_or_keeps_a_margin_is_not_skipped(lab):
    program = """
        deadline, turns = ticks_add(ticks_us(), 5000), 0
        while not irq() and ticks_diff(deadline, ticks_us()) > 0:
            turns += 1
        deadline = ticks_add(ticks_us(), 5000)
        while not irq() and ticks_diff(deadline, ticks_us()) > 1000:
            pass
        report(turns, ticks_diff(deadline, ticks_us()))
    """
    [(turns, left_us)] = lab.alone(program)
    assert turns > 200
    assert 950 < left_us <= 1000


@pytest.mark.parametrize("board", ["ideal", "rp2040"])
@pytest.mark.parametrize("body", ["pass", "ticks_us()", "irq()"])
def test_an_endless_loop_does_not_stop_the_world(lab, board, body):
    lab.add("a", f"report('in')\nwhile True: {body}", board=board)
    lab.run(0.005)
    assert lab.reports("a") == ["in"]

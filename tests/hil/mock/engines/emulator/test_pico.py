"""One emulated Pico, running small programs."""

import ast
from pathlib import Path

import pytest

from rangeslot.flashing import build
from rangeslot_hil.mock import Violation

RADIO = """
import machine, time
cs = machine.Pin(17, machine.Pin.OUT, value=1)
spi = machine.SPI(0, 2_000_000, sck=machine.Pin(18), mosi=machine.Pin(19), miso=machine.Pin(16))
def access(data):
    answer = bytearray(len(data))
    cs(0); spi.write_readinto(data, answer); cs(1)
    return bytes(answer)
time.sleep_ms(30)
"""


def printed(board):
    """The values of the lines that start with =."""
    lines = board.serial.host_read(4096).decode("latin-1").replace(">>> ", "").splitlines()
    return [ast.literal_eval(line[2:]) for line in lines if line.startswith("= ")]


def test_a_new_board_holds_what_flash_installs_and_its_hook(pico, tmp_path):
    (tmp_path / "mine.py").write_text("PAYLOAD_BYTES = 0\n", encoding="utf-16")
    world, board = pico(hook=tmp_path / "mine.py")
    world.run(0.01)
    assert board.files == build.firmware("armv6m") | {"main.py": build.MAIN, "hook.py": b"PAYLOAD_BYTES = 0\n"}


def test_files_outlast_resets_and_power_cuts_and_pass_both_ways(pico):
    world, board = pico("""
        import machine, os, time
        time.sleep_ms(30)
        boots = int(open("deep/er/boots").read()) + 1
        with open("deep/er/boots", "w") as file:
            file.write(str(boots))
        print("=", (boots, machine.reset_cause() == machine.WDT_RESET, machine.unique_id()))
        time.sleep_ms(5)
        if boots == 1:
            os.remove("spent")
            machine.reset()
    """)
    board.files.update({"deep/er/boots": b"0", "spent": b"x"})
    world.run(0.8)
    assert (board.boots, board.files["deep/er/boots"], "spent" in board.files) == (2, b"2", False)
    board.power_off()
    board.files["deep/er/boots"] = b"7"
    board.power_on()
    world.run(0.4)
    assert printed(board) == [(1, False, board.unique_id), (2, True, board.unique_id), (8, False, board.unique_id)]


def test_a_stall_takes_its_time_and_the_watchdog_ends_a_hang(pico):
    world, board = pico("""
        import machine, time
        watchdog, last = machine.WDT(timeout=100), time.ticks_ms()
        while True:
            watchdog.feed()
            time.sleep_ms(1)
            last, gap = time.ticks_ms(), time.ticks_ms() - last
            if gap > 10:
                print("=", gap)
    """)
    world.at(0.2, lambda: board.stall(0.05))
    world.at(0.3, board.hang)
    world.run(0.395)
    assert (printed(board), board.boots) == ([pytest.approx(50.5, abs=1)], 1)
    world.run(0.01)
    assert board.boots == 2


def test_the_heap_figure_is_micropythons_own(pico):
    world, board = pico("""
        import gc, time
        time.sleep_ms(30)
        kept = [bytearray(1000) for _ in range(50)]
        gc.collect()
        print("=", (gc.mem_alloc(), gc.mem_free()))
        for _ in range(50):
            bytearray(1000)
        time.sleep(9)
    """)
    world.run(0.3)
    ((used, free),) = printed(board)
    assert board.heap_used().firmware_bytes == pytest.approx(used, abs=2500)  # a stale word may keep an array
    assert used > 50_000 and board.emulator.heap_bytes() == used + free


@pytest.mark.parametrize(("mhz", "spi_hz"), [(None, 12e6), (133, 133e6 / 8)])
def test_spi_through_its_fifo_takes_its_time_at_either_clock(pico, mhz, spi_hz):
    world, board = pico(f"""
        import machine, time
        if {mhz}:
            machine.freq({mhz} * 1_000_000, {mhz} * 1_000_000)
        machine.SPI(0, 20_000_000)
        @micropython.viper
        def pump(count: int) -> int:
            spi, timer = ptr32(0x4003C000), ptr32(0x40054028)
            began = timer[0]
            spi[2] = 0
            for _ in range(count):
                spi[2] = 0
                while spi[3] & 4 == 0:
                    pass
                byte = spi[2]
            return timer[0] - began
        time.sleep_ms(30)
        print("=", pump(1000))
    """)
    world.run(0.2)
    before = board.emulator.clocks()
    world.run(0.1)
    assert board.emulator.clocks().cycles - before.cycles == pytest.approx((mhz or 125) * 1e5, rel=0.01)
    assert (before.spi_hz, printed(board)) == (spi_hz, [pytest.approx(1000 * 9.5e6 / spi_hz, abs=4)])


def test_the_radio_answers_short_and_long_accesses_until_it_is_taken_off(pico):
    program = "print('=', (access(bytes(5))[1:], access(b'\\x81abcdefgh')[0], access(b'\\x01' + bytes(8))[1:]))"
    world, board = pico(RADIO + program)
    world.run(0.2)
    board.fit_radio(False)
    board.reboot()
    world.run(0.2)
    assert printed(board) == [(b"\x30\x01\xca\xde", 0, b"abcdefgh"), (b"\xff" * 4, 0xFF, b"\xff" * 8)]


def test_the_irq_line_interrupts(pico):
    unmask_clock_lock = "access(b'\\x8e\\x02')"
    world, board = pico(
        f"{RADIO}machine.Pin(20, machine.Pin.IN).irq(lambda pin: print('=', pin()), machine.Pin.IRQ_RISING)\n"
        f"time.sleep_ms(5); print('=', 0); {unmask_clock_lock}; time.sleep(9)"
    )
    world.run(0.2)
    assert printed(board) == [0, 1]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("access(bytes(6))", "DEV_ID:0x4 runs past"),
        ("spi.init(baudrate=24_000_000); access(bytes(5))", "24 MHz"),
        ("spi.init(polarity=1); access(bytes(5))", "SPI mode"),
        ("machine.Pin(21, machine.Pin.OUT, value=1)", "RSTn driven high"),
        ("spi.init(baudrate=9000); cs(0); machine.mem32[0x4003C008] = 0; cs(1)", "inside an SPI byte"),
        ("@micropython.viper\ndef odd(): ptr16(0x20030001)[0] = 0\nodd()", "hard fault, from an unaligned access"),
    ],
)
def test_what_a_board_would_punish_is_a_violation(pico, line, said):
    world, _ = pico(RADIO + line)
    with pytest.raises(Violation, match=said):
        world.run(0.3)


@pytest.mark.parametrize(("spin", "deaf"), [("@micropython.viper", True), ("", False)])
def test_opening_the_port_of_a_board_that_starves_usb_loses_an_event(pico, spin, deaf):
    world, board = pico(f"""
        import machine, sys, time
        {spin}
        def wait(until):
            while int(time.ticks_ms()) < int(until):
                pass
        time.sleep_ms(198 - time.ticks_ms())
        while not machine.mem32[0x50110090] & 1 << 17:  # the frame interrupt, which DTR turns on
            pass
        time.sleep_ms(1)
        wait(300)
        print("=", repr(sys.stdin.read(2)))
    """)
    board.serial.set_open(False)
    world.at(0.2, lambda: board.serial.set_open(True))
    world.at(0.25, lambda: board.serial.host_write(b"hi"))
    world.run(0.35)
    assert ([event for _, event in board.emulator.lost_usb_events], printed(board)) == (
        (["out 2"], []) if deaf else ([], ["hi"])
    )


def test_a_port_that_nobody_reads_holds_the_board_back_and_loses_nothing(pico):
    world, board = pico("import time; time.sleep_ms(30); print('x' * 6000, end='!'); time.sleep(9)")
    world.run(0.3)
    first = board.serial.host_read(9999)
    world.run(0.1)
    assert 4000 < len(first) <= 4096 and first + board.serial.host_read(9999) == b"x" * 6000 + b"!"


def test_the_profile_gives_each_function_its_own_time(pico):
    world, board = pico("""
        import time
        def inner():
            time.sleep_us(300)
        @micropython.viper
        def outer():
            time.sleep_us(900)
            inner()
        while True:
            outer()
    """)
    world.run(0.2)
    board.emulator.profile()
    world.run(0.05)
    spent = board.emulator.profile(go_on=False)
    assert spent["main.outer"].total_us == pytest.approx(3 * spent["main.inner"].total_us, rel=0.15)
    assert sum(each.total_us for each in spent.values()) == pytest.approx(50_000, rel=0.02)


def test_it_drives_a_dw3000_and_is_held_to_its_rules(pico):
    program = """
        from hook import *
        sleep_ms(30); start(); send(b"ping"); receive(); report(frame()[:-2], status() >> 8); sleep_ms(5)
        cs(0); spi.read(6, 0x41); cs(1)
    """
    world, board = pico(program, chip="dw3000", hook=Path(__file__).parents[2] / "driver3000.py")
    body = bytes(range(100))
    world.truth.on_send = lambda name, *_: (
        name and world.at(world.now_s + 0.01, lambda: world.inject(body, (3, 0), like="a"))
    )
    with pytest.raises(Violation, match="4141 is a read with the bits of a masked write"):
        world.run(2)
    assert (printed(board), board.emulator.late_irqs) == ([(body, 0x6F)], 0)

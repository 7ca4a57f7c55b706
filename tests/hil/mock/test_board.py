"""Power, resets, wiring, files and the serial line."""

import errno

import pytest
import serial

from rangeslot.errors import InputError
from rangeslot_hil.mock import World

BOTH = pytest.mark.parametrize("board", ["esp32", "rp2040"])
CAUSE = "import machine; report(machine.reset_cause())\n"
ECHO = """
    import micropython
    micropython.kbd_intr(-1)
    while True:
        sys.stdout.buffer.write(sys.stdin.buffer.read(1))
"""
TICKER = """
    while True:
        started = ticks_us(); sleep_ms(1)
        if late_ms := ticks_diff(ticks_us(), started) // 1000 - 1:
            report(late_ms)
"""


def test_the_same_seed_gives_the_same_run_however_it_is_sliced(make_lab):
    def story(seed, slices):
        lab = make_lab(seed=seed, ppm=20, noise_m=0.03, loss=0.2, drift_ppb_per_s=None)
        lab.add("a", "start()\nwhile True:\n    report(receive(), stamp(), ticks_us()); reset_receiver()")
        lab.add("b", "start()\nwhile True:\n    sleep_ms(3); send(b'x')", 5)
        for _ in range(slices):
            lab.run(0.1 / slices)
        return lab.reports("a")

    assert story(1, 1) == story(1, 77) != story(2, 1)


@pytest.mark.parametrize(("board", "platform", "id_bytes"), [("esp32", "esp32", 6), ("rp2040", "rp2", 8)])
def test_identity(lab, board, platform, id_bytes):
    program = "import machine; report(sys.platform, machine.unique_id())"
    boards = [lab.add(name, program, board=board) for name in "abc"]
    boards[2].unique_id = b"chosen"
    lab.run()
    assert [lab.reports(name) for name in "abc"] == [[(platform, each.unique_id)] for each in boards]
    assert len(boards[0].unique_id) == id_bytes
    assert boards[0].unique_id != boards[1].unique_id


def test_ticks_wrap_soon_after_boot_and_have_their_own_crystal(make_lab):
    lab = make_lab(ppm=500)
    program = """
        from time import ticks_ms
        us, ms = ticks_us(), ticks_ms(); sys.stdin.buffer.read(1)
        report(ticks_us() < us, ticks_ms() < ms, ticks_diff(ticks_us(), us))
    """
    lab.add("a", program, board="ideal")
    lab.run(4)
    lab.ports["a"].write(b"!")
    lab.run()
    [(us_wrapped, ms_wrapped, elapsed_us)] = lab.reports("a")
    assert us_wrapped and ms_wrapped
    assert 10 < abs(elapsed_us - 4_000_000) < 2001


@pytest.mark.parametrize(
    ("program", "last_line"),
    [
        ("import struct", "ImportError: no module named 'struct'"),
        ("import rangeslot_firmware.absent", "ImportError: no module named 'rangeslot_firmware.absent'"),
        ("irq.irq(print, hard=True)", "TypeError: extra keyword arguments given"),
        ("Pin(34, Pin.OUT)", "ValueError: pin can only be input"),
        ("ticks_add(0, 1 << 29)", "OverflowError: ticks interval overflow"),
        ("spi.write_readinto(b'ab', bytearray(1))", "ValueError: buffers must be the same length"),
    ],
)
def test_an_uncaught_exception_leaves_a_dead_prompt(lab, program, last_line):
    board = lab.add("a", program, board="esp32")
    board.on_repl = pytest.fail
    lab.world.run(0.1)
    assert [str(crash).splitlines()[-1] for crash in board.crashes] == [last_line]
    assert b'File "main.py", line 2' in lab.text("a")
    assert lab.text("a").endswith(b">>> ")


def test_a_program_that_returns_hands_the_port_to_on_repl(lab):
    def repl(board):
        board.serial.write(board.cpu, board.serial.read(board.cpu, 2).upper())

    lab.add("a", "").on_repl = repl
    lab.run()
    lab.ports["a"].write(b"\x03x")
    lab.run()
    assert lab.text("a").endswith(b">>> \x03X")


def test_boards_share_no_module_state(lab):
    program = "import rangeslot_firmware as package; report(hasattr(package, 'mark')); package.mark = 1"
    assert lab.alone(program) == lab.alone(program) == [False]


def test_files_survive_power_cycles_and_a_cut_write_leaves_the_old_one(lab):
    program = """
        import json, os
        try:
            with open("boots.json") as file:
                boots = json.load(file)
        except OSError as error:
            boots = 100 * error.errno
        started = ticks_us()
        with open("new", "w") as file:
            json.dump(boots + 1, file)
        took_ms = ticks_diff(ticks_us(), started) // 1000
        os.rename("new", "/boots.json")
        report(boots, took_ms, os.listdir(), os.stat("boots.json")[6])
    """
    board = lab.add("a", program)
    for seconds in (0.1, 0.02, 0.1):
        lab.run(seconds)
        board.power_off()
        board.power_on()
    assert lab.reports("a") == [(boots, 30, ["boots.json", "hook.py"], 3) for boots in (200, 201)]


def test_losing_power_runs_no_handler_and_silences_the_radio(lab):
    program = """
        start(); load(b"x"); arm(now() + 50_000 * US)
        try:
            sleep_ms(1000)
        except:
            report("caught")
        finally:
            report("cleaned up")
    """
    board = lab.add("a", program)
    lab.world.at(0.03, board.power_off)
    lab.run()
    assert (lab.reports("a"), board.chip.sent) == ([], None)


@pytest.mark.parametrize(("board", "software"), [("esp32", 2), ("rp2040", 3)])
def test_reset_causes(lab, board, software):
    lab.add("a", CAUSE + "sleep_ms(60); machine.reset(); report('never')", board=board)
    lab.run()
    assert lab.reports("a") == [1, software]


def test_the_watchdog_restarts_a_hung_processor(lab):
    board = lab.add("a", CAUSE + "dog = machine.WDT(timeout=100)\nwhile True: dog.feed(); sleep_ms(10)")
    lab.world.at(0.5, board.hang)
    lab.run(0.58)
    assert lab.reports("a") == [1]
    lab.run(0.5)
    assert lab.reports("a") == [1, 3]


def test_a_board_can_reboot_at_each_of_its_first_sends(lab):
    board = lab.add("a", "start(); send(b'x'); report('sent')")
    board.reboot_at_send(5)
    lab.run()
    assert (board.boots, lab.reports("a")) == (6, ["sent"])


def test_stalls(lab):
    board = lab.add("a", TICKER)
    board.stall_every(0.5, 0.003)
    lab.world.at(0.6, lambda: board.stall(0.3))
    lab.run(1.2)
    assert lab.reports("a") == [pytest.approx(late_ms, abs=1) for late_ms in (3, 300, 3)]


@pytest.mark.parametrize(("fault", "dev_id"), [("cs", 0xFFFFFFFF), ("cs low", 0), ("no radio", 0xFFFFFFFF)])
def test_a_radio_that_is_not_reached_reads_as_an_idle_line(lab, fault, dev_id):
    board = lab.add("a", "start(); report(read(0, 0, 4))", board="esp32", cs_pin=4 if fault == "no radio" else 21)
    board.wiring.idle_miso = dev_id & 0xFF
    board.fit_radio(fault != "no radio")
    lab.run()
    assert lab.reports("a") == [dev_id]


def test_the_display_variant_answers_on_pin_21(lab):
    program = "import hook; hook.cs = Pin(21, Pin.OUT, value=1); start(); report(read(0, 0, 4))"
    assert lab.alone(program, board="esp32", cs_pin=21) == [0xDECA0130]


@BOTH
def test_every_byte_value_crosses_the_line_once_ctrl_c_is_off(lab, board):
    lab.add("a", ECHO, board=board)
    lab.run()
    port = lab.ports["a"]
    port.reset_input_buffer()
    port.timeout, started_s = 1, lab.world.now_s
    port.write(bytes(range(256)))
    assert port.read(256) == bytes(range(256))
    assert lab.world.now_s - started_s == pytest.approx(256 / 11_520 if board == "esp32" else 0.032, rel=0.3)
    assert (port.read(1), port.in_waiting) == (b"", 0)
    assert lab.world.now_s > started_s + 1


@BOTH
def test_ctrl_c_interrupts_even_a_sleep(lab, board):
    victim = lab.add("a", "sleep_ms(10_000)", board=board)
    lab.run()
    lab.ports["a"].write(b"ab\x03")
    lab.world.run(0.01)
    assert ["KeyboardInterrupt" in str(crash) for crash in victim.crashes] == [True]


def test_the_firmware_cannot_swallow_a_ctrl_c_meant_for_this_computer(lab):
    lab.add("a", "try:\n    raise KeyboardInterrupt\nexcept KeyboardInterrupt:\n    pass")  # as the signal would
    with pytest.raises(KeyboardInterrupt):
        lab.run()


@pytest.mark.parametrize(("board", "kept"), [("esp32", 260), ("rp2040", 1000)])
def test_a_uart_drops_what_its_buffer_cannot_hold_and_usb_holds_it_back(lab, board, kept):
    program = """
        import select
        poller = select.poll(); poller.register(sys.stdin.buffer, select.POLLIN)
        sleep_ms(200)
        count = 0
        while poller.poll(5):
            count += sys.stdin.buffer.readinto(bytearray(1))
        report(count)
    """
    lab.add("a", program, board=board)
    lab.run(0.01)
    lab.ports["a"].write(b"x" * 1000)
    lab.run(0.4)
    assert lab.reports("a") == [kept]


def test_overfilling_the_esp32s_fifo_sleeps_for_a_tick(lab):
    program = """
        for count in (128, 140):
            sleep_ms(50); t = ticks_us(); sys.stdout.buffer.write(b"-" * count); t = ticks_diff(ticks_us(), t)
            print(); report(t)
    """
    fits, overfills = lab.alone(program, 0.3, board="esp32")
    assert fits < 200 < 1000 < overfills < 20_000


def test_usb_output_blocks_while_the_host_does_not_read_and_is_overwritten_while_the_port_is_closed(lab):
    program = """
        import select
        poller = select.poll(); poller.register(sys.stdout, select.POLLOUT)
        t = ticks_us(); sent = sys.stdout.buffer.write(bytes(5000)); t = ticks_diff(ticks_us(), t)
        full = poller.poll(0)
        sleep_ms(1000); print(); report(sent, t // 100_000, full, len(poller.poll(0)))
        sleep_ms(1000); sys.stdout.buffer.write(bytes(range(256)) * 3, 0, 600); sleep_ms(9000)
    """
    lab.add("a", program).serial.host_buffer_bytes = 4096
    lab.run(1)
    lab.text("a")
    lab.run(1)
    assert lab.reports("a") == [(4096 + 256, 5, [], 1)]
    lab.ports["a"].close()
    lab.run(1)
    lab.ports["a"].open()
    lab.run()
    assert lab.ports["a"].read(1000) == (bytes(range(256)) * 3)[344:600]


def test_a_wrong_baud_rate_gives_garbage(lab):
    lab.add("a", "import machine\nfor _ in range(2): machine.UART(0, 921600); report(1); sleep_ms(90)", board="esp32")
    lab.run(0.05)
    assert b"= (1,)" not in lab.ports["a"].read(1000)
    lab.ports["a"].baudrate = 921600
    lab.run()
    assert lab.reports("a") == [1]


def test_boot_text_and_noise(lab):
    board = lab.add("a", "sleep_ms(200); sys.stdout.buffer.write(bytes(2000)); sleep_ms(9000)", board="esp32")
    lab.run()
    assert b"POWERON_RESET" in lab.ports["a"].read(1000)
    board.emit_boot_text()
    lab.run(0.09)
    text = lab.ports["a"].read(1000)
    assert len(text) == 600
    assert max(text) > 0x7F
    board.serial.noise = 0.05
    lab.run(0.4)
    assert sum(map(bool, lab.ports["a"].read(2000))) == pytest.approx(100, abs=30)


def test_opening_the_port_can_reboot_the_board_which_then_ignores_input(lab):
    board = lab.add("a", ECHO)
    lab.run()
    port, board.reset_on_open_s = lab.ports["a"], 1.5
    port.close()
    port.open()
    for byte in b"ab":
        lab.run(1.4)
        port.write(bytes([byte]))
    lab.run()
    assert (board.boots, port.read(9)) == (2, b"b")


@pytest.mark.parametrize(("dtr", "rts", "boots"), [(True, True, 1), (False, False, 1), (False, True, 2)])
def test_rts_without_dtr_resets_an_esp32(lab, dtr, rts, boots):
    board = lab.add("a", "sleep_ms(9000)", board="esp32")
    lab.run()
    lab.ports["a"].close()
    port = serial.serial_for_url(lab.world.url("a"), do_not_open=True)
    port.dtr, port.rts = dtr, rts
    port.open()
    lab.run()
    port.rts = False
    lab.run()
    assert board.boots == boots


def test_a_port_is_busy_while_open_and_comes_back_from_unplugging_under_a_new_name(lab):
    lab.add("a", ECHO)
    old, port = lab.world.url("a"), lab.ports["a"]
    with pytest.raises(serial.SerialException) as busy:
        serial.serial_for_url(old)
    lab.world.at(0.5, lambda: lab.world.unplug("a"))
    port.timeout = 9
    with pytest.raises(serial.SerialException) as dead:
        port.read(1)
    assert lab.world.now_s == 0.5
    new = lab.world.replug("a")
    with pytest.raises(serial.SerialException) as missing:
        serial.serial_for_url(old)
    assert [error.value.errno for error in (busy, dead, missing)] == [errno.EBUSY, errno.EIO, errno.ENOENT]
    with serial.serial_for_url(new, timeout=1) as again:
        port.close()
        again.write(b"x")
        assert again.read(1) == b"x"


@pytest.mark.parametrize(
    ("positions", "options", "complaint"),
    [
        ({str(index): (index, 0, 0) for index in range(129)}, {}, "at most 128 boards, not 129"),
        ({"a": (0, float("nan"))}, {}, "two or three finite numbers"),
        ({}, {"board": "avr"}, "choose from esp32, rp2040, ideal"),
        ({}, {"loss": 5}, "loss cannot be 5; give a finite number from 0 to 1"),
        ({}, {"slowdown": float("nan")}, "slowdown cannot be nan"),
        ({}, {"noise": 1}, "no option 'noise'; choose from .*noise_m"),
    ],
)
def test_bad_settings_name_the_cure(positions, options, complaint):
    with pytest.raises(InputError, match=complaint):
        World(positions, **options)

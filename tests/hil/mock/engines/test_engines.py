"""The real interpreters against the python engine."""

import pytest

from rangeslot.errors import InputError
from rangeslot_hil.mock import World

PINGER = """
    start()
    for _ in range(10):
        sleep_ms(3)
        sent = send(b"ping", now() + 2000 * US)
        report(sent, receive(5000), stamp(), ticks_us())
        reset_receiver()
"""
PONGER = """
    start()
    while True:
        if receive() & RXFCG:
            report(frame(), send(b"pong", stamp() + 2000 * US))
        reset_receiver()
"""
CHORES = """
    import gc, json, machine, os, select, time
    report(machine.unique_id(), machine.reset_cause(), os.urandom(3), time.ticks_ms(), gc.mem_free())
    if machine.reset_cause() == machine.PWRON_RESET:
        with open("big", "wb") as file:
            file.write(bytes(range(256)) * 20)
        os.rename("big", "kept")
        machine.reset()
    with open("kept", "rb") as file:
        report(sum(file.read()), os.listdir())
    os.remove("kept")
    for attempt in (lambda: open("kept"), lambda: ticks_add(5, 1 << 29)):
        try:
            attempt()
        except (OSError, OverflowError) as error:
            report(isinstance(error, OSError) and error.errno)
    report(ticks_add((1 << 30) - 1, 2), ticks_add(1, -2), ticks_diff(1, (1 << 30) - 1), ticks_diff(5, 9))
    start(); write(0x0E, 0, 1, TXFRS)
    irq.irq(lambda pin: report("edge", pin(), ticks_us()), Pin.IRQ_RISING)
    send(b"x")
    poller = select.poll(); poller.register(sys.stdin, select.POLLIN)
    report(bool(poller.ipoll(0)), poller.poll(0), len(poller.poll(1000)), sys.stdin.buffer.read(2))
    try:
        sleep_ms(1000)
    except KeyboardInterrupt:
        report("interrupted", ticks_us())
"""
STEADY = """
    import machine, micropython, select
    micropython.kbd_intr(-1)
    start()
    header, answer, byte, kept = bytearray(b"\\x0f\\0"), bytearray(2), bytearray(1), []
    dog, poller = machine.WDT(), select.poll()
    poller.register(sys.stdin, select.POLLIN); poller.register(sys.stdout, 0)
    while True:
        cs.value(0); spi.write_readinto(header, answer); cs.value(1)
        cs(0); spi.write(byte); spi.readinto(answer); cs(1)
        byte[0] = 0
        wait(1000); dog.feed(); sleep_us(10); poller.modify(sys.stdout, 0)
        for stream, _ in poller.ipoll(0):
            stream.buffer.readinto(byte)
            if byte[0] == 107:
                kept.append(bytearray(30_000))
            sys.stdout.buffer.write(byte, 0, 1)
            byte[0] = 0
"""


def test_every_engine_gives_the_same_run_when_statements_are_not_counted(make_lab, real_engine):
    def story(engine):
        lab = make_lab(engine=engine, count_statements=False, board="esp32", ppm=20, noise_m=0.03, loss=0.2, seed=3)
        lab.add("a", PINGER)
        lab.add("b", PONGER, 5)
        lab.add("c", CHORES, 9)
        lab.world.at(0.3, lambda: lab.ports["c"].write(b"xy"))
        lab.world.at(0.4, lambda: lab.ports["c"].write(b"\x03"))
        lab.run(0.5)
        return [lab.reports(name) for name in "abc"], lab.truth.counts

    expected = story("python")
    pings, _, chores = expected[0]
    assert len(pings) == 10
    assert [chores[3], chores[4], chores[5], chores[-2]] == [2, False, (1, (1 << 30) - 1, 2, -4), (True, [], 1, b"xy")]
    assert (chores[6][:2], chores[-1][0]) == (("edge", 1), "interrupted")
    assert story(real_engine) == expected


def test_the_shims_allocate_nothing_and_a_locked_heap_catches_what_does(lab, real_engine):
    board = lab.add("a", STEADY, engine=real_engine)
    lab.run(0.02)
    board.lock_heap(True)
    lab.ports["a"].write(b"ab")
    lab.run(0.02)
    assert lab.text("a") == b"ab"
    lab.ports["a"].write(b"k")
    lab.world.run(0.02)
    assert ["MemoryError" in str(crash) for crash in board.crashes] == [True]


def test_the_heap_is_measured_and_as_large_as_was_asked(lab, real_engine):
    board = lab.add("a", STEADY, engine=real_engine, heap_bytes=60_000 if real_engine == "micropython32" else 35_000)
    lab.run(0.02)
    board.lock_heap(True)
    before = board.heap_used()
    board.lock_heap(False)
    lab.ports["a"].write(b"k")
    lab.run(0.02)
    after = board.heap_used()
    assert after.firmware_bytes - before.firmware_bytes == pytest.approx(30_000, abs=300)
    assert after.shim_bytes == before.shim_bytes > 0
    lab.ports["a"].write(b"k")
    lab.world.run(0.02)
    assert ["MemoryError" in str(crash) for crash in board.crashes] == [True]


def test_integers_are_a_boards_only_on_the_32_bit_build(lab, real_engine):
    board = lab.add("a", "top = 200; sleep_ms(10); word = top << 24; sleep_ms(1000)", engine=real_engine)
    lab.run(0.005)
    board.lock_heap(True)
    lab.world.run(0.02)
    assert len(board.crashes) == (real_engine == "micropython32")


@pytest.mark.parametrize("precompiled", [False, True])
def test_the_firmware_package_is_importable(lab, real_engine, precompiled):
    program = "import rangeslot_firmware as package; report(package.__file__)"
    [path] = lab.alone(program, engine=real_engine, precompiled=precompiled)
    assert path.endswith("__init__.mpy" if precompiled else "__init__.py")


def test_a_loop_that_only_reads_the_time_lets_the_world_go_on(lab, real_engine):
    assert lab.alone("report('in')\nwhile True: ticks_us()", 0.2, engine=real_engine, slowdown=100) == ["in"]


def test_a_crash_names_the_programs_line_and_no_shims(lab, real_engine):
    board = lab.add("a", "Pin(99)", engine=real_engine)
    lab.world.run(0.01)
    assert str(board.crashes[0]).splitlines()[1:] == [
        '  File "main.py", line 2, in <module>',
        "ValueError: invalid pin",
    ]


def test_what_an_engine_cannot_do_names_the_cure(lab, monkeypatch, tmp_path):
    board = lab.add("a", "sleep_ms(1000)")
    with pytest.raises(InputError, match="run the world past its boot"):
        board.heap_used()
    lab.run()
    with pytest.raises(InputError, match="only a real MicroPython"):
        board.lock_heap(True)
    monkeypatch.setenv("RANGESLOT_MICROPYTHON32", str(tmp_path))
    with pytest.raises(InputError, match=r"run \.ci/micropython32"):
        World({"a": (0, 0)}, engine="micropython32")

"""A plain ESP32's heap is 112 kB once it has doubled. Growing again would take the memory that all else needs."""

from both_chips import BOTH_CHIPS
from live_network import LiveNetwork, ring
from programs import need_micropython
from rangeslot import keys
from rangeslot.flashing import build
from rangeslot_hil.mock import World

KEY = bytes(16)
SMALL = {"engine": "micropython32", "precompiled": True, "heap_bytes": 112_000}
# The 32-bit MicroPython cannot run the fast path, but it can load it.
AS_AN_ESP32 = f"import sys; sys.implementation._machine = 'Module with ESP32'; {build.MAIN.decode()}"


def modules_with_machine_code(chip):
    others = ("/rp2040.py", "/dw3000/" if chip == "dw1000" else "/dw1000/")
    paths = [path for path, text in build.sources().items() if "@micropython." in text]
    return [path.removesuffix(".py").replace("/", ".") for path in paths if not any(part in path for part in others)]


@BOTH_CHIPS
def test_all_machine_code_and_spi_come_before_the_hook_and_the_buffers(chip):
    """The hook looks around, and then holds the start up. A chip's driver is loaded only once SPI has read its id."""
    need_micropython("micropython32")
    modules = modules_with_machine_code(chip)
    assert {f"{build.PACKAGE}.{name}" for name in ("board.esp32", f"radio.{chip}.chip", "security.seal")} < {*modules}
    hook = "\n".join([f"import time, {build.PACKAGE}", *modules, "print('all there')", "time.sleep(9)"])
    with World({"a": (0, 0, 0)}, chip=chip, program=AS_AN_ESP32, **SMALL) as world:
        board = world.boards["a"]
        board.files.update({"hook.py": hook.encode(), keys.BOARD_FILE: keys.file_content(KEY)})
        said = bytearray()
        board.serial.emit = said.extend
        world.run(1)
        assert said == b"all there\r\n"
        assert board.heap_used().firmware_bytes < 100_000


@BOTH_CHIPS
def test_a_gateway_with_a_key_runs_in_112_kb(chip, tmp_path):
    """Its tables are made for 64 boards, however few there are."""
    need_micropython("micropython32")
    keys.make_key(file := tmp_path / "site.key")
    with LiveNetwork(ring(2), chip=chip, key_file=file, options={"key_file": file}, **SMALL) as net:
        net.settle()
        assert net.delivery(0.3) == 1
        assert net.restarts() == {}

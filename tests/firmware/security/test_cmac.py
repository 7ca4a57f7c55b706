"""The firmware's AES-CMAC on each engine's `cryptolib`, against the published vectors and another implementation."""

import pytest
import serial
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC

from programs import need_micropython
from rangeslot_hil.mock import World

# RFC 4493, section 4
KEY = "2b7e151628aed2a6abf7158809cf4f3c"
MESSAGE = (
    "6bc1bee22e409f96e93d7e117393172aae2d8a571e03ac9c9eb76fac45af8e51"
    "30c81c46a35ce411e5fbc1191a0a52eff69f2445df4f9b17ad2b417be66c3710"
)
TAGS = {
    0: "bb1d6929e95937287fa37d129b756746",
    16: "070a16b46b4d4144f79bdd9dd04a287c",
    40: "dfa66747de9ae63030ca32611497c827",
    64: "51f0bebf7e3b9d92fc49741779363cfe",
}
OTHER_LENGTHS = (1, 15, 17, 31, 32, 125, 128, 143, 144, 0)
PROGRAM = f"""
import time
from rangeslot_firmware.security.cmac import Cmac
time.sleep_ms(30)
cmac = Cmac(bytes.fromhex("{KEY}"))
message = bytes.fromhex("{MESSAGE}") * 3
for length in {(*TAGS, *OTHER_LENGTHS)}:
    cmac.text[:length] = message[:length]
    cmac.sign(length)
    print("tag", bytes(cmac.tag[:16]).hex())
"""


def reference(length):
    cmac = CMAC(AES(bytes.fromhex(KEY)))
    cmac.update((bytes.fromhex(MESSAGE) * 3)[:length])
    return cmac.finalize().hex()


@pytest.mark.parametrize("engine", ["python", "micropython", "micropython32", "emulator"])
def test_tags_are_the_published_ones_however_many_came_before(engine, request):
    options = {"image": request.getfixturevalue("pico_image")} if engine == "emulator" else {}
    if engine.startswith("micropython"):
        need_micropython(engine)
    with World({"a": (0, 0)}, engine=engine, program=PROGRAM, **options) as world:
        port = serial.serial_for_url(world.url("a"), 115_200, timeout=0)
        world.run(1)
        lines = port.read(4096).decode("latin-1").splitlines()
    assert [line[4:] for line in lines if line.startswith("tag ")] == [*TAGS.values(), *map(reference, OTHER_LENGTHS)]

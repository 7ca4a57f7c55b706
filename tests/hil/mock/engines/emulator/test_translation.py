"""The fast path against plain rp2040js: the same bytes at the same times, and the same memory at the same cycle."""

import random

from live_network import LiveNetwork, ring

MIXED_WORK = """
import cryptolib, hashlib, machine, math, time
machine.freq(133_000_000, 133_000_000)
machine.Timer(freq=3000, callback=lambda _: None)
for turn in range(6):
    exec(f'''@micropython.viper
def churn(x: int) -> int:
    for i in range(300):
        x = (x * {turn + 3} ^ x >> (i & 31)) // (i - 150 | 1) + x % 7 + ptr32(0x40054028)[0]
    return x''')  # the collector frees each version's code, and the next takes its place
    block = cryptolib.aes(hashlib.sha256(str(churn(turn) ** 5) * 20).digest(), 1).encrypt(bytes(320))
    print(block[-4:], math.sin(turn) / 3, time.ticks_us())
    del churn
    import gc; gc.collect()
print("done")
"""


def state(board):
    return board.emulator.clocks(), board.emulator.engine.order("memory"), bytes(board.serial.received)


def both_ways(pico, program, seconds):
    states = []
    for translate in (True, False):
        world, board = pico(program, translate=translate)
        world.run(seconds)
        states.append(state(board))
    return states


def test_mixed_work_with_interrupts_and_rewritten_code(pico):
    fast, plain = both_ways(pico, MIXED_WORK, 0.5)
    assert b"done" in plain[2] and fast == plain


def test_every_kind_of_arithmetic_instruction_with_its_flags(pico):
    """Seeded random instructions. After each, every condition steers an addition into a sum that is printed."""
    chance = random.Random(1)
    kinds = [(0x0000, 0x07FF), (0x0800, 0x07FF), (0x1000, 0x07FF), (0x1800, 0x07FF), (0x2000, 0x1FFF)]
    kinds += [(0x4000 | kind << 6, 0x3F) for kind in range(16)] + [(0xB200, 0xFF), (0xBA00, 0x7F), (0x4400, 0x3F)]
    code = []
    for base, free in kinds * 3:
        op = base | chance.getrandbits(16) & free & ~(0x400 if base == 0x2000 else 0x24)  # on r0 to r3
        code += [op, *(half for condition in range(14) for half in (0xD000 | condition << 8, 0x442C))]  # add r4, r5
        code += [0x4425, 0x4400 | 4 << 3 | chance.randrange(4)] if chance.random() < 0.5 else [0x4405]
    body = "\n".join(f"    data(2, {', '.join(map(str, code[at : at + 60]))})" for at in range(0, len(code), 60))
    program = (
        f"@micropython.asm_thumb\ndef mix(r0, r1, r2, r3):\n    mov(r4, 1)\n    mov(r5, 3)\n{body}\n    mov(r0, r4)\n"
        "total, edges = 0, (0, 1, -1, 31, 32, 33, 0x7FFFFFFF, 0x80000000, 0x12345678)\n"
        "for i in range(500):\n    total ^= mix(edges[i % 9], edges[i // 9 % 9], i, total)\nprint('done', total)"
    )
    fast, plain = both_ways(pico, program, 0.5)
    assert b"done" in plain[2] and fast == plain


def test_the_firmware_as_a_node(pico_image):
    """It also shows that a seed gives one run, and that no rise of the IRQ line is seen late."""
    runs = []
    for translate in (True, False):
        with LiveNetwork(ring(2), emulate=["b1"], image=pico_image, translate=translate) as net:
            sent = []
            net.world.truth.on_send = lambda *frame, sent=sent: sent.append(frame)
            net.connect().until(lambda sent=sent: sum(frame[0] == "b1" for frame in sent) > 20, 5)
            runs.append((sent, state(net.boards["b1"])))
            assert net.boards["b1"].emulator.late_irqs == 0
    assert runs[0] == runs[1]

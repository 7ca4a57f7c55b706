"""A payload hook. Copy it to a board as hook.py: each board then tells the others its nearest neighbour.

Both functions run between radio frames, so they should be short and allocate nothing.
"""

PAYLOAD_BYTES = 3

nearest = 255
nearest_cm = 0xFFFF
neighbours_of = bytearray(b"\xff" * 64)  # what each peer last said, by its address


def report(address: int, payload: memoryview) -> int:
    """Fill the payload of our next report. Returns how many bytes are used."""
    payload[0] = nearest
    payload[1] = nearest_cm & 255
    payload[2] = nearest_cm >> 8
    return 3


def heard(peer: int, payload: memoryview, range_mm: "int | None") -> None:
    """A peer's report has come. `payload` is overwritten by the next frame: copy what you keep."""
    global nearest, nearest_cm
    if len(payload) == PAYLOAD_BYTES:
        neighbours_of[peer] = payload[0]
    if range_mm is not None and (peer == nearest or range_mm // 10 < nearest_cm):
        nearest = peer
        nearest_cm = max(0, min(range_mm // 10, 0xFFFF))

import pytest

from rangeslot.errors import InputError
from rangeslot.flashing import build


def viper(body):
    lines = "".join(f"    {line}\n" for line in body.split("; "))
    head = "_BASE = const(1 << 7)\n_FAR = const(_BASE * 2)\nPLAIN = 300\n"
    return f"{head}@micropython.viper\ndef f(p: ptr32, data, i: int):\n{lines}".encode()


@pytest.mark.parametrize(
    "body",
    [
        "p[256] = i",
        "i = p[0x100]",
        "p[-1] = i",
        "p[_FAR] = i",
        "p[_BASE + _FAR // 2] = i",
        "p[int(_FAR)] = i",
        "ptr8(data)[300] = i",
        "q = ptr16(data); r = q; r[_FAR] = i",
        "q, n = ptr8(data), 1; q[~0] = n",
    ],
)
def test_a_constant_index_that_the_esp32_would_get_wrong_stops_the_build(body):
    with pytest.raises(InputError, match=r"x.py: line \d+ indexes a pointer .* put the index in a variable"):
        build.compile_source(viper(body), "x.py", "xtensawin")
    assert build.compile_source(viper(body), "x.py", "armv6m")


@pytest.mark.parametrize(
    "body", ["p[_FAR - 1] = i", "p[i + _FAR] = i", "n = _FAR; p[n] = i", "p[int(PLAIN)] = i", "data[300] = data"]
)
def test_other_indices_compile(body):
    assert build.compile_source(viper(body), "x.py", "xtensawin")


def test_the_compiler_still_has_the_fault(monkeypatch):
    """The store's address goes into a6, which holds `i`: `movi a6, 1024`, then `add.n a6, a4, a6`."""
    monkeypatch.setattr(build.pointers, "miscompiled", lambda _: None)
    code = build.compile_source.__wrapped__(viper("p[256] = i"), "x.py", "xtensawin")
    assert bytes.fromhex("62a400 6a64") in code


def test_a_hook_with_such_an_index_is_warned_of_on_an_esp32(desk, tmp_path):
    (tmp_path / "hook.py").write_bytes(b"import micropython\nfrom micropython import const\n" + viper("p[256] = i"))
    assert "warning: hook.py: line 8" in desk.flash(desk.add(board="esp32"), "--hook", tmp_path / "hook.py").err

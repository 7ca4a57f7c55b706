"""The processors' own registers for SPI, pins and time, which viper code reaches through `ptr32(address)`.

They follow the RP2040 Datasheet and ESP-IDF's headers for the classic ESP32. Any other register is a `Violation`.
"""

import struct
from collections import deque
from typing import NoReturn

from rangeslot_hil.mock.kernel import Violation
from rangeslot_hil.mock.processors import costs
from rangeslot_hil.mock.processors.bus import Bus
from rangeslot_hil.mock.processors.cpu import Cpu

_FIFO_BYTES = 8
_USB_INTERRUPT = 1 << 5
_START, _FULL_DUPLEX, _OTHER_PHASES, _DMA_RESETS = 1 << 18, 1 << 28 | 1 << 27 | 1, 7 << 29, 0x3C
# By the number of an ESP32 transfer's last bit: its bytes, and the place and layout of the words that hold them.
_TRANSFERS = {8 * n - 1: (n, slice((n + 3) // 4), struct.Struct(f"<{(n + 3) // 4}i")) for n in range(1, 65)}


class Block:
    """Words from one address on."""

    def __getitem__(self, word: int) -> int:
        self._unknown(word)

    def __setitem__(self, word: int, value: int) -> None:
        self._unknown(word)

    def _unknown(self, word: int) -> NoReturn:
        raise Violation(f"word {word} of the processor's {type(self).__name__} is not modelled for this access")


class Pins(Block):
    """`inputs` gives the first pin of each word that reads pins; `outputs` that and the level that a word sets."""

    def __init__(self, cpu: Cpu, bus: Bus, inputs: dict[int, int], outputs: dict[int, tuple[int, int]], us: float):
        self._cpu, self._bus, self._inputs, self._outputs, self._access_us = cpu, bus, inputs, outputs, us

    def __getitem__(self, word: int) -> int:
        if word not in self._inputs:
            self._unknown(word)
        self._cpu.t += self._access_us
        place = self._bus.wiring.irq - self._inputs[word]
        return self._bus.irq_level() << place if 0 <= place < 32 else 0

    def __setitem__(self, word: int, value: int) -> None:
        if word not in self._outputs or value & (value - 1):
            self._unknown(word)
        self._cpu.t += self._access_us
        first, level = self._outputs[word]
        if value:
            self._bus.set_pin(first + value.bit_length() - 1, level)


class Timer(Block):
    def __init__(self, cpu: Cpu) -> None:
        self._cpu = cpu

    def __getitem__(self, word: int) -> int:
        return self._cpu.read_timer() if word == 0 else self._unknown(word)


class Interrupts(Block):
    """ISER and ICER. The USB interrupt's time is part of the price of a write, so only the switch is kept."""

    def __init__(self) -> None:
        self.enabled = _USB_INTERRUPT

    def __getitem__(self, word: int) -> int:
        return self.enabled if word == 0 else self._unknown(word)

    def __setitem__(self, word: int, value: int) -> None:
        if word not in (0, 32):
            self._unknown(word)
        self.enabled = self.enabled & ~value if word else self.enabled | value


class Rp2040Spi(Block):
    """SSPDR and SSPSR of a PL022. A read of the status waits for the next byte, as a loop on it would."""

    def __init__(self, cpu: Cpu, bus: Bus, port: int) -> None:
        self._cpu, self._bus, self._port = cpu, bus, port
        self._received: deque[tuple[float, int]] = deque()
        self._free_us = 0.0

    def __getitem__(self, word: int) -> int:
        cpu, received = self._cpu, self._received
        if word == 3:
            if not received:
                return 3
            if received[0][0] > cpu.t:
                cpu.t = received[0][0]
            return 7
        if word != 2:
            self._unknown(word)
        if not received or received[0][0] > cpu.t:
            raise Violation("SSPDR was read before its byte had come")
        return received.popleft()[1]

    def __setitem__(self, word: int, value: int) -> None:
        if word != 2:
            self._unknown(word)
        bus, received = self._bus, self._received
        if len(received) == _FIFO_BYTES:
            raise Violation("the SPI controller's receive FIFO has overflowed")
        answer = bus.ahead.pop() if bus.ahead else bus.shift_byte(self._port, value & 255)
        free_us, now_us = self._free_us, self._cpu.t
        bus.busy_until_us = self._free_us = free_us = (free_us if free_us > now_us else now_us) + bus.byte_us[
            self._port
        ]
        received.append((free_us, answer))


class Esp32Spi(Block):
    """After any use of the driver it needs its DMA reset and its phases set, or its buffer gets no answer."""

    def __init__(self, cpu: Cpu, bus: Bus, port: int) -> None:
        self._cpu, self._bus, self._port = cpu, bus, port
        self._words = dict.fromkeys((0, 7, 10, 11, 64, 65, 66), 0)
        self._buffer = [0] * 16  # words 32 to 47
        self._driver_calls = -1
        self._dma_armed = True
        self._access_us = costs.ESP32_REGISTER_US if cpu.scale else 0.0
        self._transfer_us = costs.ESP32_TRANSFER_US if cpu.scale else 0.0

    def __getitem__(self, word: int) -> int:
        self._cpu.t += self._access_us
        if word >= 32 and word < 48:
            return self._buffer[word - 32]
        if self._driver_calls != self._bus.driver_calls:
            self._follow_driver()
        return self._words[word] if word in self._words else self._unknown(word)

    def __setitem__(self, word: int, value: int) -> None:
        self._cpu.t += self._access_us
        if word >= 32 and word < 48:
            self._buffer[word - 32] = value
            return
        if self._driver_calls != self._bus.driver_calls:
            self._follow_driver()
        words = self._words
        if word == 0 and value & _START:
            return self._transfer()
        if word not in words:
            self._unknown(word)
        if word == 64 and words[64] & ~value & _DMA_RESETS == _DMA_RESETS and not (words[65] or words[66]):
            self._dma_armed = False
        words[word] = value

    def _follow_driver(self) -> None:
        self._driver_calls, self._dma_armed = self._bus.driver_calls, True
        self._words |= {7: 1 << 27 | 1, 65: 1 << 29, 66: 1 << 29}

    def _transfer(self) -> None:
        words, bus = self._words, self._bus
        last_bit = words[10]
        if last_bit not in _TRANSFERS or last_bit != words[11] or words[7] & _OTHER_PHASES:
            raise Violation("an SPI transfer must be 1 to 64 whole bytes each way, with no other phase")
        count, places, layout = _TRANSFERS[last_bit]
        sent = layout.pack(*self._buffer[places])
        self._cpu.t += self._transfer_us
        answer = bus.shift(self._port, sent[:count])
        if not self._dma_armed and words[7] & _FULL_DUPLEX == _FULL_DUPLEX and not bus.wiring.registers_fail:
            self._buffer[places] = layout.unpack(answer + sent[count:])


class _Blocks(dict[int, Block]):
    def __missing__(self, address: int) -> NoReturn:
        raise Violation(f"the mock's processor has no registers at {address:#x}")


class Registers:
    """A later chip, given in place of a platform, has none: its own are elsewhere, and are not modelled."""

    def __init__(self, cpu: Cpu, bus: Bus, platform: str) -> None:
        self.blocks = _Blocks()  # by address
        if platform == "esp32":
            outputs = {2: (0, 1), 3: (0, 0), 5: (32, 1), 6: (32, 0)}
            self.blocks |= {
                0x3FF44000: Pins(cpu, bus, {15: 0, 16: 32}, outputs, costs.ESP32_REGISTER_US if cpu.scale else 0.0),
                0x3FF64000: Esp32Spi(cpu, bus, 1),
                0x3FF65000: Esp32Spi(cpu, bus, 2),
            }
        elif platform == "rp2":
            self.blocks |= {
                0xD0000000: Pins(cpu, bus, {1: 0}, {5: (0, 1), 6: (0, 0)}, 0.0),
                0x4003C000: Rp2040Spi(cpu, bus, 0),
                0x40040000: Rp2040Spi(cpu, bus, 1),
                0x40054028: Timer(cpu),
                0xE000E100: Interrupts(),
            }

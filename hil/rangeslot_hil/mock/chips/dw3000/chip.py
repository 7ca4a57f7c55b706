"""The chip as SPI and the air see it: register access and its rules, fast commands and resets."""

import math
from random import Random

from rangeslot_hil.mock.air.frame import Arrival
from rangeslot_hil.mock.air.medium import Air
from rangeslot_hil.mock.air.phy import Phy
from rangeslot_hil.mock.chips import chip
from rangeslot_hil.mock.chips import events as e
from rangeslot_hil.mock.chips.clock import WRAP, Clock
from rangeslot_hil.mock.chips.dw3000 import headers, otp
from rangeslot_hil.mock.chips.dw3000 import registers as r
from rangeslot_hil.mock.chips.dw3000.core import Core
from rangeslot_hil.mock.chips.dw3000.receiver import Receiver
from rangeslot_hil.mock.chips.dw3000.sequencer import FAST_RC, SLOW_RC
from rangeslot_hil.mock.chips.dw3000.transmitter import Transmitter
from rangeslot_hil.mock.chips.spi import Reads

_SLOW_SPI_HZ, _FAST_SPI_HZ = 7_000_000, 38_000_000
_SOFT_START_US = 1500.0 - 70.0  # Qorvo's driver says that a soft reset takes 1.5 ms to IDLE_RC
_RX_RST = 1 << 4  # of SOFT_RST
_IDLE_RC, _IDLE_PLL = 0x010000, 0x030000  # as SYS_STATE
_SEND_COMMANDS = frozenset(bytes((0x81 | command << 1,)) for command in r.SENDS)
_CLEARED_BY_TXRXOFF = e.TX_FLAGS | e.RX_FLAGS | e.HPDWARN
_DETAIL_FILES = frozenset((r.CIA_RESULTS.file, r.DGC_DBG.file, r.DRX_CAR_INT.file))
_TUNING_BITS = 0xFF00_0000_F400  # of TX_FCTRL: rate and preamble
_NOT_MODELLED = {
    r.FFEN: "the frame filter",
    r.DIS_FCE: "DIS_FCE",
    r.DIS_DRXB: "double buffering",
    r.SPI_CRCEN: "the SPI's CRC",
    r.AUTO_ACK: "AUTO_ACK",
}


class Chip(Core, chip.Chip):
    """One DW3000."""

    usual_antenna_ticks = 16_385
    cold_start_us = warm_start_us = 1000.0
    longest_header = 2
    reads = Reads(headers.decode_read)
    receiver: Receiver
    transmitter: Transmitter

    def __init__(self, name: str, air: Air, clock: Clock, random: Random, antenna_ticks: float, noise_m: float):
        super().__init__(name, air, clock, random, antenna_ticks, noise_m)
        self.receiver = Receiver(self)
        self.transmitter = Transmitter(self, self.receiver)
        self.range_bias_m = 0.0  # no source gives a curve
        self.command_frees_time = False  # whether a fast command counts as a write for SYS_TIME is not stated
        self._time_latched = False

    def peek(self, address: int, sub: int = 0, length: int | None = None) -> int:
        if length is None:
            register = r.AT[address, sub]
            length = register.offset + register.length - sub
        latched = self._time_latched
        contents = self._contents(address, sub, length)
        self._time_latched = latched
        return int.from_bytes(contents, "little")

    def read(self, address: int, sub: int, length: int, spi_hz: int) -> bytes | bytearray | None:
        if (self.kernel.now_us < self.pll_us or spi_hz > _FAST_SPI_HZ) and not self._answers(spi_hz):
            return None
        if address == r.TX_BUFFER.file:
            self.refuse("read of TX_BUFFER, which is write-only")
        elif sub + length > len(self.registers[address]):
            self.refuse(f"read of {length} bytes at {address:02X}:{sub:02X} runs past the file's end")
        elif not address and sub < r.RX_RAWST.offset and sub + length > r.RX_STAMP.offset + r.RX_STAMP.length:
            self.refuse("a read that runs on from RX_STAMP returns wrong data; read its 5 bytes alone")
        else:
            return self._contents(address, sub, length)
        return None

    def take(self, sent: bytes, spi_hz: int) -> None:
        first = sent[0]
        address = first >> 1 & 0x1F
        if not first & headers.LONG:
            if not first & headers.FAST_COMMAND:
                return self.write(address, 0, sent[1:], spi_hz) if len(sent) > 1 else None
            if len(sent) > 1:
                return self.refuse(f"fast command {sent.hex()} has data")
            return self.command(address, spi_hz)
        if len(sent) < 2:
            return self.refuse(f"SPI transaction {sent.hex()} ends inside its header")
        sub, data = (first & 1) << 6 | sent[1] >> 2, sent[2:]
        if sent[1] & 3:
            self._write_masked(address, sub, data, headers.MASK_BYTES[sent[1] & 3], spi_hz)
        elif data:
            self.write(address, sub, data, spi_hz)

    def starts_send(self, sent: bytes) -> bool:
        return sent in _SEND_COMMANDS

    def write(self, address: int, sub: int, data: bytes, spi_hz: int) -> None:
        if (self.kernel.now_us < self.pll_us or spi_hz > _FAST_SPI_HZ) and not self._answers(spi_hz):
            if (address, sub) != r.SOFT_RST.place[:2]:  # the manual's soft reset ends with a second write
                self.refuse("write while the chip is still starting")
            return
        self._time_latched = False
        if spi_hz > self.faults.write_limit_hz:
            self._ambushed = True
            self._write(self._garbled(address, 5), sub, bytes(self._garbled(byte, 8) for byte in data))
            self._ambushed = True  # even if that happened to be a reset
        else:
            self._write(address, sub, data)

    def command(self, code: int, spi_hz: int) -> None:
        """Carry out a fast command."""
        if (self.kernel.now_us < self.pll_us or spi_hz > _FAST_SPI_HZ) and not self._answers(spi_hz):
            return self.refuse("a fast command while the chip is still starting")
        if spi_hz > self.faults.write_limit_hz:
            self._ambushed, code = True, self._garbled(code, 5)
        if self.command_frees_time:
            self._time_latched = False
        if code == r.CLR_IRQS:
            self._clear(-1)
        elif self.hung:
            return
        elif code == r.TXRXOFF:
            if self.kernel.now_us < self.pll_us:
                self.hung = True
                return self.refuse("TXRXOFF before the chip is in IDLE_PLL, which hangs it")
            self._go_idle()
            self._clear(_CLEARED_BY_TXRXOFF)
        elif code not in r.SENDS and code not in r.LISTENS:
            self.refuse(f"fast command {code:#04x} {'does not exist' if code > r.DB_TOGGLE else 'is not modelled'}")
        elif self.transmitter.busy or self.receiver.on:
            self.refuse(f"fast command {code:#04x} while the chip sends or listens; give TXRXOFF first")
            self.flag(r.CMD_ERR)
        else:
            at_ticks = self._due_ticks(r.DELAYS[code]) if code in r.DELAYS else None
            if code in r.LISTENS:
                self.receiver.enable(at_ticks=at_ticks)
            else:
                self.transmitter.start(at_ticks, code in r.SENDS_THEN_LISTENS)

    def bias_m(self, power_dbm: float, phy: Phy) -> float:
        return self.range_bias_m

    def expect(self, arrival: Arrival, random: Random) -> None:
        self.receiver.expect(arrival)

    def _answers(self, spi_hz: int) -> bool:
        """Apply the rules of an access that is too fast, or made before the PLL runs."""
        sequencer, now_us = self.sequencer, self.kernel.now_us
        if self._held:
            self.refuse("SPI access while the chip is held in reset")
        elif spi_hz > _FAST_SPI_HZ:
            self.refuse(f"SPI at {spi_hz / 1e6:g} MHz, above the limit of 38 MHz")
        elif spi_hz > _SLOW_SPI_HZ and (now_us < sequencer.idle_us or sequencer.source == SLOW_RC):
            self.refuse(f"SPI at {spi_hz / 1e6:g} MHz on the slow RC clock, above the limit of 7 MHz")
        else:
            return now_us >= sequencer.awake_us
        return False

    def _due_ticks(self, since: r.Register | None) -> int:
        ticks = self.registers.value(r.DX_TIME) >> 1 << 9
        if since is r.DREF_TIME:
            return ticks + (self.registers.value(since) >> 1 << 9)
        return ticks + self.registers.value(since) if since else ticks

    def _clear(self, flags: int) -> None:
        self.status = self.status & ~flags | r.SPICRCE
        self.update_irq()

    def _contents(self, address: int, sub: int, length: int) -> bytes | bytearray:
        """Bring up to date what the read covers, and return it."""
        files, end = self.registers, sub + length
        if not address:
            if sub < 0x4A and end > 0x44:
                status = self._live_status()
                files[0][0x44:0x4A] = (status | e.IRQS if status & self.mask else status).to_bytes(6, "little")
            if sub < 0x20 and end > 0x1C and not self._time_latched:
                self._time_latched = True
                files.set(r.SYS_TIME, int(self.clock.ticks(self.kernel.now_us)) % WRAP >> 9 << 1)
        elif address in _DETAIL_FILES:
            self.receiver.work_out_details()
        elif address == r.SYS_STATE.file:
            now_us = self.kernel.now_us
            idle = _IDLE_PLL if now_us >= self.pll_us else _IDLE_RC if now_us >= self.sequencer.idle_us else 0
            files.set(r.SYS_STATE, self.transmitter.state or self.receiver.state or idle)
        elif address == r.FINT_STAT.file:
            enabled = self._live_status() & self.mask
            files.set(r.FINT_STAT, sum(1 << bit for bit, events in enumerate(r.SUMMARY) if enabled & events))
        return files[address][sub:end]

    def _live_status(self) -> int:
        if self.receiver.on:
            self.receiver.show_progress()
        return self.status

    def _write_masked(self, address: int, sub: int, masks: bytes, length: int, spi_hz: int) -> None:
        if len(masks) != 2 * length:
            return self.refuse(f"a masked write of {length} bytes at {address:02X}:{sub:02X} has {len(masks)} of masks")
        if (register := r.AT.get((address, sub))) in (r.SYS_STATUS, r.RX_CAL_STS):
            return self.refuse(f"a masked write to {register and register.name}, whose bits are cleared by writing 1")
        stored = self.registers[address][sub : sub + length].ljust(length, b"\0")
        data = bytes(byte & masks[index] | masks[length + index] for index, byte in enumerate(stored))
        self.write(address, sub, data, spi_hz)

    def _write(self, address: int, sub: int, data: bytes) -> None:
        register, end = r.AT.get((address, sub)), sub + len(data)
        if register is None:
            return self.refuse(f"write to {address:02X}:{sub:02X}, which is reserved or not modelled")
        name, _, offset, length, written, _ = register
        if written == r.NEVER or end > offset + length:
            return self.refuse(f"write of {len(data)} bytes at {name}:{sub - offset:#x} is read-only or past the end")
        if register is r.SYS_STATUS:
            return self._clear(int.from_bytes(data, "little") << 8 * (sub - offset))
        if written == r.NOT_SENDING and self.transmitter.busy:
            return self.refuse(f"{name} written while a send is armed or running")
        if written == r.IDLE:
            if self.transmitter.busy or self.receiver.on:
                return self.refuse(f"{name} written while the chip is not idle")
            self._tuning_checked &= register is r.RX_FWTO or register is r.PRE_TOC
        if register is r.TX_BUFFER or register is r.DX_TIME:
            self.registers[address][sub:end] = data
            return
        before = self.registers.value(register)
        self.registers[address][sub:end] = data
        self._react(register, self.registers.value(register), before)

    def _react(self, register: r.Register, value: int, before: int) -> None:
        """Do what a stored value sets off."""
        files = self.registers
        if register is r.TX_FCTRL:
            self._tuning_checked &= not (value ^ before) & _TUNING_BITS
        elif register is r.SYS_ENABLE:
            self.mask = value & ~e.IRQS
            self.update_irq()
        elif register is r.SYS_CFG:
            for bit, feature in _NOT_MODELLED.items():
                if (value ^ r.DIS_DRXB) & bit:
                    self.refuse(f"{feature} is not modelled")
            self._tuning_checked &= not (value ^ before) & ~(r.RXWTOE | r.RXAUTR)
            self.config = value
        elif register is r.CLK_CTRL or register is r.SEQ_CTRL:
            self._switch_clock()
        elif register is r.SOFT_RST:
            self._soft_reset(value)
        elif register is r.OTP_CFG:
            self._tuning_checked = False
            self._loader.command(before)
        elif register is r.RX_CAL:
            self.calibration.follow(files)
        elif register is r.RX_CAL_STS:
            files.set(register, before & ~value)
        elif register is r.PLL_CAL:
            files.set(register, value & ~0x100)  # the request to recalibrate clears itself
        elif register is r.EVC_CTRL:
            if value & 2:
                files.set(r.EVC_COUNTERS, 0)
            self._counting = bool(value & 1)
        elif register is r.DIAG_TMC:
            self._active_low = not value & r.HIRQ_POL
            self.update_irq()
        elif register is r.RX_SFD_TOC and not value:
            self.refuse("RX_SFD_TOC must never be 0")
        elif register is r.AON_CTRL and value & 0x06 and files.value(r.AON_CFG) & 1:
            self.refuse("sleep is not modelled")

    def _switch_clock(self) -> None:
        self._tuning_checked = False
        self.sequencer.follow(self.registers)
        if self.pll_us == math.inf:
            self._go_idle()

    def _soft_reset(self, running: int) -> None:
        """Each bit that is 0 resets a block, and rises again by itself."""
        self.registers.set(r.SOFT_RST, r.SOFT_RST.reset)
        if not running & 0xFF:
            if self.sequencer.source not in (SLOW_RC, FAST_RC):
                self.refuse("soft reset without the system clock forced to the RC oscillator")
            kept = self.registers[r.AON_CFG.file]
            self._reset()
            self.registers[r.AON_CFG.file] = kept
            self._wake_in(_SOFT_START_US)
        elif not running & _RX_RST:
            self.receiver.reset()

    def _wake_in(self, delay_us: float) -> None:
        self.sequencer.restart(delay_us)
        self.clock.restart()

    def _reset(self) -> None:
        self._go_idle()
        self.receiver.reset()
        self.calibration.forget()
        self.registers = r.Files()
        self._loader = otp.Loader(self, self.registers)
        self.status, self.mask, self.config = r.SPICRCE, r.SYS_ENABLE.reset, r.SYS_CFG.reset
        self.hung = self._tuning_checked = self._ambushed = self._counting = self._time_latched = False
        self._active_low = False
        self.update_irq()

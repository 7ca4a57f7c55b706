"""The chip as SPI and the air see it: register access and its rules, resets, system clocks, and arrivals."""

import math
from random import Random

from rangeslot_hil.mock.air.frame import UNDETECTED, Arrival
from rangeslot_hil.mock.air.medium import Air
from rangeslot_hil.mock.air.phy import RATE_110K, Phy
from rangeslot_hil.mock.chips import chip
from rangeslot_hil.mock.chips import events as e
from rangeslot_hil.mock.chips.clock import GRID, WRAP, Clock
from rangeslot_hil.mock.chips.dw1000 import amplifier, headers, signal
from rangeslot_hil.mock.chips.dw1000 import registers as r
from rangeslot_hil.mock.chips.dw1000.core import Core
from rangeslot_hil.mock.chips.dw1000.receiver import Receiver
from rangeslot_hil.mock.chips.dw1000.transmitter import Transmitter
from rangeslot_hil.mock.chips.dw1000.tuning import suits_short_preamble
from rangeslot_hil.mock.chips.spi import Reads

_PLL_LOCK_US = 100.0
_LDE_LOAD_US = 150.0
_CRYSTAL_SPI_HZ = 3_000_000
_PLL_SPI_HZ = 20_000_000
_CRYSTAL_SLOWDOWN = 6.5  # 124.8 MHz on the PLL against 19.2 MHz without
_SYSCLKS_CRYSTAL = 1
_TUNING = frozenset((r.CHAN_CTRL, r.USR_SFD, r.AGC_CTRL, r.DRX_CONF, r.RF_CONF, r.TX_CAL, r.FS_CTRL, r.LDE_IF))


class Chip(Core, chip.Chip):
    """One DW1000."""

    usual_antenna_ticks = 16_456
    cold_start_us, warm_start_us = 4000.0, 2000.0
    longest_header = 3
    reads = Reads(headers.decode_read)
    receiver: Receiver
    transmitter: Transmitter

    def __init__(self, name: str, air: Air, clock: Clock, random: Random, antenna_ticks: float, noise_m: float):
        super().__init__(name, air, clock, random, antenna_ticks, noise_m)
        self.receiver = Receiver(self)
        self.transmitter = Transmitter(self, self.receiver)
        self._soft_held = False
        self._awake_us = math.inf
        self._lde_started_us: float | None = None

    def peek(self, address: int, sub: int = 0, length: int | None = None) -> int:
        return int.from_bytes(self._contents(address, sub, length or r.REGISTERS[address].length - sub), "little")

    def read(self, address: int, sub: int, length: int, spi_hz: int) -> bytes | bytearray | None:
        if (self.kernel.now_us < self.pll_us or spi_hz > _PLL_SPI_HZ) and not self._answers(address, spi_hz):
            return None
        register = r.REGISTERS.get(address)
        if register is None or address == r.TX_BUFFER:
            self.refuse(f"read of register {address:#04x}, which is reserved or write-only")
            return None
        if sub + length > register.length:
            self.refuse(f"read of {length} bytes at {register.name}:{sub:#x} runs past the register's end")
            return None
        return self._contents(address, sub, length)

    def write(self, address: int, sub: int, data: bytes, spi_hz: int) -> None:
        if (self.kernel.now_us < self.pll_us or spi_hz > _PLL_SPI_HZ) and not self._answers(address, spi_hz):
            return self.refuse("write while the chip is still starting")
        if spi_hz > self.faults.write_limit_hz:
            self._ambushed = True
            self._write(self._garbled(address, 6), sub, bytes(self._garbled(byte, 8) for byte in data))
            self._ambushed = True  # even if that happened to be a reset
        else:
            self._write(address, sub, data)

    def take(self, sent: bytes, spi_hz: int) -> None:
        size, sub = headers.size_and_sub(sent) if sent[0] & 0x40 else (1, 0)
        if len(sent) < size:
            self.refuse(f"SPI transaction {sent.hex()} ends inside its header")
        elif len(sent) > size:
            self.write(sent[0] & 0x3F, sub, sent[size:], spi_hz)

    def starts_send(self, sent: bytes) -> bool:
        if sent[0] & 0x3F != r.SYS_CTRL:
            return False
        size, sub = headers.size_and_sub(sent)
        return not sub and len(sent) > size and sent[size] & (r.TXSTRT | r.TRXOFF) == r.TXSTRT

    def bias_m(self, power_dbm: float, phy: Phy) -> float:
        return signal.bias_m(power_dbm, phy)

    def expect(self, arrival: Arrival, random: Random) -> None:
        """Add the losses that come of the two ends' set-up. No other link is limited by its signal's strength."""
        phy = arrival.frame.phy
        short = phy.preamble_symbols == 64 and phy.rate != RATE_110K
        untuned = short and not suits_short_preamble(self.registers, phy.prf_mhz)
        if untuned and random.random() < self.faults.short_preamble_loss:
            arrival.damage = random.choice(self.damages)
        gain_db = 0.0 if self.amplifier_db is None else amplifier.listening_db(self.registers)
        if gain_db:
            arrival.power_dbm += gain_db
            arrival.bias_m = signal.bias_m(arrival.power_dbm, phy)
        if (gain_db or arrival.frame.muffled) and arrival.power_dbm < amplifier.SENSITIVITY_DBM:
            arrival.damage = UNDETECTED
        self.receiver.expect(arrival)

    def _answers(self, address: int, spi_hz: int) -> bool:
        """Apply the rules of an access that is too fast, or made before the PLL runs."""
        if self._held or (self._soft_held and address != r.PMSC):
            self.refuse("SPI access while the chip is held in reset")
        elif spi_hz > _PLL_SPI_HZ:
            self.refuse(f"SPI at {spi_hz / 1e6:g} MHz, above the limit of 20 MHz")
        elif spi_hz > _CRYSTAL_SPI_HZ:
            self.refuse(f"SPI at {spi_hz / 1e6:g} MHz on the crystal clock, above the limit of 3 MHz")
        else:
            return self.kernel.now_us >= self._awake_us
        return False

    def _write(self, address: int, sub: int, data: bytes) -> None:
        register, end = r.REGISTERS.get(address), sub + len(data)
        if register is None:
            return self.refuse(f"write to reserved register {address:#04x}")
        for first, last in register.writable:
            if first <= sub and end <= last:
                break
        else:
            return self.refuse(
                f"write of {len(data)} bytes at {register.name}:{sub:#x} is read-only, reserved or past the end"
            )
        if address == r.SYS_CTRL:
            self._command(int.from_bytes(data, "little") << 8 * sub)
        elif address == r.SYS_STATUS:
            self.status &= ~(int.from_bytes(data, "little") << 8 * sub) | r.READ_ONLY_FLAGS
            self.update_irq()
        else:
            self._store(address, sub, data)

    def _contents(self, address: int, sub: int, length: int) -> bytes | bytearray:
        if address == r.SYS_STATUS:
            whole = self._live_status().to_bytes(5, "little")
        elif r.RX_FINFO <= address <= r.RX_TIME:
            return self.receiver.read(address, sub, length)
        elif address == r.SYS_TIME:
            whole = (int(self.clock.ticks(self.kernel.now_us)) % WRAP & -GRID).to_bytes(5, "little")
        elif address == r.SYS_STATE:
            whole = bytes((0, 0, self.transmitter.state or self.receiver.state or 1, 0, 0))
        elif address == r.SYS_CTRL:
            whole = bytes((r.TXSTRT | r.TXDLYS if self.transmitter.armed else 0, 0, 0, 0))
        else:
            if address == r.DRX_CONF and sub + length > 0x28:
                self.receiver.refresh_carrier_registers()
            return self.registers[address][sub : sub + length]
        return whole[sub : sub + length]

    def _live_status(self) -> int:
        if self.receiver.on:
            self.receiver.show_progress()
        status, now_us = self.status, self.kernel.now_us
        if now_us < self.transmitter.late_until_us or now_us < self.receiver.late_until_us:
            status |= e.HPDWARN
        if now_us < self.transmitter.rushed_until_us:
            status |= r.TXPUTE
        return status | e.IRQS if status & self.mask else status

    def _command(self, bits: int) -> None:
        if self.hung:
            return
        if bits & r.HRBPT:
            self.receiver.swap_buffers()
        if bits & r.TRXOFF:
            self.transmitter.stop()
            self.receiver.abort()
        elif bits & r.TXSTRT:
            if self.transmitter.busy or self.receiver.on or bits & r.RXENAB:
                return self.refuse("TXSTRT while the chip is not idle; write TRXOFF first")
            self.transmitter.start(bits)
        elif bits & (r.TXDLYS | r.WAIT4RESP):
            self.refuse("TXDLYS or WAIT4RESP without TXSTRT in the same write")
        elif bits & r.RXENAB:
            if self.transmitter.busy:
                return self.refuse("RXENAB while a send is armed or running")
            self.receiver.enable(at_ticks=self.registers.number(r.DX_TIME, 0, 5) if bits & r.RXDLYE else None)

    def _store(self, address: int, sub: int, data: bytes) -> None:
        stored, end = self.registers[address], sub + len(data)
        if address in (r.TX_BUFFER, r.DX_TIME, r.TX_FCTRL):
            if self.transmitter.busy:
                return self.refuse(f"{r.REGISTERS[address].name} written while a send is armed or running")
        elif address == r.RX_FWTO or (address in _TUNING and (address, sub, end) != (r.LDE_IF, 0x1804, 0x1806)):
            if self.transmitter.busy or self.receiver.on:
                return self.refuse(f"{r.REGISTERS[address].name}:{sub:#x} written while the chip is not idle")
            self._tuning_checked &= address == r.RX_FWTO
        if address in (r.TX_BUFFER, r.DX_TIME):
            stored[sub:end] = data
            return
        before = self.registers.number(address, 0, 4)
        stored[sub:end] = data
        self._react(address, sub, end, before)

    def _react(self, address: int, sub: int, end: int, before: int) -> None:
        """Do what a stored value sets off. `before` is the register's first word as it was."""
        registers = self.registers
        word = registers.number(address, 0, 4)
        if address == r.TX_FCTRL:
            self._tuning_checked &= not (word ^ before) & 0x3F6000  # rate, PRF and preamble
        elif address == r.SYS_MASK:
            self.mask = word & r.MASKABLE
            self.update_irq()
        elif address == r.SYS_CFG:
            if word & r.AUTOACK:
                self.refuse("AUTOACK is not modelled")
            self._tuning_checked &= not (word ^ before) & (r.RXM110K | 3 << 16)
            self.config, self._active_low = word, not word & r.HIRQ_POL
            self.update_irq()
        elif address == r.PMSC:
            self._power_control(word, before)
        elif address == r.OTP_IF and sub < 0x08 and end > 0x06:
            self._otp_command(registers.number(r.OTP_IF, 0x06, 2))
        elif address == r.DIG_DIAG and sub == 0:
            if end < 2 and self.strict:
                return self.refuse("EVC_CTRL needs a write of at least two bytes")
            if word & 2:
                registers[r.DIG_DIAG][0x04:0x1C] = bytes(0x18)
            self._counting = bool(word & 1)
        elif address == r.FS_CTRL and registers[r.FS_CTRL][0x0E] >> 5 != 0b011:
            self.refuse("bits 7:5 of FS_XTALT must stay 011")
        elif address == r.DRX_CONF and not registers.number(r.DRX_CONF, 0x20, 2):
            self.refuse("DRX_SFDTOC must never be 0")
        elif address == r.AON and registers[r.AON][0x02] & 0x06 and registers[r.AON][0x06] & 1:
            self.refuse("sleep is not modelled")

    def _power_control(self, word: int, before: int) -> None:
        now_us, on_crystal = self.kernel.now_us, word & 3 == _SYSCLKS_CRYSTAL
        if on_crystal != (before & 3 == _SYSCLKS_CRYSTAL):
            self.pll_us = math.inf if on_crystal else now_us + (_PLL_LOCK_US if self.strict else 0)
            self.clock.slow_down(_CRYSTAL_SLOWDOWN if on_crystal else 1)
        if self._lde_started_us is not None and word & 0x103 != 0x101:
            self.lde_loaded = now_us - self._lde_started_us >= _LDE_LOAD_US
            self._lde_started_us = None
            if not self.lde_loaded:
                self.refuse("the LDE microcode was given under 150 µs to load")
        if word >> 28 == before >> 28:
            return
        if word >> 28 == 0:
            if not on_crystal:
                self.refuse("soft reset without SYSCLKS on the crystal")
            kept = self.registers[r.AON]
            self._reset()
            self.registers[r.AON] = kept
            self.registers.put(r.PMSC, 0, 4, word)
            self.clock.slow_down(_CRYSTAL_SLOWDOWN if on_crystal else 1)
        elif not word >> 28 & 1:
            self.receiver.reset()
        self._soft_held = word >> 28 == 0

    def _otp_command(self, control: int) -> None:
        if control & 0x40:
            return self.refuse("OTPPROG would program the chip for ever")
        if control & 0x8002 and self.registers[r.PMSC][0] & 3 != _SYSCLKS_CRYSTAL:
            return self.refuse("OTP read or LDE load without SYSCLKS on the crystal")
        if control & 0x8000:
            if not self.registers[r.PMSC][1] & 1:
                return self.refuse("LDE load without the LDE clock; write 0x0301 to PMSC_CTRL0 first")
            self._lde_started_us = self.kernel.now_us
        if control & 3 == 3:
            self.registers.put(r.OTP_IF, 0x0A, 4, self.otp.get(self.registers.number(r.OTP_IF, 0x04, 2), 0))
        self.registers.put(r.OTP_IF, 0x06, 2, control & ~0x8002)  # LDELOAD and OTPREAD clear themselves

    def _wake_in(self, delay_us: float) -> None:
        self._awake_us = self.kernel.now_us + delay_us
        self.pll_us = self._awake_us + _PLL_LOCK_US

    def _reset(self) -> None:
        self._go_idle()
        self.registers = r.at_reset()
        self.receiver.forget()
        self.status, self.mask, self.config = e.CPLOCK | r.SLP2INIT, 0, self.registers.number(r.SYS_CFG, 0, 4)
        self.hung = self.lde_loaded = self._tuning_checked = self._ambushed = self._soft_held = self._counting = False
        self._lde_started_us = None
        self._active_low = False
        self.clock.slow_down(1)
        self.clock.restart()
        self.update_irq()

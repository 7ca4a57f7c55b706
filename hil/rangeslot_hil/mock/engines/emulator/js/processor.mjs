// An RP2040 from its reset on: rp2040js, with the flash cache's stalls and the faults of a Cortex-M0+.
import { CycleClock } from './clock.mjs';
import { touch } from './flash.mjs';
import { FLASH_ADDRESS, halves, share } from './memory.mjs';
import { RP2040 } from './rp2040js.mjs';

const ROM_FUNCTION_TABLE = 0x14;
const BKPT = 0xbe00;
const FIRST_REPLACED = 0x80; // the breakpoint's number

/** What would lock a real processor up. */
export class Fault extends Error {}

export class Processor {
  clock = new CycleClock();
  mcu = new RP2040(this.clock);
  translator = null; // without one, rp2040js runs every instruction
  profiler = null;
  missCycles = 0; // in the instructions that rp2040js ran
  #stalledUntil = 0;
  #replaced = [];

  constructor(rom, flash) {
    const { mcu, clock } = this;
    const { core } = mcu;
    share(mcu);
    new Uint8Array(mcu.bootrom.buffer).set(rom);
    mcu.flash.set(flash);
    core.reset();
    core.PC = FLASH_ADDRESS; // the ROM would check the second stage, and start it
    mcu.addClockListener((hz) => clock.setFrequency(hz));
    const peripherals = new Map(Object.entries(mcu.peripherals).map(([page, peripheral]) => [page >> 2, peripheral]));
    mcu.findPeripheral = (address) => peripherals.get(address >>> 14); // the same, but faster
    mcu.onBreak = (number) => this.#break(number);
    mcu.logger = {
      debug() {},
      info: (_, text) => (core.eventRegistered ||= text === 'SEV'), // rp2040js only logs this instruction
      warn: (name, text) => name === 'CortexM0Core' && this.fault(text),
      error: (_, text) => this.fault(text),
    };
    core.readUint8 = (address) => mcu.readUint8(this.#cached(address));
    core.readUint16 = (address) => mcu.readUint16(this.#cached(this.#aligned(address, 2)));
    core.readUint32 = (address) => mcu.readUint32(this.#cached(this.#aligned(address, 4)));
    core.writeUint16 = (address, value) => mcu.writeUint16(this.#aligned(address, 2), value);
    core.writeUint32 = (address, value) => mcu.writeUint32(this.#aligned(address, 4), value);
  }

  get stalled() {
    return this.clock.cycles < this.#stalledUntil;
  }

  /** It ends only by an exception. */
  run() {
    const { clock } = this;
    const { core } = this.mcu;
    for (;;) {
      if (clock.cycles >= clock.due) clock.ring();
      if (this.stalled) {
        clock.cycles = Math.min(clock.due, this.#stalledUntil);
      } else if (core.waiting) {
        if (core.interruptsUpdated && core.checkForInterrupts()) core.waiting = false;
        else clock.cycles = clock.due;
      } else if (this.profiler) {
        this.profiler.step();
      } else if (core.interruptsUpdated || !this.translator?.run()) {
        this.step();
      }
    }
  }

  step() {
    const { core } = this.mcu;
    const cycles = core.executeInstruction(); // meanwhile, the cache may add its own
    this.clock.cycles += cycles;
    core.registers[15] &= ~1;
  }

  /** Run no instruction for a time. The peripherals go on. */
  stall(micros) {
    this.#stalledUntil = Math.max(this.#stalledUntil, this.clock.cycleAt(this.clock.nanos + micros * 1000));
  }

  fault(what) {
    throw new Fault(`${what}, near address 0x${this.mcu.core.PC.toString(16)}`);
  }

  /** Call `action(r0, r1, r2)` in place of the ROM's function with a two-letter name. */
  replaceRomFunction(name, action) {
    let entry = halves[ROM_FUNCTION_TABLE >> 1] >> 1;
    while (halves[entry] !== (name.charCodeAt(0) | (name.charCodeAt(1) << 8))) entry += 2;
    halves[halves[entry + 1] >> 1] = BKPT + FIRST_REPLACED + this.#replaced.length;
    this.#replaced.push(action);
  }

  #break(number) {
    const { core } = this.mcu;
    const action = this.#replaced[number - FIRST_REPLACED] ?? this.fault('a breakpoint or an undefined instruction');
    action(...core.registers.subarray(0, 3));
    core.PC = core.LR;
  }

  #aligned(address, size) {
    if (address & (size - 1)) this.fault(`an unaligned access of ${size} bytes at 0x${(address >>> 0).toString(16)}`);
    return address >>> 0;
  }

  #cached(address) {
    if (address >>> 24 === FLASH_ADDRESS >>> 24) {
      const cycles = touch(address);
      this.clock.cycles += cycles;
      this.missCycles += cycles;
    }
    return address >>> 0;
  }
}

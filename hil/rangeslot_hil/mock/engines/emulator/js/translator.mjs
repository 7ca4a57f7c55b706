// The fast path: code that runs often is translated to WebAssembly. No cycle count differs from rp2040js's.
import {
  CARRY, ENTRIES, FLASH, FLASH_ADDRESS, FLASH_BYTES, LEFT, MISS_CYCLES, NO_PLACE, OVERFLOW, PC, placeOf, PLACES,
  RESULT, ROM_BYTES, STEADY, STOP, TAGS, words,
} from './memory.mjs';
import { ALARM_NEAR, CODE_CHANGED, compileSegments, findSegments, MOST_SEGMENTS } from './region.mjs';
import * as w from './wasm.mjs';

const HOT = 100; // runs of an instruction before it is translated
const UNCOUNTED_AFTER_ALARM = 8; // instructions that finish a segment, which is translated already
const LONGEST_RUN = 1 << 28;
const RAM_ACCESS_CYCLES = 1;

// Registers that a waiting loop reads, and that reading does not change. One that has been read is noted in STEADY:
// its address, its value, the cycles left at which it may change, and what it costs beyond a read of RAM.
const STEADY_REGISTERS = [0xd0000004 | 0, 0x40054024, 0x40054028, 0x4003c00c];
const [GPIO_IN, TIME_HIGH, TIME_LOW, SPI_STATUS] = STEADY_REGISTERS;
const steadySlot = (address) => (STEADY + ((address & 0x3c) << 2)) >> 2;

const entryOf = (address) => (ENTRIES >> 2) + (placeOf(address) >> 1);

/** The cache, as `touch` in flash.mjs. Sets the local `cycles` to the wait, and runs `unlessTooLong` before any change. */
function touching(address, set, cycles, unlessTooLong = []) {
  const line = w.shrU(address, 3);
  const [first, second] = [TAGS, TAGS + 4].map((way) => w.load[4](w.get(set), way));
  return [
    w.set(set, w.and(address, 0x1ff8)),
    w.set(cycles, w.mul(w.and(w.ne(first, line), w.ne(second, line)), w.word(MISS_CYCLES))),
    unlessTooLong,
    w.when(w.ne(first, line), w.store[4](w.get(set), TAGS + 4, first), w.store[4](w.get(set), TAGS, line)),
  ];
}

/** (address, cycles needed, left) => left. Brings in a line of code, or stops if the alarm would come too soon. */
function compileFetch() {
  const [address, needed, left, , cycles] = [0, 1, 2, 3, 4].map(w.get);
  const unlessTooLong = w.when(w.le(w.sub(left, cycles), needed), w.setWord(STOP, ALARM_NEAR), w.give(left));
  return w.compile({ parameters: 3, locals: 2 }, touching(address, 3, 4, unlessTooLong), w.give(w.sub(left, cycles)));
}

/** (address, size, left) => value. Reads the flash, the ROM and steady registers, and leaves the rest to `onBus`. */
function compileLoad(onBus) {
  const [address, size, left, slot, cycles] = [0, 1, 2, 3, 4].map(w.get);
  const give = (spent, value) => [w.setWord(LEFT, w.sub(left, spent)), w.give(value)];
  const sized = (base) => w.and(w.load[4](w.and(address, FLASH_BYTES - 1), base), w.shrU(-1, w.mul(size, -8)));
  const aligned = w.isZero(w.and(address, w.sub(size, 1)));
  const steady = (field) => w.load[4](slot, STEADY + 4 * field);
  return w.compile(
    { parameters: 3, locals: 2, imports: [onBus] },
    w.when(
      w.and(aligned, w.ltU(w.sub(address, FLASH_ADDRESS), FLASH_BYTES)),
      touching(address, 3, 4),
      give(cycles, sized(FLASH)),
    ),
    w.set(3, w.shl(w.and(address, 0x3c), 2)),
    w.when(w.and(aligned, w.ltU(address, ROM_BYTES)), give(0, sized(0))),
    w.when(w.and(w.and(w.eq(steady(0), address), w.eq(size, 4)), w.gt(left, steady(2))), give(steady(3), steady(1))),
    w.give(w.call(0, address, size, left)),
  );
}

/** (left) => left. Goes from one translation to the next, until one stops or there is none. */
function compileDispatch(table) {
  const [left, pc, entry] = [0, 1, 2].map(w.get);
  const place = w.or(w.shl(w.shrU(pc, 28), 21), w.and(pc, 0x1fffff));
  const step = [
    w.when(w.or(w.and(w.tee(1, w.word(PC)), NO_PLACE), w.word(STOP)), w.give(left)),
    w.when(w.isZero(w.tee(2, w.load[4](w.shl(place, 1), ENTRIES))), w.give(left)),
    w.set(0, w.callInTable(w.shrU(entry, Math.log2(MOST_SEGMENTS)), w.and(entry, MOST_SEGMENTS - 1), left)),
  ];
  return w.compile({ parameters: 1, locals: 2, table }, w.loop(step, w.branch(0)));
}

export class Translator {
  #processor;
  #core;
  #clock;
  #radio;
  #table = new WebAssembly.Table({ element: 'anyfunc', initial: 1024 });
  #dispatch = compileDispatch(this.#table);
  #helpers = [
    compileFetch(),
    compileLoad((address, size, left) => this.#load(address, size, left)),
    (address, size, left, value) => this.#store(address, size, left, value),
  ];
  #regions = [[]]; // by place in the table: the addresses at which each can be entered
  #runs = new Uint8Array(PLACES >> 1);
  #uncounted = 0;
  #flashEnd = 0; // of what is translated
  #end = 0; // the cycle at which none are left
  #anySteady = false;

  constructor(processor, radio) {
    [this.#processor, this.#core, this.#clock, this.#radio] = [processor, processor.mcu.core, processor.clock, radio];
  }

  /** Run what is translated. False means that rp2040js is to run the next instruction, with no alarm due before it. */
  run() {
    const core = this.#core;
    const clock = this.#clock;
    const pc = words[PC >> 2];
    if (pc & NO_PLACE || (core.N && core.Z)) return false;
    if (!words[entryOf(pc)]) return this.#count(pc);
    words[RESULT >> 2] = core.Z ? 0 : core.N ? -1 : 1;
    words[CARRY >> 2] = +core.C;
    words[OVERFLOW >> 2] = -core.V;
    words[STOP >> 2] = 0;
    this.#end = Math.min(clock.due, clock.cycles + LONGEST_RUN);
    this.#forgetSteady();
    const left = this.#dispatch(this.#end - clock.cycles);
    clock.cycles = this.#end - left;
    core.N = words[RESULT >> 2] < 0;
    core.Z = words[RESULT >> 2] === 0;
    core.C = words[CARRY >> 2] !== 0;
    core.V = words[OVERFLOW >> 2] < 0;
    const stop = words[STOP >> 2];
    this.#uncounted = stop ? UNCOUNTED_AFTER_ALARM : 0;
    if (stop === CODE_CHANGED) this.#drop(Math.floor(words[entryOf(words[PC >> 2])] / MOST_SEGMENTS));
    return !stop || left <= 0;
  }

  flashChanged(offset) {
    if (offset < this.#flashEnd) this.#regions.forEach((_, index) => this.#drop(index));
  }

  #count(pc) {
    if (this.#uncounted) this.#uncounted--;
    else if (++this.#runs[placeOf(pc) >> 1] === HOT) this.#translate(pc);
    return false;
  }

  /** A region takes in only what has run before, and what has no translation yet. */
  #translate(pc) {
    const wanted = (address) => !(address & NO_PLACE) && this.#runs[placeOf(address) >> 1] && !words[entryOf(address)];
    const segments = findSegments(pc, wanted);
    if (!segments.length) return;
    const starts = segments.map(([{ address }]) => address);
    const index = this.#regions.push(starts) - 1;
    if (index === this.#table.length) this.#table.grow(index);
    this.#table.set(index, compileSegments(segments, this.#helpers));
    starts.forEach((address, label) => {
      words[entryOf(address)] = index * MOST_SEGMENTS + label;
      if (address >>> 28 === 1) this.#flashEnd = Math.max(this.#flashEnd, address - FLASH_ADDRESS + 16);
    });
  }

  #drop(index) {
    for (const address of this.#regions[index].splice(0)) words[entryOf(address)] = this.#runs[placeOf(address) >> 1] = 0;
    this.#table.set(index, null);
  }

  #load(address, size, left) {
    const core = this.#core;
    const clock = this.#clock;
    clock.cycles = this.#end - left;
    const value = size === 4 ? core.readUint32(address) : size === 2 ? core.readUint16(address) : core.readUint8(address);
    const changes = size === 4 ? this.#changesAt(address) : 0;
    const extra = core.cyclesIO(address) - RAM_ACCESS_CYCLES;
    this.#resume(extra, changes > 0);
    if (changes) {
      const slot = steadySlot(address);
      words[slot] = address;
      words[slot + 1] = value;
      words[slot + 2] = Math.max(0, this.#end - changes);
      words[slot + 3] = extra;
      this.#anySteady = true;
    }
    return value;
  }

  #store(address, size, left, value) {
    const core = this.#core;
    this.#clock.cycles = this.#end - left;
    if (size === 4) core.writeUint32(address, value >>> 0);
    else if (size === 2) core.writeUint16(address, value >>> 0);
    else core.writeUint8(address >>> 0, value >>> 0);
    this.#resume(core.cyclesIO(address, true) - RAM_ACCESS_CYCLES, false);
    return 0;
  }

  /** A cycle before which a register keeps its value, if no alarm rings and nothing is written; or 0 if unknown. */
  #changesAt(address) {
    const clock = this.#clock;
    const before = (nanos) => clock.cycleAt(nanos) - 1; // a cycle early, whichever way the time is rounded
    switch (address) {
      case SPI_STATUS: return Infinity;
      case GPIO_IN: return before(this.#radio.holdsUntilNanos);
      case TIME_LOW: return before((Math.floor(clock.nanos / 1000) + 1) * 1000);
      case TIME_HIGH: return before((Math.floor(clock.nanos / 1000 / 2 ** 32) + 1) * 2 ** 32 * 1000);
      default: return 0;
    }
  }

  /** An access may have set an alarm, raised an interrupt or stalled the processor. */
  #resume(extra, harmless) {
    const clock = this.#clock;
    const halts = this.#core.interruptsUpdated || this.#processor.stalled;
    const end = halts ? clock.cycles : Math.min(clock.due, this.#end);
    if (!harmless || end !== this.#end) this.#forgetSteady();
    this.#end = end;
    words[LEFT >> 2] = end - clock.cycles - extra;
  }

  #forgetSteady() {
    if (!this.#anySteady) return;
    this.#anySteady = false;
    for (const address of STEADY_REGISTERS) words[steadySlot(address)] = 0;
  }
}

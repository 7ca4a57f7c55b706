// The fast path: code that runs often is translated to WebAssembly. No cycle count differs from rp2040js's.
import { shareDivider } from './divider.mjs';
import { compileDispatch, compileFetch, compileLoad, compileStore, forgetSteady, noteSteady } from './helpers.mjs';
import {
  CARRY, ENTRIES, FLASH_ADDRESS, LEFT, NO_PLACE, OVERFLOW, PC, placeOf, PLACES, RESULT, STOP, words,
} from './memory.mjs';
import { CODE_CHANGED, compileSegments, findSegments, MOST_SEGMENTS } from './region.mjs';

const HOT = 100; // runs of an instruction before it is translated
const UNCOUNTED_AFTER_ALARM = 8; // instructions that finish a segment, which is translated already
const LONGEST_RUN = 1 << 28;
const RAM_ACCESS_CYCLES = 1;

// Registers that a waiting loop reads, and that reading does not change.
const [GPIO_IN, TIME_HIGH, TIME_LOW, SPI_STATUS] = [0xd0000004 | 0, 0x40054024, 0x40054028, 0x4003c00c];
const isDmaChannel = (address) => address >>> 10 === 0x50000000 >>> 10;

const entryOf = (address) => (ENTRIES >> 2) + (placeOf(address) >> 1);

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
    compileStore((address, size, left, value) => this.#store(address, size, left, value)),
  ];
  #regions = [[]]; // by place in the table: the addresses at which each can be entered
  #runs = new Uint8Array(PLACES >> 1);
  #uncounted = 0;
  #flashEnd = 0; // of what is translated
  #end = 0; // the cycle at which none are left

  constructor(processor, radio) {
    [this.#processor, this.#core, this.#clock, this.#radio] = [processor, processor.mcu.core, processor.clock, radio];
    shareDivider(processor.mcu);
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
    forgetSteady();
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
    for (const address of this.#regions[index].splice(0)) {
      words[entryOf(address)] = 0;
      this.#runs[placeOf(address) >> 1] = 0;
    }
    this.#table.set(index, null);
  }

  #load(address, size, left) {
    const core = this.#core;
    const clock = this.#clock;
    clock.cycles = this.#end - left;
    const value =
      size === 4 ? core.readUint32(address) : size === 2 ? core.readUint16(address) : core.readUint8(address);
    const changes = size === 4 ? this.#changesAt(address) : 0;
    const extra = core.cyclesIO(address) - RAM_ACCESS_CYCLES;
    this.#resume(extra, changes > 0);
    if (changes) noteSteady(address, value, Math.max(0, this.#end - changes), extra);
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
      default: return isDmaChannel(address) ? Infinity : 0;
    }
  }

  /** An access may have set an alarm, raised an interrupt or stalled the processor. */
  #resume(extra, harmless) {
    const clock = this.#clock;
    const halts = this.#core.interruptsUpdated || this.#processor.stalled;
    const end = halts ? clock.cycles : Math.min(clock.due, this.#end);
    if (!harmless || end !== this.#end) forgetSteady();
    this.#end = end;
    words[LEFT >> 2] = end - clock.cycles - extra;
  }
}

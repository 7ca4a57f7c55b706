// The WebAssembly that all translations share. `left` is the cycles left until the next alarm.
import { readDivider, writeDivider } from './divider.mjs';
import {
  ENTRIES, FLASH, FLASH_ADDRESS, FLASH_BYTES, LEFT, MISS_CYCLES, NO_PLACE, PC, ROM_BYTES, STEADY, STOP, TAGS, words,
} from './memory.mjs';
import { ALARM_NEAR, MOST_SEGMENTS } from './region.mjs';
import * as w from './wasm.mjs';

const CORE_NUMBER = 0xd0000000;
const SIO_CYCLES = -1; // beyond an access to RAM
const steadySlots = [];

/** Let translated code read a register's value again, for `extra` cycles, while more than `least` are left. */
export function noteSteady(address, value, least, extra) {
  const slot = (STEADY >> 2) + (address & 0x3c);
  if (!words[slot]) steadySlots.push(slot);
  words[slot] = address;
  words[slot + 1] = value;
  words[slot + 2] = least;
  words[slot + 3] = extra;
}

export function forgetSteady() {
  while (steadySlots.length) words[steadySlots.pop()] = 0;
}

/** As `touch` in flash.mjs. Sets the local `cycles` to the wait, and runs `unlessTooLong` before any change. */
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
export function compileFetch() {
  const [address, needed, left, , cycles] = [0, 1, 2, 3, 4].map(w.get);
  const unlessTooLong = w.when(w.le(w.sub(left, cycles), needed), w.setWord(STOP, ALARM_NEAR), w.give(left));
  return w.compile({ parameters: 3, locals: 2 }, touching(address, 3, 4, unlessTooLong), w.give(w.sub(left, cycles)));
}

/** (address, size, left) => value. Reads the flash, the ROM and a few registers, and leaves the rest to `onBus`. */
export function compileLoad(onBus) {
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
    w.when(
      w.eq(size, 4),
      readDivider(address, (value) => give(SIO_CYCLES, value)),
      w.when(w.eq(address, CORE_NUMBER), give(SIO_CYCLES, 0)),
      w.when(w.and(w.eq(steady(0), address), w.gt(left, steady(2))), give(steady(3), steady(1))),
    ),
    w.give(w.call(0, address, size, left)),
  );
}

/** (address, size, left, value) => 0. */
export function compileStore(onBus) {
  const [address, size, left, value] = [0, 1, 2, 3].map(w.get);
  return w.compile(
    { parameters: 4, imports: [onBus] },
    w.when(w.eq(size, 4), writeDivider(address, value, [w.setWord(LEFT, w.sub(left, SIO_CYCLES)), w.give(0)])),
    w.give(w.call(0, address, size, left, value)),
  );
}

/** (left) => left. Goes from one translation to the next, until one stops or there is none. */
export function compileDispatch(table) {
  const [left, pc, entry] = [0, 1, 2].map(w.get);
  const place = w.or(w.shl(w.shrU(pc, 28), 21), w.and(pc, 0x1fffff));
  const step = [
    w.when(w.or(w.and(w.tee(1, w.word(PC)), NO_PLACE), w.word(STOP)), w.give(left)),
    w.when(w.isZero(w.tee(2, w.load[4](w.shl(place, 1), ENTRIES))), w.give(left)),
    w.set(0, w.callInTable(w.shrU(entry, Math.log2(MOST_SEGMENTS)), w.and(entry, MOST_SEGMENTS - 1), left)),
  ];
  return w.compile({ parameters: 1, locals: 2, table }, w.loop(step, w.branch(0)));
}

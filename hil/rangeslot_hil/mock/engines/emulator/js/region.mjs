// Translates a stretch of connected Thumb code into one WebAssembly function.
//
// The function takes the label of a segment and the cycles left until the next alarm, and gives the cycles then left.
// A segment is a few instructions in a row. It runs only if all of them would begin before the alarm, its flash line
// is in the cache, and, in RAM, its code is unchanged. Anything else stops the function on an instruction's boundary.
import { lineOf, setOf } from './flash.mjs';
import { FLASH_ADDRESS, halves, LEFT, PC, placeOf, RAM, RAM_ADDRESS, STOP } from './memory.mjs';
import { A, decode, outsideRam } from './thumb.mjs';
import * as w from './wasm.mjs';

export const [ALARM_NEAR, NOT_TRANSLATED, CODE_CHANGED] = [1, 2, 3]; // in STOP
export const MOST_SEGMENTS = 128;

const [LABEL, CYCLES] = [0, 1]; // the parameters
const [FETCH, LOAD, STORE] = [0, 1, 2]; // the helpers, which translator.mjs supplies
const LONGEST_SEGMENT = 8;
const left = w.get(CYCLES);

const inFlash = (address) => address >>> 28 === FLASH_ADDRESS >>> 28;
const inRam = (address) => address >>> 28 === RAM_ADDRESS >>> 28;
const endOf = ({ address, size }) => address + size;
const cyclesOf = (instructions) => instructions.reduce((total, { cycles }) => total + cycles, 0);
const goesOn = ({ leaves, target, condition }) => !leaves && (target === undefined || !!condition);

/** The instructions from an address up to a branch, an access, or the end of a flash line. */
function segmentAt(start) {
  const segment = [];
  for (let address = start; segment.length < LONGEST_SEGMENT; address = endOf(segment.at(-1))) {
    const at = placeOf(address) >> 1;
    const instruction = decode(halves[at], halves[at + 1], address);
    if (!instruction) break;
    const leavesLine = inFlash(start) && lineOf(endOf(instruction) - 1) !== lineOf(start);
    if (leavesLine && segment.length) break;
    segment.push(instruction);
    if (instruction.access || instruction.leaves || instruction.target !== undefined) break;
  }
  return segment;
}

/** The segments that can be reached from `start` through addresses that are `wanted`, in order of address. */
export function findSegments(start, wanted) {
  const found = new Map();
  const queue = [start];
  while (queue.length && found.size < MOST_SEGMENTS) {
    const address = queue.shift();
    const segment = found.has(address) || !wanted(address) ? [] : segmentAt(address);
    if (!segment.length) continue;
    found.set(address, segment);
    const last = segment.at(-1);
    if (goesOn(last)) queue.unshift(endOf(last));
    if (last.returnsTo) queue.push(last.returnsTo);
    if (last.target !== undefined) queue.push(last.target);
  }
  return [...found.values()].sort(([one], [other]) => one.address - other.address);
}

const spend = (cycles) => (cycles ? w.set(CYCLES, w.sub(left, cycles)) : []);
const leave = (address) => [w.setWord(PC, address), w.give(left)];
const stop = (reason, address) => [w.setWord(STOP, reason), leave(address)];

function changed(start, end) {
  const at = placeOf(start);
  if (end - start === 2) return w.xor(w.load[2](0, at), halves[at >> 1]);
  const first = w.xor(w.word(at), halves[at >> 1] | (halves[(at >> 1) + 1] << 16));
  return end - start === 4 ? first : w.or(first, changed(start + 4, end));
}

function entrance(segment) {
  const [start, end] = [segment[0].address, endOf(segment.at(-1))];
  const needed = cyclesOf(segment.slice(0, -1));
  const tooLate = w.le(left, needed);
  if (inFlash(start)) {
    const fetch = (address) =>
      w.when(
        w.or(tooLate, w.ne(w.word(setOf(address)), lineOf(address))),
        w.set(CYCLES, w.call(FETCH, address, needed, left)),
        w.when(w.word(STOP), leave(start)),
      );
    return [fetch(start), lineOf(end - 1) === lineOf(start) ? [] : fetch(end - 2)];
  }
  const timely = w.when(tooLate, stop(ALARM_NEAR, start));
  return inRam(start) ? [timely, w.when(changed(start, end), stop(CODE_CHANGED, start))] : timely;
}

function access({ size, address, take, stored }) {
  const slowly = (where) => [
    take ? take(w.call(LOAD, where, size, left)) : w.set(A, w.call(STORE, where, size, left, stored)),
    w.set(CYCLES, w.word(LEFT)),
  ];
  if (typeof address === 'number') {
    const quickly = take(w.word(placeOf(address)));
    const cached = w.eq(w.word(setOf(address)), lineOf(address));
    return inFlash(address) ? w.either(cached, quickly, slowly(address)) : quickly;
  }
  const quickly = take ? take(w.load[size](w.get(A), RAM)) : w.store[size](w.get(A), RAM, stored);
  return w.either(outsideRam(address, size), slowly(w.add(w.get(A), RAM_ADDRESS)), quickly);
}

/** `jump(address, depth)` gives the code that goes on at an address, from within that many more blocks. */
function body(segment, jump) {
  const code = [entrance(segment)];
  let unspent = 0;
  for (const instruction of segment) {
    const { unless, address } = instruction;
    if (unless) code.push(w.when(unless, spend(unspent), stop(NOT_TRANSLATED, address)));
    if (instruction.access) {
      code.push(spend(unspent), access(instruction.access));
      unspent = 0;
    } else {
      code.push(instruction.code);
    }
    unspent += instruction.cycles;
  }
  const last = segment.at(-1);
  code.push(spend(unspent));
  if (last.condition) code.push(w.when(last.condition, spend(1), jump(last.target, 1)));
  code.push(last.leaves ? w.give(left) : jump(goesOn(last) ? endOf(last) : last.target, 0));
  return code;
}

/** Each segment follows the end of a block of its own, so that a jump forward is a branch out of blocks. */
export function compileSegments(segments, helpers) {
  const labels = new Map(segments.map(([{ address }], label) => [address, label]));
  let code = w.branchBy(w.get(LABEL), segments.length);
  segments.forEach((segment, here) => {
    const jump = (address, depth) => {
      const label = labels.get(address);
      if (label === undefined) return leave(address);
      if (label > here) return w.branch(label - here - 1 + depth);
      return [w.set(LABEL, label), w.branch(segments.length - here - 1 + depth)];
    };
    code = [w.block(code), body(segment, jump)];
  });
  return w.compile({ parameters: 2, locals: 3, imports: helpers }, w.loop(code));
}

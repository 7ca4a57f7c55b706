// What each common Thumb instruction does, as WebAssembly, and the cycles that rp2040js gives it.
//
// `decode` returns null for an instruction that is left to rp2040js. Otherwise it describes one:
//   code, cycles, size   what it does, and its cycles (1) and bytes (2)
//   unless               a condition under which rp2040js must run it after all
//   access               a load or store that may reach beyond RAM, which region.mjs writes out
//   target, condition    a branch; a conditional one takes a cycle more when taken
//   leaves, returnsTo    it has set the PC; the address to which a call will come back
import { CARRY, OVERFLOW, PC, RAM, RAM_ADDRESS, RAM_BYTES, REGISTERS, RESULT } from './memory.mjs';
import * as w from './wasm.mjs';

export const [A, B, SUM] = [2, 3, 4]; // locals
const [SP, LR] = [13, 14];
const [a, b, sum] = [A, B, SUM].map(w.get);
const EXCEPTION_RETURN = 0xf0000000;

const r = (index) => w.word(REGISTERS + 4 * index);
const setR = (index, value) => w.setWord(REGISTERS + 4 * index, value);
const [result, carry, overflow] = [RESULT, CARRY, OVERFLOW].map(w.word);
const not = (value) => w.xor(value, -1);
const signedField = (value, bits) => (value << (32 - bits)) >> (32 - bits);

/** Set N and Z by a value, and keep it in a register unless that is null. */
const flagged = (to, value) => [w.setWord(RESULT, w.tee(SUM, value)), to === null ? [] : setR(to, sum)];
const logic = (to, value) => ({ code: flagged(to, value) });

function arithmetic(to, left, right, value, carried, overflowed) {
  const flags = [w.setWord(CARRY, carried), w.setWord(OVERFLOW, overflowed)];
  return { code: [w.set(A, left), w.set(B, right), flagged(to, value), flags] };
}

const SUM_OVERFLOWED = w.and(w.xor(a, sum), w.xor(b, sum));
const plus = (to, left, right) => arithmetic(to, left, right, w.add(a, b), w.ltU(sum, a), SUM_OVERFLOWED);
const minus = (to, left, right) =>
  arithmetic(to, left, right, w.sub(a, b), w.geU(a, b), w.and(w.xor(a, b), w.xor(a, sum)));

function plusCarry(to, left, right) {
  const carried = w.shrU(w.or(w.and(a, b), w.and(w.or(a, b), not(sum))), 31);
  return arithmetic(to, left, right, w.add(w.add(a, b), carry), carried, SUM_OVERFLOWED);
}

/** The bit that a shift by 1 to 32 pushes out last. */
const lastOut = (shift, count) => w.and(w.shrU(a, shift === w.shl ? w.sub(32, count) : w.sub(count, 1)), 1);

function shiftByConstant(shift, to, from, count) {
  if (shift === w.shl && !count) return logic(to, r(from));
  const value = count ? shift(a, count) : shift === w.shr ? w.shr(a, 31) : 0; // 0 stands for 32
  return { code: [w.set(A, r(from)), w.setWord(CARRY, lastOut(shift, count || 32)), flagged(to, value)] };
}

function shiftByRegister(shift, to, by) {
  const code = [w.set(A, r(to)), w.when(b, w.setWord(CARRY, lastOut(shift, b))), flagged(to, shift(a, b))];
  return { unless: w.geU(w.tee(B, w.and(r(by), 0xff)), 32), code };
}

const BETWEEN_LOW_REGISTERS = [
  (d, m) => logic(d, w.and(r(d), r(m))),
  (d, m) => logic(d, w.xor(r(d), r(m))),
  (d, m) => shiftByRegister(w.shl, d, m),
  (d, m) => shiftByRegister(w.shrU, d, m),
  (d, m) => shiftByRegister(w.shr, d, m),
  (d, m) => plusCarry(d, r(d), r(m)),
  (d, m) => plusCarry(d, r(d), not(r(m))),
  (d, m) => shiftByRegister(w.rotr, d, m),
  (d, m) => logic(null, w.and(r(d), r(m))),
  (d, m) => minus(d, 0, r(m)),
  (d, m) => minus(null, r(d), r(m)),
  (d, m) => plus(null, r(d), r(m)),
  (d, m) => logic(d, w.or(r(d), r(m))),
  (d, m) => logic(d, w.mul(r(d), r(m))),
  (d, m) => logic(d, w.and(r(d), not(r(m)))),
  (d, m) => logic(d, not(r(m))),
];

const goTo = (address) => w.setWord(PC, w.and(address, ~1));

function betweenAnyRegisters(op, address) {
  const d = (op & 7) | ((op >> 4) & 8);
  const m = (op >> 3) & 15;
  const operand = (index) => (index === 15 ? address + 4 : r(index));
  const kind = (op >> 8) & 3;
  if (kind === 1) return d === 15 || m === 15 ? null : minus(null, r(d), r(m));
  if (kind < 3) {
    const value = kind ? operand(m) : w.add(operand(d), operand(m));
    if (d === 15) return { code: goTo(value), cycles: 2, leaves: true };
    return { code: setR(d, d === SP ? w.and(value, ~3) : value) };
  }
  if (op & 7 || m === 15) return null;
  if (!(op & 0x80)) return { unless: w.geU(r(m), EXCEPTION_RETURN), code: goTo(r(m)), cycles: 2, leaves: true };
  return { code: [setR(LR, address + 3), goTo(r(m))], cycles: 2, leaves: true, returnsTo: address + 2 };
}

/** Put an address's offset in RAM into A. The condition holds unless `count` aligned items fit there. */
export function outsideRam(address, size, count = 1) {
  const offset = w.tee(A, w.sub(address, RAM_ADDRESS));
  return w.gtU(size > 1 ? w.rotr(offset, size >> 1) : offset, RAM_BYTES / size - count);
}

const ramWord = (index) => w.load[4](a, RAM + 4 * index);
const setRamWord = (index, value) => w.store[4](a, RAM + 4 * index, value);
const lowRegisters = (op) => [0, 1, 2, 3, 4, 5, 6, 7].filter((index) => op & (1 << index));
const pastWords = (count) => w.add(a, RAM_ADDRESS + 4 * count);

function transfer(loads, size, register, address, extend = (value) => value) {
  const access = loads ? { take: (value) => setR(register, extend(value)) } : { stored: r(register) };
  return { access: { size, address, ...access }, cycles: 2 };
}

function byRegisterOffset(kind, register, address) {
  if (kind === 3) return transfer(true, 1, register, address, w.extend8);
  if (kind === 7) return transfer(true, 2, register, address, w.extend16);
  return transfer(kind > 3, 4 >> (kind & 3), register, address);
}

function onStack(loads, register, offset) {
  const code = loads ? setR(register, ramWord(0)) : setRamWord(0, r(register));
  return { unless: outsideRam(w.add(r(SP), offset), 4), code, cycles: 2 };
}

function multiple(loads, base, registers) {
  const code = registers.map((register, i) => (loads ? setR(register, ramWord(i)) : setRamWord(i, r(register))));
  if (!registers.includes(base)) code.push(setR(base, pastWords(registers.length)));
  return { unless: outsideRam(r(base), 4, registers.length), code, cycles: 1 + registers.length };
}

function push(op) {
  const low = lowRegisters(op);
  const all = op & 0x100 ? [...low, LR] : low;
  const code = [all.map((register, i) => setRamWord(i, r(register))), setR(SP, pastWords(0))];
  return { unless: outsideRam(w.sub(r(SP), 4 * all.length), 4, all.length), code, cycles: 1 + low.length };
}

function pop(op) {
  const low = lowRegisters(op);
  const popped = multiple(true, SP, low);
  if (!(op & 0x100)) return popped;
  const { length } = low;
  const outside = outsideRam(r(SP), 4, length + 1);
  const unless = [w.either(outside, w.set(B, -1), w.set(B, ramWord(length))), w.geU(b, EXCEPTION_RETURN)];
  return { unless, code: [popped.code, setR(SP, pastWords(length + 1)), goTo(b)], cycles: 3 + length, leaves: true };
}

const EXTENSIONS = [w.extend16, w.extend8, (value) => w.and(value, 0xffff), (value) => w.and(value, 0xff)];

function miscellaneous(op) {
  const [d, m] = [op & 7, (op >> 3) & 7];
  if (op >> 8 === 0xb0) return { code: setR(SP, w.add(r(SP), (op & 0x80 ? -4 : 4) * (op & 0x7f))) };
  if (op >> 8 === 0xb2) return { code: setR(d, EXTENSIONS[(op >> 6) & 3](r(m))) };
  if (op >> 9 === 0x5a) return push(op);
  if (op >> 9 === 0x5e) return pop(op);
  if (op >> 6 === 0x2e8) {
    return { code: setR(d, w.or(w.rotr(w.and(r(m), 0x00ff00ff), 8), w.rotl(w.and(r(m), 0xff00ff00), 8))) };
  }
  return op === 0xbf00 ? { code: [] } : null;
}

const SIGNS_AGREE = w.ge(w.xor(result, overflow), 0);
const CONDITIONS = [
  w.isZero(result),
  carry,
  w.lt(result, 0),
  w.lt(overflow, 0),
  w.and(carry, w.ne(result, 0)),
  SIGNS_AGREE,
  w.and(SIGNS_AGREE, w.ne(result, 0)),
];

function conditionalBranch(op, address) {
  const holds = CONDITIONS[(op >> 9) & 7];
  if (!holds) return null;
  return { code: [], condition: op & 0x100 ? w.isZero(holds) : holds, target: address + 4 + 2 * signedField(op, 8) };
}

function wide(op, second, address) {
  const isBarrier = op === 0xf3bf && [0x8f4, 0x8f5, 0x8f6].includes(second >> 4);
  if (isBarrier) return { code: [], cycles: 3, size: 4 };
  if (second >> 11 !== 0x1f) return null; // only a call within 4 MB is left
  const target = address + 4 + 2 * signedField(((op & 0x7ff) << 11) | (second & 0x7ff), 22);
  return { code: setR(LR, address + 5), cycles: 3, size: 4, target, returnsTo: address + 4 };
}

function describe(op, second, address) {
  const [d, n, m] = [op & 7, (op >> 3) & 7, (op >> 6) & 7];
  const [field5, high, field8] = [(op >> 6) & 31, (op >> 8) & 7, op & 0xff];
  const loads = !!(op & 0x800);
  const literal = (address & ~3) + 4 + 4 * field8;
  switch (op >> 11) {
    case 0: return shiftByConstant(w.shl, d, n, field5);
    case 1: return shiftByConstant(w.shrU, d, n, field5);
    case 2: return shiftByConstant(w.shr, d, n, field5);
    case 3: return (op & 0x200 ? minus : plus)(d, r(n), op & 0x400 ? m : r(m));
    case 4: return logic(high, field8);
    case 5: return minus(null, r(high), field8);
    case 6: return plus(high, r(high), field8);
    case 7: return minus(high, r(high), field8);
    case 8: return op & 0x400 ? betweenAnyRegisters(op, address) : BETWEEN_LOW_REGISTERS[field5 & 15](d, n);
    case 9: return transfer(true, 4, high, literal);
    case 10: case 11: return byRegisterOffset((op >> 9) & 7, d, w.add(r(n), r(m)));
    case 12: case 13: return transfer(loads, 4, d, w.add(r(n), 4 * field5));
    case 14: case 15: return transfer(loads, 1, d, w.add(r(n), field5));
    case 16: case 17: return transfer(loads, 2, d, w.add(r(n), 2 * field5));
    case 18: case 19: return onStack(loads, high, 4 * field8);
    case 20: return { code: setR(high, literal) };
    case 21: return { code: setR(high, w.add(r(SP), 4 * field8)) };
    case 22: case 23: return miscellaneous(op);
    case 24: case 25: return multiple(loads, high, lowRegisters(op));
    case 26: case 27: return conditionalBranch(op, address);
    case 28: return { code: [], cycles: 2, target: address + 4 + 2 * signedField(op, 11) };
    case 30: return wide(op, second, address);
    default: return null;
  }
}

/** `second` is the halfword after `op`. */
export function decode(op, second, address) {
  const instruction = describe(op, second, address);
  return instruction && { address, cycles: 1, size: 2, ...instruction };
}

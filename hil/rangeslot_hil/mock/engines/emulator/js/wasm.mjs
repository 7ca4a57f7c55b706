// Just enough of WebAssembly's binary format. Code is a byte, or an array of code. Every value is a 32-bit integer.
import { setFlagsFromString } from 'node:v8';
import { memory } from './memory.mjs';

// Ten times V8's own threshold. Below it, optimising a function costs more time than it saves.
setFlagsFromString('--wasm-tiering-budget=18000000');

const I32 = 0x7f;
const EMPTY = 0x40;
const END = 0x0b;

function unsigned(value) {
  return value < 0x80 ? value : [(value & 0x7f) | 0x80, unsigned(value >>> 7)];
}

function signed(value) {
  return value >= -0x40 && value < 0x40 ? value & 0x7f : [(value & 0x7f) | 0x80, signed(value >> 7)];
}

/** Where a value is expected, a number stands for that constant. */
const value = (code) => (typeof code === 'number' ? [0x41, signed(code | 0)] : code);
const binary = (opcode) => (left, right) => [value(left), value(right), opcode];
const loading = (opcode) => (address, offset = 0) => [value(address), opcode, 0, unsigned(offset)];
const storing = (opcode) => (address, offset, stored) => [value(address), value(stored), opcode, 0, unsigned(offset)];

export const [eq, ne, lt, ltU, gt, gtU, le, leU, ge, geU] = Array.from({ length: 10 }, (_, i) => binary(0x46 + i));
export const [add, sub, mul, div, divU, rem, remU] = Array.from({ length: 7 }, (_, i) => binary(0x6a + i));
export const [and, or, xor, shl, shr, shrU, rotl, rotr] = Array.from({ length: 8 }, (_, i) => binary(0x71 + i));
export const isZero = (code) => [value(code), 0x45];
export const extend8 = (code) => [code, 0xc0];
export const extend16 = (code) => [code, 0xc1];

// By size in bytes.
export const load = { 1: loading(0x2d), 2: loading(0x2f), 4: loading(0x28) };
export const store = { 1: storing(0x3a), 2: storing(0x3b), 4: storing(0x36) };
export const word = (place) => load[4](0, place);
export const setWord = (place, stored) => store[4](0, place, stored);

export const get = (local) => [0x20, local];
export const set = (local, code) => [value(code), 0x21, local];
export const tee = (local, code) => [value(code), 0x22, local];

export const block = (...code) => [0x02, EMPTY, code, END];
export const loop = (...code) => [0x03, EMPTY, code, END];
export const when = (condition, ...code) => [condition, 0x04, EMPTY, code, END];
export const either = (condition, yes, no) => [condition, 0x04, EMPTY, yes, 0x05, no, END];
export const branch = (depth) => [0x0c, unsigned(depth)];
export const branchBy = (index, count) => [index, 0x0e, unsigned(count - 1), [...Array(count).keys()].map(unsigned)];
export const give = (code) => [value(code), 0x0f];
export const call = (index, ...operands) => [operands.map(value), 0x10, index];
export const callInTable = (index, ...operands) => [operands.map(value), index, 0x11, operands.length, 0];

function flatten(code, bytes = []) {
  for (let i = 0; i < code.length; i++) {
    if (typeof code[i] === 'number') bytes.push(code[i]);
    else flatten(code[i], bytes);
  }
  return bytes;
}

const list = (items) => [unsigned(items.length), items];
const sized = (...code) => list(flatten(code));
const section = (id, items) => [id, sized(list(items))];
const name = (text) => list([...Buffer.from(text)]);
const TYPES = flatten(section(1, [0, 1, 2, 3, 4].map((count) => [0x60, list(Array(count).fill(I32)), list([I32])])));

/**
 * Compile a function that takes up to four integers and gives one. It has the shared memory, and calls `imports` by
 * their index. Its locals follow its parameters.
 */
export function compile({ parameters, locals = 0, imports = [], table }, ...code) {
  const wanted = imports.map((imported, index) => [name(`${index}`), 0x00, imported.length]);
  wanted.push([name('memory'), 0x02, 0, 1]);
  if (table) wanted.push([name('table'), 0x01, 0x70, 0, 1]);
  const module = flatten([
    [0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0],
    TYPES,
    section(2, wanted.map((entry) => [name('host'), entry])),
    section(3, [parameters]),
    section(7, [[name('run'), 0x00, imports.length]]),
    section(10, [sized(list([[locals, I32]]), code, 0x00, END)]),
  ]);
  const host = { ...imports, memory, table };
  return new WebAssembly.Instance(new WebAssembly.Module(new Uint8Array(module)), { host }).exports.run;
}

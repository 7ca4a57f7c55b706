// The hardware divider, for translated code: MicroPython uses it for every look-up of a name.
// Its registers move into the shared memory, where rp2040js finds them too.
import { DIVIDER } from './memory.mjs';
import * as w from './wasm.mjs';

const ADDRESS = 0xd0000060; // the unsigned dividend and divisor, the signed ones, and then the results
const FIELDS = { divDividend: 0x00, divDivisor: 0x04, divQuotient: 0x10, divRemainder: 0x14, divCSR: 0x18 };
const [DIVIDEND, DIVISOR, QUOTIENT, REMAINDER, STATUS] = Object.values(FIELDS).map((offset) => DIVIDER + offset);
const [READY, DIRTY] = [1, 2];

export function shareDivider({ sio, sram }) {
  const registers = new Uint32Array(sram.buffer, DIVIDER, 8);
  for (const [field, offset] of Object.entries(FIELDS)) {
    registers[offset >> 2] = sio[field];
    Object.defineProperty(sio, field, {
      get: () => registers[offset >> 2],
      set: (value) => (registers[offset >> 2] = value),
    });
  }
}

/** Code for a word's load, which runs `give(value)` if the address is that of a result. */
export function readDivider(address, give) {
  const at = (place) => w.eq(address, ADDRESS + place - DIVIDER);
  return [
    w.when(at(QUOTIENT), w.setWord(STATUS, w.and(w.word(STATUS), ~DIRTY)), give(w.word(QUOTIENT))),
    [REMAINDER, STATUS].map((place) => w.when(at(place), give(w.word(place)))),
  ];
}

/** Code for a word's store, which runs `done` if it was to an operand. rp2040js takes a divisor of 0 or -1. */
export function writeDivider(address, value, done) {
  const [dividend, divisor] = [DIVIDEND, DIVISOR].map(w.word);
  const divide = (quotient, remainder) => [
    w.setWord(QUOTIENT, quotient(dividend, divisor)),
    w.setWord(REMAINDER, remainder(dividend, divisor)),
  ];
  return w.when(
    w.eq(w.and(address, ~0xc), ADDRESS),
    w.store[4](w.and(address, 4), DIVIDEND, value),
    w.when(
      w.gtU(w.add(divisor, 1), 1),
      w.either(w.and(address, 8), divide(w.div, w.rem), divide(w.divU, w.remU)),
      w.setWord(STATUS, READY | DIRTY),
      done,
    ),
  );
}

// What rp2040js leaves out of the flash: its cache, its unique id, erasing and programming.
import { halves, MISS_CYCLES, TAGS, words } from './memory.mjs';

const SSI = 0x18000;
const SSI_BAUDR = 0x14;
const SSI_DATA = 0x60;
const READ_UNIQUE_ID = 0x4b;
const BYTES_BEFORE_ID = 5;
const ERASE_US_PER_BYTE = 45_000 / 4096; // a W25Q16JV's typical times
const PROGRAM_US_PER_BYTE = 400 / 256;

// The cache has 1,024 sets of two 8-byte lines. A set is two words in TAGS, the more recently used first.
export const lineOf = (address) => address >>> 3;
export const setOf = (address) => TAGS + (address & 0x1ff8);

/** Read through the cache, and return the cycles for which the processor waits. */
export function touch(address) {
  const line = lineOf(address);
  const set = setOf(address) >> 2;
  if (words[set] === line) return 0;
  const hit = words[set + 1] === line;
  words[set + 1] = words[set];
  words[set] = line;
  return hit ? 0 : words[MISS_CYCLES >> 2];
}

/** A miss is a quad read of 28 flash clocks. */
function setDivider(divider) {
  words[MISS_CYCLES >> 2] = 28 * divider + 4;
}

/** `onWrite(offset, count)` hears of each change. */
export function fitFlash(processor, uniqueId, onWrite) {
  const { mcu } = processor;
  const ssi = mcu.peripherals[SSI];
  const [read, write] = [ssi.readUint32.bind(ssi), ssi.writeUint32.bind(ssi)];
  let answer = [];
  ssi.readUint32 = (offset) => (offset === SSI_DATA && answer.length ? answer.shift() : read(offset));
  ssi.writeUint32 = (offset, value) => {
    if (offset === SSI_DATA && value === READ_UNIQUE_ID) answer = [...Array(BYTES_BEFORE_ID).fill(0), ...uniqueId];
    if (offset === SSI_BAUDR && value) setDivider(value);
    write(offset, value);
  };
  setDivider(2);

  const written = (offset, count, usPerByte) => {
    onWrite(offset, count);
    processor.stall(count * usPerByte);
  };
  for (const name of ['IF', 'EX', 'CX']) processor.replaceRomFunction(name, () => {}); // these switch the bus's mode
  processor.replaceRomFunction('FC', () => halves.fill(0, TAGS >> 1, (TAGS + 0x2000) >> 1));
  processor.replaceRomFunction('RE', (offset, count) => {
    mcu.flash.fill(0xff, offset, offset + count);
    written(offset, count, ERASE_US_PER_BYTE);
  });
  processor.replaceRomFunction('RP', (offset, source, count) => {
    for (let i = 0; i < count; i++) mcu.flash[offset + i] &= mcu.readUint8(source + i);
    written(offset, count, PROGRAM_US_PER_BYTE);
  });
}

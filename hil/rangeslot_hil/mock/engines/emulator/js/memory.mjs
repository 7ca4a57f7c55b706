// One WebAssembly memory holds all that rp2040js and the translated code share. This is its map.

export const FLASH_ADDRESS = 0x10000000;
export const RAM_ADDRESS = 0x20000000;
export const ROM_BYTES = 0x4000;
export const FLASH_BYTES = 0x200000;
export const RAM_BYTES = 0x42000;

/** Where a processor address in the ROM, the flash or the RAM lies. */
export const placeOf = (address) => ((address >>> 28) << 21) | (address & 0x1fffff);
export const NO_PLACE = 0xcfe00000 | 0; // an address with any of these bits has none
export const PLACES = 0x800000;
export const FLASH = placeOf(FLASH_ADDRESS);
export const RAM = placeOf(RAM_ADDRESS);

// Words, in the gap after the ROM.
export const REGISTERS = 0x4000;
export const PC = REGISTERS + 4 * 15;
export const RESULT = 0x4040; // the flags N and Z, as a number that is negative or zero
export const CARRY = 0x4044; // 0 or 1
export const OVERFLOW = 0x4048; // in bit 31
export const LEFT = 0x404c; // the cycles left, as a slow access leaves them
export const STOP = 0x4050; // why translated code has stopped
export const MISS_CYCLES = 0x4054;
export const DIVIDER = 0x4080; // see divider.mjs
export const STEADY = 0x4100; // peripheral registers known to keep their value: see helpers.mjs
export const TAGS = 0x8000; // of the flash cache: see flash.mjs

export const ENTRIES = PLACES; // a word for each halfword of code: its translation, or 0

export const memory = new WebAssembly.Memory({ initial: (3 * PLACES) >> 16 });
export const bytes = new Uint8Array(memory.buffer);
export const halves = new Uint16Array(memory.buffer);
export const words = new Int32Array(memory.buffer);

/** Move an RP2040's memories and registers here. */
export function share(mcu) {
  const { buffer } = memory;
  mcu.bootrom = new Uint32Array(buffer, 0, ROM_BYTES / 4);
  mcu.flash = new Uint8Array(buffer, FLASH, FLASH_BYTES);
  mcu.flash16 = new Uint16Array(buffer, FLASH, FLASH_BYTES / 2);
  mcu.flashView = new DataView(buffer, FLASH, FLASH_BYTES);
  mcu.sram = new Uint8Array(buffer, RAM, RAM_BYTES);
  mcu.sramView = new DataView(buffer, RAM, RAM_BYTES);
  mcu.core.registers = new Uint32Array(buffer, REGISTERS, 16);
}

// One Pico, from a reset to the next. Usage: node main.mjs RP2040JS_FOLDER, with engine.py on its input and output.
import { fitFlash } from './flash.mjs';
import { BOOT_LOADER, FAULT, FLASH, Link, RESTART } from './link.mjs';
import { bytes, FLASH_BYTES, REGISTERS, ROM_BYTES } from './memory.mjs';
import { receive } from './pipe.mjs';
import { Fault, Processor } from './processor.mjs';
import { Profiler } from './profiler.mjs';
import { Radio } from './radio.mjs';
import { Translator } from './translator.mjs';
import { UsbHost } from './usb.mjs';

const [WATCHDOG, ROSC] = [0x40058, 0x40060];
const RANDOM_BIT = 0x1c;

/** Xorshift, giving numbers from 0 up to 1. */
function seeded(seed) {
  let state = seed | 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

const start = receive();
const setup = JSON.parse(start.subarray(ROM_BYTES + FLASH_BYTES).toString());
const processor = new Processor(start.subarray(0, ROM_BYTES), start.subarray(ROM_BYTES, ROM_BYTES + FLASH_BYTES));
const { mcu, clock } = processor;
const link = new Link(processor, setup.start_us, setup.ppm);
const random = seeded(setup.seed);
const radio = new Radio(mcu, link, setup.wiring, setup.longest_header);
new UsbHost(mcu, link, random);
if (setup.translate) processor.translator = new Translator(processor, radio);

fitFlash(processor, setup.unique_id, (offset, count) => {
  processor.translator?.flashChanged(offset);
  link.post(FLASH, offset, mcu.flash.subarray(offset, offset + count));
});
processor.replaceRomFunction('UB', () => link.ask(BOOT_LOADER));
mcu.peripherals[ROSC].readUint32 = (offset) => (offset === RANDOM_BIT ? +(random() < 0.5) : 0xffffffff);
mcu.peripherals[WATCHDOG].reason = setup.watchdog_reason;
mcu.peripherals[WATCHDOG].onWatchdogTrigger = () => link.ask(RESTART, mcu.peripherals[WATCHDOG].reason);

const json = (value) => Buffer.from(JSON.stringify(value));
const orders = {
  memory: () => [mcu.sram, bytes.subarray(REGISTERS, REGISTERS + 4 * 15)],
  clocks: () => [json({ cycles: clock.cycles, processor_hz: mcu.clkSys, spi_hz: mcu.spi[0].clockFrequency })],
  profile({ functions }) {
    const { profiler } = processor;
    processor.profiler = functions ? new Profiler(processor, functions, profiler) : null;
    return [json(profiler?.totals() ?? {})];
  },
};
link.onOrder = (order) => orders[order.name](order);

try {
  processor.run();
} catch (error) {
  if (!(error instanceof Fault)) throw error;
  link.ask(FAULT, 0, Buffer.from(error.message));
}

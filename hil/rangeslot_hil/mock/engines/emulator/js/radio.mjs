// The wires to the radio. A read takes its register as the header ends, and a write takes effect as chip select rises.
import { READ, REFUSE, RESET_LINE, WRITE } from './link.mjs';
import { GPIOPinState } from './rp2040js.mjs';

const CLOCKS_PER_BYTE = 9.5; // in mode 0 the controller leaves a gap between bytes
const SPI_FUNCTION = 1;
const WRITING = 0x80;
const NOTHING = new Uint8Array(0);

export class Radio {
  holdsUntilNanos = 0; // until then, the IRQ line and the foreseen reads stay as the mock last told
  #mcu;
  #link;
  #wiring;
  #longestHeader;
  #levels = 0; // of all pins
  #held = false;
  #sent = null; // since chip select fell
  #answer = NOTHING;
  #answered = 0;
  #foreseen = NOTHING; // for each: a header filled up to three bytes, a length and the bytes
  #watch;

  constructor(mcu, link, wiring, longestHeader) {
    [this.#mcu, this.#link, this.#wiring, this.#longestHeader] = [mcu, link, wiring, longestHeader];
    this.#watch = mcu.clock.createAlarm(() => link.sync());
    link.onRadio = (irq, holdsUntilUs, foreseen) => this.#hear(irq, holdsUntilUs, foreseen);
    Object.defineProperty(mcu, 'gpioValues', { get: () => this.#readPins() });
    for (const pin of mcu.gpio) pin.addListener((state) => this.#pinChanged(pin.index, state));
    this.#setLevel(wiring.reset, true);

    const [spi] = mcu.spi;
    let miso = 0;
    const byteEnds = mcu.clock.createAlarm(() => spi.completeTransmit(miso));
    spi.onTransmit = (mosi) => {
      miso = this.#sent && this.#wired() ? this.#exchange(mosi) : wiring.idle_miso;
      byteEnds.schedule((CLOCKS_PER_BYTE * 1e9) / spi.clockFrequency);
    };
  }

  /** The length of a transaction's header, as far as its first bytes tell. */
  #headerBytes(sent) {
    return sent[0] & 0x40 ? (sent[1] & 0x80 ? this.#longestHeader : 2) : 1;
  }

  #wired() {
    const { gpio } = this.#mcu;
    const { sck, mosi, miso } = this.#wiring;
    return [sck, mosi, miso].every((pin) => gpio[pin].functionSelect === SPI_FUNCTION);
  }

  get #hz() {
    return Math.round(this.#mcu.spi[0].clockFrequency);
  }

  #refuse(what) {
    this.#link.post(REFUSE, 0, Buffer.from(what));
  }

  #hear(irq, holdsUntilUs, foreseen) {
    const pin = this.#mcu.gpio[this.#wiring.irq];
    if (!!irq !== pin.rawInputValue) pin.setInputValue(!!irq);
    this.#setLevel(pin.index, irq);
    this.#foreseen = foreseen;
    this.#trustUntil(this.#link.nanosAt(holdsUntilUs));
  }

  /** A program that polls the line asks when it next looks. One that takes interrupts must be told in time. */
  #trustUntil(nanos) {
    const { gpio, clock } = this.#mcu;
    this.holdsUntilNanos = nanos;
    if (gpio[this.#wiring.irq].irqEnableMask) this.#watch.schedule(Math.max(1, nanos - clock.nanos));
  }

  #setLevel(pin, high) {
    this.#levels = high ? this.#levels | (1 << pin) : this.#levels & ~(1 << pin);
  }

  #readPins() {
    if (this.#mcu.clock.nanos >= this.holdsUntilNanos) this.#link.sync();
    return this.#levels;
  }

  #pinChanged(pin, state) {
    const low = state === GPIOPinState.Low;
    if (pin === this.#wiring.reset) {
      this.#setLevel(pin, !low);
      this.#driveReset(low, state === GPIOPinState.High);
    } else if (pin !== this.#wiring.irq) {
      this.#setLevel(pin, state === GPIOPinState.High || state === GPIOPinState.InputPullUp);
      if (pin === this.#wiring.cs) this.#select(low);
    }
  }

  #driveReset(low, high) {
    if (high) this.#refuse('RSTn driven high; pull it low or release it');
    if (low !== this.#held) {
      this.#held = low;
      this.#link.post(RESET_LINE, +low);
      this.#trustUntil(0);
    }
  }

  #select(selected) {
    const sent = this.#sent;
    const [spi] = this.#mcu.spi;
    this.#sent = selected ? [] : null;
    this.#answer = NOTHING;
    this.#answered = 0;
    if (spi.busy && (selected || sent)) this.#refuse('chip select changed inside an SPI byte');
    if (!sent?.length) return;
    if (spi.spiMode) {
      this.#refuse('an SPI mode other than 0, for which the chip is strapped');
    } else if (sent.length < this.#headerBytes(sent)) {
      this.#refuse(`SPI transaction ${Buffer.from(sent).toString('hex')} ends inside its header`);
    } else if (sent[0] & WRITING) {
      this.#link.post(WRITE, this.#hz, sent);
      this.#trustUntil(0);
    }
  }

  #exchange(mosi) {
    const sent = this.#sent;
    const size = this.#headerBytes(sent);
    const index = sent.length - size; // among the data
    sent.push(mosi);
    if (index < 0 || sent[0] & WRITING) return this.#wiring.radio_fitted ? 0 : this.#wiring.idle_miso;
    if (this.#answered === this.#answer.length) {
      const header = [sent[0], size > 1 ? sent[1] : 0, size > 2 ? sent[2] : 0];
      const foreseen = index ? null : this.#foresee(header);
      this.#answer = foreseen ?? this.#link.ask(READ, this.#hz, [...header, index & 0xff, index >> 8]);
      this.#answered = 0;
    }
    return this.#answer[this.#answered++];
  }

  #foresee([first, second, third]) {
    const all = this.#mcu.clock.nanos < this.holdsUntilNanos ? this.#foreseen : NOTHING;
    for (let at = 0; at < all.length; at += 4 + all[at + 3]) {
      if (all[at] === first && all[at + 1] === second && all[at + 2] === third) {
        return all.subarray(at + 4, at + 4 + all[at + 3]);
      }
    }
    return null;
  }
}

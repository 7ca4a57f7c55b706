// The lock step with the mock. engine.py is the other end, and describes the messages.
import { PREFIX, receive, send, sendInPlace } from './pipe.mjs';

export const [SYNC, READ, WRITE, RESET_LINE, REFUSE, SERIAL, USB_LOST, FLASH, RESTART, BOOT_LOADER, FAULT] =
  Array(11).keys();

const EVENT_BYTES = 17;
const REPLY_BYTES = 28;
const LONGEST_SILENCE_US = 500;
const NOTHING = [];

export class Link {
  onRadio = null; // (irq, holdsUntilUs, foreseen)
  onPort = null; // (open, dtr, openings, room, typed)
  onOrder = null; // (order) => buffers
  backlog = 0; // of the host's bytes
  #outbox = Buffer.alloc(1 << 16);
  #end = PREFIX;
  #processor;
  #startUs;
  #nanosPerUs;
  #silence;

  constructor(processor, startUs, ppm) {
    this.#processor = processor;
    this.#startUs = startUs;
    this.#nanosPerUs = 1000 * (1 + ppm * 1e-6);
    this.#silence = processor.clock.createAlarm(() => this.sync());
    this.#silence.schedule(0);
  }

  /** The mock's true time, from which this board's crystal strays. */
  get nowUs() {
    return this.#startUs + this.#processor.clock.nanos / this.#nanosPerUs;
  }

  /** A true time on this board's clock. */
  nanosAt(us) {
    return (us - this.#startUs) * this.#nanosPerUs;
  }

  /** Note an event, to go with the next question. */
  post(kind, value = 0, payload = NOTHING) {
    const at = this.#end;
    this.#end += EVENT_BYTES + payload.length;
    if (this.#end > this.#outbox.length) this.#outbox = Buffer.concat([this.#outbox], 2 * this.#end);
    const outbox = this.#outbox;
    outbox.writeDoubleLE(this.nowUs, at);
    outbox[at + 8] = kind;
    outbox.writeUInt32LE(value, at + 9);
    outbox.writeUInt32LE(payload.length, at + 13);
    if (payload.length) outbox.set(payload, at + EVENT_BYTES);
  }

  sync() {
    this.ask(SYNC, this.backlog);
  }

  /** Wait until the mock has caught up, and return its answer. */
  ask(kind, value, payload) {
    this.post(kind, value, payload);
    sendInPlace(this.#outbox, this.#end);
    this.#end = PREFIX;
    let message = receive();
    while (message[0]) {
      send(...this.onOrder(JSON.parse(message.toString())));
      message = receive();
    }
    return this.#take(Buffer.from(message));
  }

  #take(reply) {
    const stallUs = reply.readDoubleLE(12) - this.nowUs;
    const typedEnd = REPLY_BYTES + reply.readUInt16LE(24);
    const answerEnd = typedEnd + reply.readUInt16LE(26);
    if (stallUs > 0) this.#processor.stall(stallUs);
    this.onRadio(reply[1], reply.readDoubleLE(4), reply.subarray(answerEnd));
    this.onPort(reply[2] & 1, reply[2] >> 1, reply[3], reply.readInt32LE(20), reply.subarray(REPLY_BYTES, typedEnd));
    this.#silence.schedule(LONGEST_SILENCE_US * 1000);
    return reply.subarray(typedEnd, answerEnd);
  }
}

// A USB host as a computer is one. rp2040js's own takes every packet at once, and never starts a frame.
import { SERIAL, USB_LOST } from './link.mjs';
import { halves, RAM, RAM_ADDRESS } from './memory.mjs';
import { USBCDC } from './rp2040js.mjs';

const FRAME_US = 1000;
const CONTROL_PAUSE_US = 300;
const CONTROL_TIMEOUT_US = 5e6;
const [SOONEST_PACKET_US, LATEST_PACKET_US] = [15, 125];
const SOF_READ = 0x48;
const SOF_INTERRUPT = 1 << 17;
const [SET_LINE_STATE, SEND_BREAK] = [0x22, 0x23];
const DTR_AND_RTS = 3;
const [QUEUE_EVENTS, EVENT_BYTES] = [16, 12];

export class UsbHost {
  #usb;
  #cdc;
  #clock;
  #link;
  #random;
  #configured = false;
  #open = false;
  #dtr = false;
  #openings = 0;
  #room = 0; // in the computer's buffer
  #typed = [];
  #offered = []; // packets that the board has ready
  #taking = false;
  #controls = []; // the first is under way, and the data waits for them all
  #controlTimeout;
  #completeIn;
  #queue = -1;

  constructor(mcu, link, random) {
    const usb = mcu.usbCtrl;
    [this.#usb, this.#clock, this.#link, this.#random] = [usb, mcu.clock, link, random];
    link.onPort = (...port) => this.#hear(...port);
    this.#controlTimeout = mcu.clock.createAlarm(() => this.#endControl());

    const cdc = (this.#cdc = new USBCDC(usb));
    cdc.cdcSetControlLineState = () => (cdc.initialized = true); // the port starts closed
    cdc.onDeviceConnected = () => this.#startFrames();
    cdc.onSerialData = (packet) => this.#offer(packet);

    const written = usb.onEndpointWrite;
    usb.onEndpointWrite = (endpoint, packet) =>
      endpoint === 0 && this.#controls.length ? this.#endControl() : written(endpoint, packet);

    const complete = usb.indicateBufferReady.bind(usb);
    const noted = (endpoint, out) => {
      this.#noteIfLost(`${out ? 'out' : 'in'} ${endpoint}`);
      complete(endpoint, out);
    };
    usb.indicateBufferReady = (endpoint, out) => (out || endpoint !== cdc.inEndpoint) && noted(endpoint, out);
    this.#completeIn = () => noted(cdc.inEndpoint, false);

    const read = usb.readUint32.bind(usb);
    usb.readUint32 = (offset) => {
      if (offset === SOF_READ) this.#setFrameInterrupt(false);
      return read(offset);
    };
  }

  #startFrames() {
    const frame = this.#clock.createAlarm(() => {
      this.#configured = true;
      this.#usb.sofFrameNumber++;
      this.#setFrameInterrupt(true);
      frame.schedule(FRAME_US * 1000);
    });
    frame.schedule(FRAME_US * 1000);
  }

  #setFrameInterrupt(raised) {
    const usb = this.#usb;
    usb.intRaw = raised ? usb.intRaw | SOF_INTERRUPT : usb.intRaw & ~SOF_INTERRUPT;
    usb.checkInterrupts();
  }

  #hear(open, dtr, openings, room, typed) {
    if (typed.length) this.#typed.push(...typed);
    this.#room = room;
    if (this.#configured) {
      if (openings !== this.#openings) this.#setDtr(false); // it has been closed, however briefly
      this.#setDtr(!!(open && dtr));
      [this.#open, this.#openings] = [!!open, openings];
      this.#moveData();
    }
    this.#link.backlog = this.#typed.length + this.#cdc.txFIFO.itemCount;
  }

  /** Opening a port also sets its line coding, for which a break of no length stands in. */
  #setDtr(dtr) {
    if (dtr === this.#dtr) return;
    this.#dtr = dtr;
    this.#control(SET_LINE_STATE, dtr ? DTR_AND_RTS : 0);
    if (dtr) this.#control(SEND_BREAK, 0);
  }

  #control(request, value) {
    if (this.#controls.push(Uint8Array.of(0x21, request, value, 0, 0, 0, 0, 0)) === 1) this.#beginControl();
  }

  #beginControl() {
    this.#clock.after(CONTROL_PAUSE_US, () => {
      this.#noteIfLost('setup');
      this.#usb.sendSetupPacket(this.#controls[0]);
      this.#controlTimeout.schedule(CONTROL_TIMEOUT_US * 1000);
    });
  }

  #endControl() {
    this.#controlTimeout.cancel();
    this.#controls.shift();
    if (this.#controls.length) this.#beginControl();
  }

  #offer(packet) {
    this.#offered.push(packet);
    this.#moveData();
  }

  #moveData() {
    const cdc = this.#cdc;
    if (this.#typed.length && !this.#controls.length && !cdc.txFIFO.full) {
      const batch = this.#typed.splice(0, cdc.txFIFO.size - cdc.txFIFO.itemCount);
      const last = batch.pop(); // this one starts the transfer
      for (const byte of batch) cdc.txFIFO.push(byte);
      cdc.sendSerialByte(last);
    }
    if (this.#open && !this.#taking && this.#offered.length && this.#offered[0].length <= this.#room) {
      this.#taking = true;
      const delayUs = SOONEST_PACKET_US + (LATEST_PACKET_US - SOONEST_PACKET_US) * this.#random();
      this.#clock.after(delayUs, () => this.#takePacket());
    }
  }

  #takePacket() {
    const packet = this.#offered.shift();
    this.#taking = false;
    this.#room -= packet.length;
    this.#link.post(SERIAL, 0, packet);
    this.#completeIn();
    this.#moveData();
  }

  /** TinyUSB drops an event that finds its queue full. The queue is a `tu_fifo_t`, found in RAM by its shape. */
  #noteIfLost(event) {
    if (!this.#configured) return;
    for (let at = RAM >> 1; this.#queue < 0 && at < (RAM + 0x10000) >> 1; at += 2) {
      const shaped = halves[at + 2] === QUEUE_EVENTS && (halves[at + 3] & 0x7fff) === EVENT_BYTES;
      if (shaped && halves[at + 1] === RAM_ADDRESS >> 16) this.#queue = at;
    }
    const [written, read] = [halves[this.#queue + 4], halves[this.#queue + 5]];
    const full = this.#queue >= 0 && ((written - read) & (2 * QUEUE_EVENTS - 1)) === QUEUE_EVENTS;
    if (full) this.#link.post(USB_LOST, 0, Buffer.from(event));
  }
}

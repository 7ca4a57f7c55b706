// rp2040js's clock, counted in whole processor cycles, so that the time does not depend on how they were grouped.
import { SimulationClock } from './rp2040js.mjs';

export class CycleClock extends SimulationClock {
  cycles = 0;
  due = Infinity; // the first cycle at which an alarm rings
  #ringing = false;
  #baseCycles = 0;
  #baseNanos = 0;
  #cycleNanos = 8;

  /** An alarm's callback sees the time for which it was set. */
  get nanos() {
    return this.#ringing ? this.nanosCounter : this.nanosAt(this.cycles);
  }

  nanosAt(cycles) {
    return this.#baseNanos + (cycles - this.#baseCycles) * this.#cycleNanos;
  }

  /** The first cycle that is not before a time. */
  cycleAt(nanos) {
    return this.#baseCycles + Math.ceil((nanos - this.#baseNanos) / this.#cycleNanos);
  }

  setFrequency(hz) {
    this.#baseNanos = this.nanosAt(this.cycles);
    this.#baseCycles = this.cycles;
    this.#cycleNanos = 1e9 / hz;
    this.#findDue();
  }

  after(micros, action) {
    this.createAlarm(action).schedule(micros * 1000);
  }

  ring() {
    this.#ringing = true;
    while (this.cycles >= this.due) {
      const alarm = this.nextAlarm;
      this.unlinkAlarm(alarm);
      alarm.scheduled = false;
      this.nanosCounter = alarm.nanos;
      alarm.callback();
    }
    this.#ringing = false;
  }

  linkAlarm(nanos, alarm) {
    super.linkAlarm(nanos, alarm);
    this.#findDue();
    return alarm;
  }

  unlinkAlarm(alarm) {
    const found = super.unlinkAlarm(alarm);
    this.#findDue();
    return found;
  }

  #findDue() {
    this.due = this.nextAlarm ? this.cycleAt(this.nextAlarm.nanos) : Infinity;
  }
}

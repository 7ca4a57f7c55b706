// Gives the time of each instruction to the Python function that it serves.
//
// MicroPython calls a function by passing its object as the first argument, so such a call opens that function's
// account, and the return from it closes the account. Interrupts have their own.

const INTERRUPTS = '(interrupts)';
const UNKNOWN = '(called earlier)';

export class Profiler {
  calls; // innermost last: the function, and the stack pointer and address to which it returns
  #processor;
  #accounts = new Map(); // by name: microseconds in all, and of those waiting for the flash

  /** `functions` holds names by their objects' addresses. An earlier profiler hands over the calls under way. */
  constructor(processor, functions, earlier) {
    this.#processor = processor;
    this.calls = earlier?.calls ?? [];
    const names = new Map(functions);
    processor.mcu.core.blTaken = (core) => {
      const name = names.get(core.registers[0]);
      if (name && !core.IPSR && processor.profiler === this) this.calls.push({ name, sp: core.SP, pc: core.LR & ~1 });
    };
  }

  step() {
    const processor = this.#processor;
    const { clock, mcu, missCycles } = processor;
    const { core } = mcu;
    const { cycles } = clock;
    processor.step();
    const name = core.IPSR ? INTERRUPTS : (this.calls.at(-1)?.name ?? UNKNOWN);
    if (!this.#accounts.has(name)) this.#accounts.set(name, [0, 0]);
    const account = this.#accounts.get(name);
    account[0] += ((clock.cycles - cycles) * 1e6) / mcu.clkSys;
    account[1] += ((processor.missCycles - missCycles) * 1e6) / mcu.clkSys;
    const ended = ({ sp, pc }) => core.SP > sp || (core.SP === sp && core.PC === pc);
    while (!core.IPSR && this.calls.length && ended(this.calls.at(-1))) this.calls.pop();
  }

  totals() {
    return Object.fromEntries(this.#accounts);
  }
}

// Messages to and from the mock, over standard output and input. Each starts with its length in four bytes.
import { readSync, writeSync } from 'node:fs';

export const PREFIX = 4;
let inbox = Buffer.alloc(1 << 16);

/** The next message, which the one after overwrites. The mock sends one at a time. */
export function receive() {
  let have = 0;
  let wanted = PREFIX;
  while (have < wanted) {
    const count = readSync(0, inbox, have, inbox.length - have);
    if (!count) process.exit(0);
    have += count;
    if (have >= PREFIX) wanted = PREFIX + inbox.readUInt32LE(0);
    if (wanted > inbox.length) inbox = Buffer.concat([inbox], wanted);
  }
  return inbox.subarray(PREFIX, wanted);
}

/** Send a buffer up to `end`. Its first bytes are left free for the length. */
export function sendInPlace(buffer, end) {
  buffer.writeUInt32LE(end - PREFIX, 0);
  for (let at = 0; at < end; ) at += writeSync(1, buffer, at, end - at);
}

export function send(...parts) {
  const message = Buffer.concat([Buffer.alloc(PREFIX), ...parts]);
  sendInPlace(message, message.length);
}

// Node writes a thread's output through the host's event loop, and a process's to a full pipe in the
// background. Either way a flood piles up in memory, and the last lines before a crash or a busy loop are lost.
// So in a guest each write is done before it returns.
import { writeSync } from 'node:fs';
import { setImmediate } from 'node:timers';
import { FLOOD, type GuestMessage, type StreamName, weightOf } from '../channel/protocol.js';

const pause = new Int32Array(new SharedArrayBuffer(4));

let weightThisTurn = 0;

export const descriptorOf = (stream: StreamName): number => (stream === 'stdout' ? 1 : 2);

export function writeFully(descriptor: number, bytes: Uint8Array): void {
  for (let written = 0; written < bytes.length;) {
    try {
      written += writeSync(descriptor, bytes, written);
    } catch (error) {
      // Whoever shares the descriptor may have made it non-blocking.
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
      Atomics.wait(pause, 0, 0, 1);
    }
  }
}

export function redirect(
  stream: StreamName,
  write: (bytes: Uint8Array) => void,
  post: (message: GuestMessage) => void,
): void {
  const target = process[stream];
  target._writev = undefined;
  target._write = (chunk: string | Uint8Array, encoding, done) => {
    try {
      const bytes = typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
      weigh(bytes, post);
      write(bytes);
    } catch (error) {
      return done(error as Error);
    }
    done();
  };
}

/** Tells the host when a flood begins and ends, for its heartbeat. */
function weigh(bytes: Uint8Array, post: (message: GuestMessage) => void): void {
  if (weightThisTurn > FLOOD) return;
  if (weightThisTurn === 0) {
    setImmediate(() => {
      if (weightThisTurn > FLOOD) post(['flooding', false]);
      weightThisTurn = 0;
    });
  }
  weightThisTurn += weightOf(bytes);
  if (weightThisTurn > FLOOD) post(['flooding', true]);
}

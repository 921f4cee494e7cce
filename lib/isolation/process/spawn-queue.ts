// To spawn a process or a thread blocks the event loop, and ever longer as those before it boot.
// So there is one spawn in each turn of the loop.
import { setImmediate } from 'node:timers';

/** Each returns whether it did spawn. */
const waiting = new Set<() => boolean>();
let isTurnUsed = false;

/** Calls `spawn` now or in a later turn, first come, first served. It returns false if it is no longer wanted. */
export function queueSpawn(spawn: () => boolean): void {
  waiting.add(spawn);
  if (!isTurnUsed) serve();
}

function serve(): void {
  isTurnUsed = waiting.size > 0;
  if (!isTurnUsed) return;
  setImmediate(serve);
  for (const spawn of waiting) {
    waiting.delete(spawn);
    if (spawn()) return;
  }
}

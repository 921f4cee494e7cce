import type { LoopLife } from './loop-life.js';

// Held weakly, so that a receiver which is dropped without a stop can still be collected.
const running = new Set<WeakRef<LoopLife>>();
const collected = new FinalizationRegistry<WeakRef<LoopLife>>((reference) => running.delete(reference));

export function noteRunning(loop: LoopLife): void {
  const reference = new WeakRef(loop);
  running.add(reference);
  collected.register(loop, reference);
  loop.onExit(() => running.delete(reference));
}

/** Every looper, receiver and cluster of this process, oldest first. One from `start` is in no tree. */
export function runningLoops(): LoopLife[] {
  return [...running].flatMap((reference) => reference.deref() ?? []);
}

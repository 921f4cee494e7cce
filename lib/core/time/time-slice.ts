// Work that feeds itself through promises (a crash loop, a flood of messages, a large pass) would starve
// timers and I/O. All such work shares one time slice for each turn of the event loop.
import { setImmediate } from 'node:timers';
import { bindContext } from '../context/async-context.js';
import { now } from './clock.js';

const SLICE_MS = 4;
// A fake clock stands still, so the slice is bounded in steps too.
const SLICE_STEPS = 10_000;
const STEPS_PER_CLOCK_READ = 64;

let sliceStart: number | undefined;
let steps = 0;
let smallSteps = 0;
let waiting: (() => void)[] = [];
let served = 0;

/** Whether this turn's slice is used up. Whoever is told so goes on through `nextSlice`. */
export function sliceIsSpent(time = now()): boolean {
  if (sliceStart === undefined) {
    sliceStart = time;
    steps = 0;
    setImmediate(beginSlice);
  }
  return time - sliceStart >= SLICE_MS || ++steps > SLICE_STEPS;
}

/** As `sliceIsSpent`, for steps so small that reading the clock for each would double their cost. */
export function sliceIsSpentRoughly(): boolean {
  smallSteps = (smallSteps + 1) % STEPS_PER_CLOCK_READ;
  return smallSteps === 0 && sliceIsSpent();
}

/** Runs `task` in a later turn, first come, first served. Only for use once the turn is spent. */
export function nextSlice(task: () => void): void {
  waiting.push(bindContext(task));
}

/** `nextSlice` as a promise. */
export function untilNextSlice(): Promise<void> {
  return new Promise(nextSlice);
}

function beginSlice(): void {
  sliceStart = undefined;
  while (served < waiting.length && !sliceIsSpent()) waiting[served++]!();
  if (served * 2 >= waiting.length) {
    waiting = waiting.slice(served);
    served = 0;
  }
}

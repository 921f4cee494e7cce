import { sliceIsSpent, untilNextSlice } from './time-slice.js';

/** Work that says, by `yield`, where it can be put down. */
export type Pausable<Result> = Generator<void, Result, void>;

/** How many small steps pausable work takes between one `yield` and the next. */
export const STRIDE = 256;

/** Runs pausable work to its end, and lets timers and I/O in between. */
export async function paced<Result>(work: Pausable<Result>, signal?: AbortSignal): Promise<Result> {
  for (let step = work.next(); ; step = work.next()) {
    if (step.done) return step.value;
    if (sliceIsSpent()) await untilNextSlice();
    if (signal?.aborted) work.throw(signal.reason);
  }
}

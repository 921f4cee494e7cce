import { Deferred } from '../promises.js';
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

/** Acts on each item in order, with at most `limit` in flight, while `goOn` says so. `act` must not reject. */
export async function forEachLimited<T>(
  items: readonly T[],
  limit: number,
  goOn: () => boolean,
  act: (item: T) => Promise<void>,
): Promise<void> {
  let inFlight = 0;
  let oneDone: Deferred<void> | undefined;
  const done = (): void => {
    inFlight--;
    oneDone?.resolve();
  };
  for (const item of items) {
    while (inFlight >= limit) await (oneDone = new Deferred()).promise;
    if (sliceIsSpent()) await untilNextSlice();
    if (!goOn()) break;
    inFlight++;
    void act(item).then(done);
  }
  while (inFlight > 0) await (oneDone = new Deferred()).promise;
}

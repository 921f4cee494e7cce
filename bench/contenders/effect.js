import { equal } from 'node:assert/strict';
import { Effect } from 'effect';
import { timeEach } from '../meters.js';

/** Child fibers that wait, and are interrupted when their parent ends. */
export async function task(count) {
  let stopped = 0;
  const wait = Effect.onInterrupt(Effect.never, () => Effect.sync(() => stopped++));
  const parent = Effect.gen(function* () {
    for (let n = 0; n < count; n++) yield* Effect.forkChild(wait, { startImmediately: true });
  });
  const time = await timeEach(count, () => Effect.runPromise(parent));
  equal(stopped, count);
  return { time };
}

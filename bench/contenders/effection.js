import { equal } from 'node:assert/strict';
import { run, sleep, spawn, suspend } from 'effection';
import { timeEach } from '../meters.js';

/** Child tasks that wait, and are halted when their parent ends. */
export async function task(count) {
  let stopped = 0;
  function* wait() {
    try {
      yield* suspend();
    } finally {
      stopped++;
    }
  }
  const time = await timeEach(count, () =>
    run(function* () {
      for (let n = 0; n < count; n++) yield* spawn(wait);
      yield* sleep(0);
    }),
  );
  equal(stopped, count);
  return { time };
}

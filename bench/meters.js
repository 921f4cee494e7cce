import { PerformanceObserver } from 'node:perf_hooks';

/** Microseconds that `work` takes for each of `count`. */
export async function timeEach(count, work) {
  const began = performance.now();
  await work();
  return ((performance.now() - began) * 1000) / count;
}

/** Bytes of live heap. */
export function heap() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

/** The longest time, in milliseconds, that the event loop is held during `work`, garbage collection aside. */
export async function longestHold(work) {
  const collections = [];
  const observer = new PerformanceObserver((list) => collections.push(...list.getEntries()));
  observer.observe({ entryTypes: ['gc'] });
  const turns = [performance.now()];
  let isOver = false;
  const working = work().finally(() => (isOver = true));
  do turns.push((await new Promise(setImmediate), performance.now()));
  while (!isOver);
  await working;
  await new Promise((resolve) => setTimeout(resolve, 20));
  observer.disconnect();

  const collecting = (from, to) =>
    collections.reduce(
      (sum, { startTime, duration }) => sum + (startTime >= from && startTime < to ? duration : 0),
      0,
    );
  return Math.max(...turns.slice(1).map((to, index) => to - turns[index] - collecting(turns[index], to)));
}

/** A list of fresh three-field entries. Every hundredth carries `revision`. */
export function entries(count, revision = 0) {
  const list = Array.from({ length: count }, (_, n) => ({
    name: `feed-${n}`,
    url: `http://localhost/${n}`,
    every: n % 100 === 0 ? 1000 + revision : 1000,
  }));
  // As a parser gives them: strings that were joined would be flattened inside the timing, and hide our share.
  return JSON.parse(JSON.stringify(list));
}

/** Distinct keys, flat as a parser gives them. */
export function keyNames(count) {
  return JSON.parse(JSON.stringify(Array.from({ length: count }, (_, n) => `room-${n}`)));
}

/** Resolves once `tick` has been called `count` times. */
export function countdown(count) {
  let tick;
  const done = new Promise((resolve) => (tick = () => void (--count === 0 && resolve())));
  return { tick, done };
}

/** Microseconds for each of `count` calls, with `width` in flight. `call(n)` must answer `n`. */
export function timeCalls(count, width, call) {
  let next = 0;
  const caller = async () => {
    for (let n = next++; n < count; n = next++) {
      if ((await call(n)) !== n) throw new Error(`Call ${n} got a wrong reply.`);
    }
  };
  return timeEach(count, () => Promise.all(Array.from({ length: width }, caller)));
}

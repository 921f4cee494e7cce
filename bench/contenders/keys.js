import { equal } from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { call, KeyedSupervisor, worker } from '../../dist/index.js';
import { heap, keyNames, timeEach } from '../meters.js';

const HOUR = 3_600_000;
const counter = { start: () => 0, handle: (self, { by }) => (self.state += by) };

const open = (idleTimeout) =>
  KeyedSupervisor.start({ name: 'counters', childSpec: (key) => worker(counter, [key]), idleTimeout });

const timeRound = (keys, expected) =>
  timeEach(keys.length, async () => {
    for (const key of keys) equal(await call(['counters', key], { by: 1 }), expected);
  });

export async function calls(count) {
  const [counters, keys] = [await open(HOUR), keyNames(count)];
  const before = heap();
  const first = await timeRound(keys, 1);
  const later = await timeRound(keys, 2);
  // Last, as the calls just after a forced collection are slower than any in use.
  const bytes = (heap() - before) / count;
  equal(counters.countChildren().active, count);
  await counters.stop();
  return { first, later, bytes };
}

/** The heap for each key, and how many timers are set, while all the keys are live. */
export async function live(count) {
  const { setTimeout, clearTimeout } = globalThis;
  const pending = new Set();
  globalThis.clearTimeout = (timer) => (pending.delete(timer), clearTimeout(timer));
  globalThis.setTimeout = (fire, ms) => {
    const timer = setTimeout(() => (pending.delete(timer), fire()), ms);
    pending.add(timer);
    return timer;
  };
  const [counters, keys] = [await open(HOUR), keyNames(count)];
  const before = heap();
  await timeRound(keys, 1);
  const result = { bytes: (heap() - before) / count, timers: pending.size };
  equal(counters.countChildren().active, keys.length);
  await counters.stop();
  Object.assign(globalThis, { setTimeout, clearTimeout });
  return result;
}

/** What the heap has gained once every key has stopped for being idle, while their supervisor runs on. */
export async function churn(count) {
  const counters = await open(1000);
  const before = heap();
  await timeRound(keyNames(count), 1);
  while (counters.countChildren().specs > 0) await delay(50);
  const kilobytes = (heap() - before) / 1000;
  await counters.stop();
  return { kilobytes };
}

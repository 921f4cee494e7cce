import { equal } from 'node:assert/strict';
import { entries, heap, timeEach } from '../meters.js';

/** The least that a pass can do: index the list in a Map, and compare the fields. */
export async function pass(count) {
  const [running, list] = [entries(count), entries(count)];
  // A name that is in use has been hashed before.
  equal(new Set(running.map(({ name }) => name)).size, count);
  heap();
  let unchanged = 0;
  const time = await timeEach(count, () => {
    const desired = new Map();
    for (const entry of list) desired.set(entry.name, entry);
    for (const { name, url, every } of running) {
      const entry = desired.get(name);
      if (entry.url === url && entry.every === every) unchanged++;
    }
  });
  equal(unchanged, count);
  return { time };
}

/** The least that any library can do for an async function: a promise for it to await, and a `then` on its end. */
export async function task(count) {
  let [stopped, ended] = [0, 0];
  const wait = async (self) => {
    await self.stopping;
    stopped++;
  };
  const start = () => {
    const self = { stopping: undefined, stop: undefined, exit: undefined };
    self.stopping = new Promise((resolve) => (self.stop = resolve));
    wait(self).then(
      () => (self.exit = ++ended),
      (error) => (self.exit = error),
    );
    return Promise.resolve(self);
  };
  const time = await timeEach(count, async () => {
    const selves = new Array(count);
    for (let n = 0; n < count; n++) selves[n] = await start();
    for (const self of selves) self.stop();
    await new Promise(setImmediate);
  });
  equal(stopped + ended, 2 * count);
  return { time };
}

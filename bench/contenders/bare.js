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

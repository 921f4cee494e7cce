import { suggest } from '../output/words.js';
import type { Worker } from './workers.js';

/** The workers in the order of the file, except that each comes after those it depends on. It notes what prevents that. */
export function inStartOrder(workers: Worker[]): Worker[] {
  const byName = new Map(workers.map((worker) => [worker.name, worker]));
  const placed = new Set<Worker>();
  for (const first of workers) {
    // A chain may be as long as the file, which is too deep for recursion.
    const chain = [{ worker: first, next: 0 }];
    while (chain.length > 0) {
      const step = chain.at(-1)!;
      const name = placed.has(step.worker) ? undefined : step.worker.dependsOn[step.next++];
      if (name === undefined) {
        placed.add(chain.pop()!.worker);
        continue;
      }
      const location = step.worker.locationOf('dependsOn');
      const worker = byName.get(name);
      const from = chain.findIndex((each) => each.worker === worker);
      if (worker === undefined) {
        location.fault(`there is no worker ${JSON.stringify(name)}. ${suggest(name, [...byName.keys()])}`);
      } else if (from >= 0) {
        const circle = [...chain.slice(from).map((each) => each.worker.name), name];
        location.fault(`it goes in a circle, so none could start: ${circle.join(' needs ')}.`);
      } else {
        chain.push({ worker, next: 0 });
      }
    }
  }
  return [...placed];
}

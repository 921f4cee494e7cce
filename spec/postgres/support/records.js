import { expect } from 'chai';

export const names = (count, stem = 'name') => Array.from({ length: count }, (_, i) => `${stem}${i}`);

/**
 * Replays the children's own records, `{ event, host, name, token }`, in the order that they were made. It fails if
 * a name ever ran twice or its token fell, and returns the latest start of each name that still runs.
 * A record `{ event: 'gone', host }` says that all of a host's children ended with it.
 */
export function replay(records) {
  const running = new Map();
  const latest = new Map();
  for (const record of records) {
    const { event, host, name, token } = record;
    if (event === 'start') {
      if (running.has(name))
        expect.fail(`${name} started on ${host} while it ran on ${running.get(name).host}`);
      const before = latest.get(name);
      if (before) expect(token, `the token of ${name}`).to.be.at.least(before.token + (before.host !== host));
      running.set(name, record);
      latest.set(name, record);
    } else if (event === 'stop' && running.get(name)?.host === host) {
      running.delete(name);
    } else if (event === 'gone') {
      for (const start of running.values()) if (start.host === host) running.delete(start.name);
    }
  }
  return running;
}

/** How many children run on each host, as `{ a: 3, b: 2 }`. */
export function loadsOf(records) {
  const loads = {};
  for (const { host } of replay(records).values()) loads[host] = (loads[host] ?? 0) + 1;
  return loads;
}

/** Whether `count` children run, as evenly as can be, on just these hosts. */
export function isSpread(records, count, hosts) {
  const loads = loadsOf(records);
  const each = hosts.map((host) => loads[host] ?? 0);
  const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
  return (
    sum(each) === count && sum(Object.values(loads)) === count && Math.max(...each) - Math.min(...each) <= 1
  );
}

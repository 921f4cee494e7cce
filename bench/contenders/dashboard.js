import { equal, ok } from 'node:assert/strict';
import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { json } from 'node:stream/consumers';
import { DynamicSupervisor, Receiver, worker } from '../../dist/index.js';
import { dashboardHandler } from '../../dist/observe/dashboard/index.js';
import { countdown, entries, heap, longestHold, timeEach } from '../meters.js';

const boom = new Error('boom');
const crash = () => {
  throw boom;
};

/** A populator's pool, with a page that asks for one snapshot after another and never waits. */
export async function hold(count) {
  const supervisor = await DynamicSupervisor.start({ logger: false });
  const server = createServer(dashboardHandler(supervisor)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const list = entries(count);
  const childSpec = () => worker({ handle: crash }, { backoff: { min: 600_000, max: 600_000 } });
  const receiver = await Receiver.start({ supervisor, desiredChildren: () => list, childSpec });
  await receiver.populate();
  const pids = supervisor.whichChildren().map(({ pid }) => pid);

  let bytes = 0;
  const snapshot = async (view = {}) => {
    const url = `http://127.0.0.1:${server.address().port}/?snapshot=${JSON.stringify(view)}`;
    const taken = await json((await once(get(url), 'response'))[0]);
    bytes = Math.max(bytes, Buffer.byteLength(JSON.stringify(taken)));
    return taken;
  };
  const holdOf = (view, check) =>
    longestHold(async () => {
      for (let round = 0; round < 3; round++) check(await snapshot(view));
    });

  const rest = await holdOf({}, ({ totals }) => equal(totals.running, count));
  const search = await holdOf({ search: `feed-${count - 1}` }, ({ matches }) => equal(matches, 1));
  const storm = await longestHold(async () => {
    const watching = (async () => {
      while ((await snapshot()).totals.failedEntries < count);
    })();
    // Some in each turn, as one loop over them all would be the longest hold itself.
    for (let from = 0; from < count; from += 250) {
      for (const pid of pids.slice(from, from + 250)) pid.send('crash');
      await new Promise(setImmediate);
    }
    await watching;
  });
  const down = await holdOf({}, ({ totals }) => equal(totals.troubled, count));
  server.close();
  await receiver.stop();
  await supervisor.stop();
  return { rest, search, storm, down, bytes };
}

/** Starts the children. Resolves to a function that times the crash and restart of some of them. */
async function fragileChildren(supervisor, count) {
  let onStart;
  const [fragile, pids] = [{ start: () => onStart?.(), handle: crash }, []];
  for (let n = 0; n < count; n++) pids.push(await supervisor.startChild(worker(fragile, [n])));
  return async (from, to) => {
    const some = pids.slice(from, to);
    const { tick, done } = countdown(some.length);
    onStart = tick;
    const time = await timeEach(some.length, () => (some.forEach((pid) => pid.send('crash')), done));
    ok(some.every((pid) => !pid.alive));
    return time;
  };
}

/**
 * Two supervisors, of which one has a dashboard, take turns to restart 250 children, and each gives its median.
 * One whole run differs from the next by far more than the dashboard costs.
 */
export async function restart(count) {
  const start = () => DynamicSupervisor.start({ maxRestarts: count, logger: false });
  const supervisors = [await start(), await start()];
  dashboardHandler(supervisors[1]);
  const sides = [];
  for (const one of supervisors) sides.push({ time: await fragileChildren(one, count), times: [] });
  heap();
  for (let from = 0; from < count; from += 250) {
    for (const { time, times } of from % 500 === 0 ? sides : sides.toReversed()) {
      await new Promise(setImmediate);
      times.push(await time(from, from + 250));
    }
  }
  for (const supervisor of supervisors) await supervisor.stop();
  const [plain, watched] = sides.map(({ times }) => times.sort((a, b) => a - b)[times.length >> 1]);
  return { plain, watched };
}

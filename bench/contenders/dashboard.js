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
    // A thousand in each turn, as one loop over them all would be the longest hold itself.
    for (let from = 0; from < count; from += 1000) {
      for (const pid of pids.slice(from, from + 1000)) pid.send('crash');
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

async function crashAll(count, isWatched) {
  const { tick, done } = countdown(2 * count);
  const supervisor = await DynamicSupervisor.start({ maxRestarts: count, logger: false });
  if (isWatched) dashboardHandler(supervisor);
  const [fragile, pids] = [{ start: tick, handle: crash }, []];
  for (let n = 0; n < count; n++) pids.push(await supervisor.startChild(worker(fragile, [n])));
  heap();
  const time = await timeEach(count, () => (pids.forEach((pid) => pid.send('crash')), done));
  ok(pids.every((pid) => !pid.alive));
  await supervisor.stop();
  return time;
}

/** The two take turns in one process, and each gives its median, since they differ by less than two runs do. */
export async function restart(count) {
  const [plain, watched] = [[], []];
  for (let round = 0; round < 5; round++) {
    for (const times of round % 2 === 0 ? [plain, watched] : [watched, plain])
      times.push(await crashAll(count, times === watched));
  }
  const median = (times) => times.sort((a, b) => a - b)[2];
  return { plain: median(plain), watched: median(watched) };
}

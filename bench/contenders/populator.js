import { deepEqual, equal } from 'node:assert/strict';
import {
  Agent,
  broadcast,
  DynamicSupervisor,
  PartitionSupervisor,
  Populator,
  Supervisor,
  whereis,
  worker,
} from '../../dist/index.js';
import { countdown, entries, heap, longestHold, timeCalls, timeEach } from '../meters.js';

const echo = { handle: (self, message) => message };
const boom = new Error('boom');

async function fill(supervisor, count, behaviour) {
  const pids = new Array(count);
  for (let n = 0; n < count; n++) pids[n] = await supervisor.startChild(worker(behaviour, [n]));
  equal(supervisor.countChildren().active, count);
  return pids;
}

async function startAndStop(supervisor, count, start) {
  let pids;
  const starting = await timeEach(count, async () => (pids = await start()));
  const stopping = await timeEach(count, () => supervisor.stop());
  equal(pids.filter((pid) => !pid.alive).length, count);
  return { start: starting, stop: stopping, time: starting + stopping };
}

export async function idle(count) {
  const supervisor = await DynamicSupervisor.start();
  return startAndStop(supervisor, count, () => fill(supervisor, count, echo));
}

export async function partitions(count) {
  const supervisor = await PartitionSupervisor.start({ partitions: 8 });
  return startAndStop(supervisor, count, async () => {
    const pids = new Array(count);
    for (let n = 0; n < count; n++) pids[n] = await supervisor.startChild(n, worker(echo, [n]));
    return pids;
  });
}

export async function memory(count) {
  const supervisor = await DynamicSupervisor.start();
  const before = heap();
  for (let n = 0; n < count; n++) await supervisor.startChild(worker(echo, [n]));
  const bytes = (heap() - before) / count;
  equal(supervisor.countChildren().active, count);
  await supervisor.stop();
  return { bytes };
}

export async function task(count) {
  let stopped = 0;
  const supervisor = await DynamicSupervisor.start();
  const wait = async (self) => {
    await self.stopping;
    stopped++;
  };
  const result = await startAndStop(supervisor, count, () => fill(supervisor, count, wait));
  equal(stopped, count);
  return result;
}

async function crashAll(count, logger) {
  const { tick, done } = countdown(2 * count);
  const supervisor = await DynamicSupervisor.start({ maxRestarts: count, logger });
  const fragile = {
    start: tick,
    handle() {
      throw boom;
    },
  };
  const pids = await fill(supervisor, count, fragile);
  const time = await timeEach(count, () => (pids.forEach((pid) => pid.send('crash')), done));
  deepEqual([pids.some((pid) => pid.alive), supervisor.countChildren().active], [false, count]);
  await supervisor.stop();
  return time;
}

export async function restart(count) {
  return { time: await crashAll(count, false) };
}

export async function storm(count) {
  let [lines, reports] = [0, 0];
  await crashAll(count, { error: ({ repeats = 1 }) => (lines++, (reports += repeats)) });
  await new Promise(setImmediate);
  equal(reports, count);
  return { lines };
}

export async function call(count) {
  const supervisor = await DynamicSupervisor.start();
  const pid = await supervisor.startChild(worker(echo));
  const time = await timeCalls(count, 1, (n) => pid.call(n));
  await supervisor.stop();
  return { time };
}

export async function agent(count) {
  const counter = await Agent.start(() => 0);
  const time = await timeEach(count, async () => {
    for (let n = 0; n < count; n++) await counter.update((value) => value + 1);
  });
  equal(await counter.get(), count);
  await counter.stop();
  return { time };
}

const passWith = (supervisor, list, more) =>
  Populator.run({
    supervisor,
    desiredChildren: () => list,
    childSpec: (entry) => worker(echo, [entry]),
    ...more,
  });

export async function pass(count) {
  const supervisor = await DynamicSupervisor.start();
  const timePass = async (revision, field, expected) => {
    const list = entries(count, revision);
    heap();
    let report;
    const time = await timeEach(count, async () => (report = await passWith(supervisor, list)));
    equal(report[field].length ?? report[field], expected);
    return time;
  };
  const fill = await timePass(0, 'started', count);
  const time = await timePass(0, 'unchanged', count);
  const changed = await timePass(1, 'replaced', Math.ceil(count / 100));
  await supervisor.stop();
  return { fill, time, changed };
}

/** What a pass that fills a pool is set against: the same children, started by name in a loop. */
export async function named(count) {
  const [supervisor, list] = [await DynamicSupervisor.start(), entries(count)];
  heap();
  const time = await timeEach(count, async () => {
    for (const entry of list)
      await supervisor.startChild(worker(echo, [entry], { id: entry.name, name: entry.name }));
  });
  equal(supervisor.countChildren().active, count);
  await supervisor.stop();
  return { time };
}

export async function drop(count) {
  const timeDrop = async (more) => {
    const [supervisor, list] = [await DynamicSupervisor.start(), entries(count)];
    await passWith(supervisor, list);
    const time = await timeEach(count, async () =>
      equal((await passWith(supervisor, [], more)).stopped.length, count),
    );
    await supervisor.stop();
    return time;
  };
  return {
    time: await timeDrop(),
    ordered: await timeDrop({ stopOrder: ({ name }) => name.slice(5) % 100 }),
  };
}

export async function hold(count) {
  const [supervisor, list] = [await DynamicSupervisor.start(), entries(count)];
  const fill = await longestHold(async () => equal((await passWith(supervisor, list)).started.length, count));
  const empty = await longestHold(async () => equal((await passWith(supervisor, [])).stopped.length, count));
  await supervisor.stop();
  return { fill, empty };
}

/** Queries and removals under a Supervisor of this size. The same number of children are asked for at any size. */
export async function queries(count) {
  const [rounds, sample] = [200, Math.min(count, 500)];
  const specFor = (n) => worker(echo, { name: `child-${n}` });
  const supervisor = await Supervisor.start(Array.from({ length: count }, (_, n) => specFor(n)));
  const picks = Array.from({ length: sample }, (_, n) => Math.floor((n * count) / sample));
  const names = picks.map((n) => `child-${n}`);
  const totals = { countChildren: 0, whereis: 0, terminateChild: 0, deleteChild: 0 };
  const add = async (what, work) => (totals[what] += await timeEach(sample * rounds, work));
  for (let round = 0; round < rounds; round++) {
    await add('countChildren', () => names.forEach(() => equal(supervisor.countChildren().active, count)));
    await add('whereis', () => names.forEach((name) => equal(whereis(name).alive, true)));
    for (const verb of ['terminateChild', 'deleteChild']) {
      await add(verb, async () => {
        for (const name of names) await supervisor[verb](name);
      });
    }
    equal(supervisor.countChildren().specs, count - sample);
    for (const n of picks) await supervisor.startChild(specFor(n));
  }
  await supervisor.stop();
  return totals;
}

/** A group of this size. The same number of members join and leave at any size. */
export async function groups(count) {
  const [supervisor, selves, sample] = [await DynamicSupervisor.start(), [], 1000];
  const { tick, done } = countdown(2 * count);
  const start = (self) => void (self.join('all'), selves.length < sample && selves.push(self));
  await fill(supervisor, count, { start, handle: tick });
  // The first message makes each mailbox.
  equal(broadcast('all', 0), count);
  await new Promise((resolve) => setTimeout(resolve, count / 200));
  const time = await timeEach(count, () => (equal(broadcast('all', 0), count), done));
  const rejoin = await timeEach(selves.length * 200, () => {
    for (let round = 0; round < 200; round++)
      for (const self of selves) (self.leave('all'), self.join('all'));
  });
  await supervisor.stop();
  return { time, rejoin };
}

/** A call to a child, and the await of a plain async function in code that belongs to no child. */
async function timeAwaits(count, catchStrayErrors) {
  const supervisor = await DynamicSupervisor.start({ catchStrayErrors });
  const pid = await supervisor.startChild(worker(echo));
  const time = await timeCalls(count, 1, (n) => pid.call(n));
  const awaits = await timeCalls(count, 1, async (n) => n);
  await supervisor.stop();
  return { time, awaits };
}

export const strays = (count) => timeAwaits(count, true);
export const noStrays = (count) => timeAwaits(count, false);

// Prints, for each kind of cycle, how many bytes 100,000 of them leave on the heap. It needs --expose-gc.
import { EventEmitter } from 'node:events';
import {
  Agent,
  call,
  DynamicSupervisor,
  KeyedSupervisor,
  Populator,
  Registry,
  Supervisor,
  worker,
} from 'populator';

const echo = { handle: (self, message) => message };
const options = { logger: false, maxRestarts: 1e9, maxSeconds: 0.001 };
const [dynamic, fixed] = [await DynamicSupervisor.start(options), await Supervisor.start([], options)];
const registry = new Registry();
const holder = await dynamic.startChild(worker({ handle: async () => {} }, { name: 'taken' }));
registry.register('taken', holder);
await fixed.startChild(Agent.spec(() => 0, { id: 'phoenix' }));
let linker;
await dynamic.startChild(worker({ start: (self) => void (linker = self) }));
const refused = (error) => error.code === 'NAME_TAKEN' || Promise.reject(error);
const { signal } = new AbortController();
const rooms = await KeyedSupervisor.start({
  childSpec: (key) => worker({ start: (self) => void self.join(key), ...echo }, { name: key }),
  idleTimeout: 0,
  maxChildren: 100,
});
const boom = new Error('boom');
const failures = [
  { start: () => Promise.reject(boom) },
  { handle: () => Promise.reject(boom) },
  // Its cleanup outlasts it.
  { handle: (self) => (self.defer(async () => {}), void self.pid.kill()) },
];
const failing = await KeyedSupervisor.start({
  childSpec: (key) => worker(failures[key % failures.length], { backoff: { max: 0 } }),
  logger: false,
});

const cycles = {
  'dynamic start and stop': async (n) => {
    const pid = await dynamic.startChild(worker((self) => self.sleep(1e6), { name: `child ${n}` }));
    await dynamic.terminateChild(pid);
  },
  'static start and stop': async (n) => {
    await fixed.startChild(worker(echo, { id: n, name: `child ${n}` }));
    await fixed.terminateChild(n);
    await fixed.deleteChild(n);
  },
  'supervisor start and stop': async () => (await Supervisor.start([worker(echo)])).stop(),
  restart: async () => {
    await fixed.whichChildren()[0].pid?.kill();
    await new Promise(setImmediate);
  },
  'call, race and a cleanup taken back': () =>
    linker.race(holder.call(0, { signal })).then(linker.defer(() => {})),
  link: async (n) => (linker.link(new EventEmitter()), n % 2000 === 0 && collect()),
  'refused name': () => fixed.startChild(worker(echo, { name: 'taken' })).catch(refused),
  'refused registration': () => (async () => registry.register('taken', dynamic))().catch(refused),
  'register and unregister': (n) => (
    registry.register(`name ${n}`, holder),
    registry.unregister(`name ${n}`)
  ),
  'a key that goes idle or makes room': (n) => call([rooms, `room ${n}`], 0, { signal }),
  'a key that fails': (n) => call([failing, String(n)], 0).catch(() => {}),
  pass: (n) =>
    Populator.run({ supervisor: fixed, desiredChildren: () => [n], childSpec: () => worker(echo) }),
};

/** Finalizers run in a task after a collection, and what they let go of needs another. */
async function collect() {
  for (let round = 0; round < 3; round++) {
    await new Promise((resolve) => setTimeout(resolve, 5));
    globalThis.gc();
  }
}

async function heapAfter(cycle, from, count) {
  for (let n = from; n < from + count; n++) await cycle(n);
  await collect();
  return process.memoryUsage().heapUsed;
}

const growth = {};
for (const [name, cycle] of Object.entries(cycles)) {
  const warm = await heapAfter(cycle, 0, 2000);
  const half = await heapAfter(cycle, 2000, 50_000);
  const whole = await heapAfter(cycle, 52_000, 50_000);
  // A leak grows in both halves. Compiled code and its feedback, some 100 kB that come when V8 sees fit, do not.
  growth[name] = 2 * Math.min(half - warm, whole - half);
}
console.log(JSON.stringify(growth));

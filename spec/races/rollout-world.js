// A pool under a looper, random things to do to the two, and books on what the populator did to the children.
import fc from 'fast-check';
import { DynamicSupervisor, Looper, PartitionSupervisor, Registry, Supervisor, worker } from 'populator';

const of = (...choices) => fc.constantFrom(...choices);
const MIN_UPTIME = 20;
/** A version is a number if it works, and else says how it fails. */
const BAD = ['fails', 'fails slowly', 'dies soon', 'is sick'];
const isGood = (version) => typeof version === 'number';

const action = fc.oneof(
  {
    weight: 5,
    arbitrary: fc.record({ op: of('edit'), group: of('a', 'b', 'both'), version: of(1, 2, 3, ...BAD) }),
  },
  { weight: 1, arbitrary: fc.record({ op: of('scale'), count: of(1, 3, 5) }) },
  { weight: 2, arbitrary: fc.record({ op: of('undo') }) },
  {
    weight: 5,
    arbitrary: fc.record({
      op: of(
        'outage',
        'outage',
        'break source',
        'pause',
        'resize',
        'kill pool',
        'kill looper',
        'restart',
        'crash',
        'terminate',
      ),
    }),
  },
);

export const rolloutScenario = fc.record({
  pool: of('static', 'dynamic', 'partitioned'),
  strategy: of('one_for_one', 'rest_for_one'),
  hasGroups: fc.boolean(),
  maxUnavailable: of(1, 1, 2),
  maxWait: of(undefined, 10),
  overlap: of(false, false, true),
  isNested: of(false, false, true),
  backoff: of(false, { min: 50 }),
  delay: of(0, 4),
  steps: fc.array(fc.record({ action, pick: fc.nat(100), then: of(0, 0, 3, 15, 40, 200, 1500) }), {
    minLength: 3,
    maxLength: 20,
    size: 'max',
  }),
});

export class RolloutWorld {
  registry = new Registry();
  promises = [];
  /** Each time that the populator broke a rule, in words. */
  violations = [];
  /** The versions of the groups, and the size of each. */
  wanted = { a: 1, b: 1, count: 3 };
  faults = { outage: false, 'break source': false, pause: false };
  takedowns = 0;
  #scenario;
  #history = [];
  #lives = new Set();
  #takenDown = new Set();
  /** The names that have run a good version for long, and were neither dropped nor crashed since. */
  #proven = new Set();
  /** What the source gave last. */
  #lastRead;
  /** The names that were taken down for a bad version, since the list last changed or anything else happened. */
  #triedOn = new Set();
  #restartsInFlight = 0;
  #pausedLooper;

  constructor(scenario) {
    this.#scenario = scenario;
  }

  async start() {
    const { pool, strategy, hasGroups, maxUnavailable, maxWait } = this.#scenario;
    const options = { name: 'pool', maxRestarts: Infinity };
    const pools = {
      static: () => Supervisor.spec([], options),
      dynamic: () => DynamicSupervisor.spec(options),
      partitioned: () => PartitionSupervisor.spec({ ...options, partitions: 2 }),
    };
    const looper = Looper.spec({
      name: 'looper',
      supervisor: 'pool',
      desiredChildren: () => this.#read(),
      childSpec: (entry) => this.#spec(entry),
      group: hasGroups ? ({ name }) => name[0] : undefined,
      minUptime: MIN_UPTIME,
      maxUnavailable,
      maxStartWait: maxWait,
      maxStopWait: maxWait,
      step: 200_000,
    });
    const { registry } = this;
    this.root = await Supervisor.start([pools[pool](), looper], {
      strategy,
      maxRestarts: Infinity,
      registry,
      logger: false,
    });
  }

  get list() {
    const { count, ...versions } = this.wanted;
    return Object.entries(versions).flatMap(([group, version]) =>
      Array.from({ length: count }, (_, n) => ({ name: group + n, version })),
    );
  }

  /** As `['a0 v1']`. */
  get running() {
    return [...this.#lives]
      .filter(({ isReady }) => isReady)
      .map(({ name, version }) => `${name} v${version}`);
  }

  /** The names that ought to be on a good version, whatever the list says, but are not. */
  get lost() {
    const isServed = (name) => [...this.#lives].some((life) => life.name === name && isGood(life.version));
    return [...this.#proven].filter((name) => !isServed(name));
  }

  markProven() {
    for (const { name } of this.#lives) this.#proven.add(name);
  }

  do({ op, group, version, count }, pick) {
    const [pool, looper] = ['pool', 'looper'].map((name) => this.registry.whereis(name));
    const life = [...this.#lives][pick % this.#lives.size];
    const edit = (change) => {
      this.#history.push(this.wanted);
      this.wanted = { ...this.wanted, ...change };
    };
    const spare = (lives) => {
      for (const each of lives) each.isExcused = true;
    };
    const actions = {
      edit: () => edit(group === 'both' ? { a: version, b: version } : { [group]: version }),
      scale: () => edit({ count }),
      undo: () => void (this.wanted = this.#history.pop() ?? this.wanted),
      resize: () => (spare(this.#lives), this.#takenDown.clear(), pool?.resize?.(1 + (pick % 3))),
      'kill pool': () => (spare(this.#lives), this.#takenDown.clear(), pool?.kill()),
      'kill looper': () => looper?.kill(),
      restart: () =>
        looper && (this.#restartsInFlight++, looper.restart().finally(() => this.#restartsInFlight--)),
      crash: () => life && (this.#proven.delete(life.name), life.self.crash(new Error('boom'))),
      terminate: () =>
        life &&
        (spare([...this.#lives].filter(({ name }) => name === life.name)), pool?.terminateChild(life.name)),
    };
    if (['resize', 'kill pool', 'crash', 'terminate'].includes(op)) this.#triedOn.clear();
    this.#track(op in this.faults ? this.set(op, !this.faults[op]) : actions[op]());
    this.#track(pick % 2 === 0 ? looper?.populate() : looper?.send('populate'));
  }

  async set(fault, isOn) {
    this.faults[fault] = isOn;
    if (fault !== 'pause') return;
    const looper = this.registry.whereis('looper');
    this.#pausedLooper = undefined;
    await looper?.agent.update((old) => ({ ...old, stationary: isOn }));
    if (isOn && this.faults.pause) this.#pausedLooper = looper;
  }

  #track(promise) {
    if (!(promise instanceof Promise)) return;
    const tracked = { isSettled: false };
    this.promises.push(tracked);
    promise.catch((error) => (tracked.error = error)).finally(() => (tracked.isSettled = true));
  }

  #read() {
    if (this.faults['break source']) throw new Error('no list');
    const { list } = this;
    if (this.#lastRead !== this.wanted) this.#triedOn.clear();
    this.#lastRead = this.wanted;
    const isDropped = (name) => !list.some((entry) => entry.name === name);
    for (const life of this.#lives) life.isExcused ||= isDropped(life.name);
    for (const names of [this.#proven, this.#takenDown])
      for (const name of names) if (isDropped(name)) names.delete(name);
    return list;
  }

  #spec({ name, version }) {
    const { overlap, isNested, backoff, delay } = this.#scenario;
    if (version !== this.#lastRead[name[0]])
      this.violations.push(`${name} got v${version} from an older list`);
    if (this.#pausedLooper?.alive && this.#isReady(name))
      this.violations.push(`${name} was replaced in a pause`);
    const start = async (self) => {
      const life = { name, version, self, isReady: false, isExcused: false };
      this.#lives.add(life);
      self.defer(() => this.#lives.delete(life));
      if (delay > 0 || version === 'fails slowly') await self.sleep(version === 'fails slowly' ? 30 : delay);
      if (this.faults.outage || /^fails/.test(version)) throw new Error('no start');
      life.isReady = true;
      if (isGood(version)) this.#takenDown.delete(name);
      self.defer(() => this.#onStop(life, delay));
    };
    const run = (self) =>
      version === 'dies soon'
        ? self.sleep(MIN_UPTIME / 4).then(() => Promise.reject(new Error('boom')))
        : self.stopping;
    // Without a delay, a version that never starts would be restarted in a loop that lets no fake time pass.
    const options = {
      overlap,
      backoff: backoff || { min: 1, max: 30_000 },
      health: version === 'is sick' && { check: () => false, interval: 15, failures: 2 },
    };
    if (!isNested) return worker({ start, run }, options);
    return Supervisor.spec([worker({ start, run })], { ...options, maxRestarts: 0 });
  }

  #isReady(name) {
    return [...this.#lives].some((life) => life.name === name && life.isReady);
  }

  #onTakedown(name) {
    const { hasGroups, maxUnavailable, overlap } = this.#scenario;
    const limit = (names, what) => {
      const peers = [...names.add(name)].filter((other) => !hasGroups || other[0] === name[0]);
      if (peers.length > maxUnavailable) this.violations.push(`${peers.join(' and ')} ${what}`);
    };
    this.takedowns++;
    limit(this.#takenDown, 'were down at once');
    if (overlap) this.violations.push(`${name} was down in spite of overlap`);
    if (hasGroups && !isGood(this.#lastRead[name[0]]) && this.#restartsInFlight === 0)
      limit(this.#triedOn, 'were given the same bad version');
  }

  async #onStop(life, delay) {
    const { name, version, self, isExcused } = life;
    life.isReady = false;
    const isOwnDoing = isGood(version) && !isExcused && this.#proven.has(name) && !this.isEnding;
    if (isOwnDoing && !this.#isReady(name)) this.#onTakedown(name);
    if (delay > 0)
      await Promise.race([new Promise((resolve) => setTimeout(resolve, delay * 3)), self.pid.exited]);
  }
}

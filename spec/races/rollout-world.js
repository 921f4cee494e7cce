// A pool under a looper or receiver, and books on what the populator did to the children.
import {
  DynamicSupervisor,
  Looper,
  PartitionSupervisor,
  Receiver,
  Registry,
  Supervisor,
  worker,
} from 'populator';

const MIN_UPTIME = 20;
const isGood = (version) => typeof version === 'number';

export class RolloutWorld {
  registry = new Registry();
  promises = [];
  /** Each time that the populator broke a rule, in words. */
  violations = [];
  /** The versions of the groups, and the size of each. */
  wanted = { a: 1, b: 1, count: 3, shift: 0 };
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
  #wasRestarted = false;
  /** A move to another partition can fail, and leave a child that runs as listed. */
  #wasResized = false;
  #pausedLooper;
  /** Each update of the settings brings a new `childSpec`. The source tells which is in force. */
  #newestSettings = 0;
  #readSettings = 0;
  /** The highest `maxUnavailable` since all children were last up. */
  #mostDown;
  #hasMovedPorts = false;

  constructor(scenario) {
    this.#scenario = scenario;
    this.#mostDown = scenario.maxUnavailable;
  }

  async start() {
    const { kind, pool, strategy } = this.#scenario;
    const options = { name: 'pool', maxRestarts: Infinity };
    const pools = {
      static: () => Supervisor.spec([], options),
      dynamic: () => DynamicSupervisor.spec(options),
      partitioned: () => PartitionSupervisor.spec({ ...options, partitions: 2 }),
    };
    const settings = { name: 'looper', ...this.#settings() };
    const looper = kind === 'Looper' ? Looper.spec({ ...settings, step: 200_000 }) : Receiver.spec(settings);
    const { registry } = this;
    this.root = await Supervisor.start([pools[pool](), looper], {
      strategy,
      maxRestarts: Infinity,
      registry,
      logger: false,
    });
    this.looper.send('populate');
  }

  get looper() {
    return this.registry.whereis('looper');
  }

  get list() {
    const { count, shift, ...versions } = this.wanted;
    const portOf = (slot) =>
      ({ own: (slot + shift) % 10, shared: Math.floor((slot - (slot % 5) + shift) / 5) % 2 })[
        this.#scenario.ports
      ];
    return Object.entries(versions).flatMap(([group, version], index) =>
      Array.from({ length: count }, (_, n) => ({ name: group + n, version, port: portOf(index * 5 + n) })),
    );
  }

  /** What `Populator.plan` needs in order to foretell the next pass. */
  async planSettings() {
    const { step, ...settings } = await this.looper.agent.get();
    return { ...settings, registry: this.registry, desiredChildren: () => this.list, timeout: step };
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
    // A child that has given up its port to one that was accepted has no old version to go back to.
    return this.#hasMovedPorts ? [] : [...this.#proven].filter((name) => !isServed(name));
  }

  /** Notes where `status()` and `describe()` differ from what really runs. */
  checkStatus() {
    for (const { name, state } of this.looper?.status() ?? []) {
      const { listed, current, waitingFor } = this.looper.describe(name);
      const ready = [...this.#lives].filter((life) => life.name === name && life.isReady);
      const runs = (entry) =>
        ready.some(({ version, port }) => version === entry?.version && port === entry.port);
      // A nested supervisor is still up while its crashed child cleans up.
      if (state === 'running' && !this.#scenario.isNested && !(runs(listed) && runs(current)))
        this.violations.push(`${name} is said to be running, and is not`);
      if (['failed', 'finished'].includes(state) && runs(listed) && runs(current) && !this.#wasResized)
        this.violations.push(`${name} runs as listed, and is said to have ${state}`);
      if (waitingFor !== undefined && (state === 'running' || waitingFor.name === name))
        this.violations.push(`${name} is ${state}, and is said to wait for ${waitingFor.name}`);
    }
  }

  markProven() {
    for (const { name } of this.#lives) this.#proven.add(name);
  }

  do({ op, group, version, count, shift, settings }, pick) {
    const [pool, looper] = ['pool', 'looper'].map((name) => this.registry.whereis(name));
    const life = [...this.#lives][pick % this.#lives.size];
    const edit = (change) => {
      this.#history.push(this.wanted);
      this.wanted = { ...this.wanted, ...change };
    };
    const spare = (lives) => {
      for (const each of lives) each.isExcused = each.wasHit = true;
    };
    const actions = {
      edit: () => edit(group === 'both' ? { a: version, b: version } : { [group]: version }),
      scale: () => edit({ count }),
      shift: () => {
        this.#hasMovedPorts ||= this.#scenario.ports !== undefined && shift !== this.wanted.shift;
        edit({ shift });
      },
      undo: () => void (this.wanted = this.#history.pop() ?? this.wanted),
      'undo in a pause': async () => {
        await this.set('pause', true);
        actions.undo();
        await this.set('pause', false);
      },
      update: () => {
        const { desiredChildren, childSpec } = this.#settings(++this.#newestSettings);
        this.#mostDown = Math.max(
          this.#mostDown,
          settings.maxUnavailable === 1
            ? 1
            : this.#scenario.hasGroups || settings.maxUnavailable === 2
              ? 2
              : 4,
        );
        return looper?.agent.update((old) => ({ ...old, ...settings, desiredChildren, childSpec }));
      },
      resize: () => (spare(this.#lives), this.#takenDown.clear(), pool?.resize?.(1 + (pick % 3))),
      'kill pool': () => (spare(this.#lives), this.#takenDown.clear(), pool?.kill()),
      'kill looper': () => looper?.kill(),
      restart: (options) => looper && ((this.#wasRestarted = true), looper.restart(undefined, options)),
      'restart one by one': () => actions.restart({ latest: true, concurrency: 1 }),
      crash: () =>
        life && (this.#proven.delete(life.name), (life.wasHit = true), life.self.crash(new Error('boom'))),
      terminate: () =>
        life &&
        (spare([...this.#lives].filter(({ name }) => name === life.name)), pool?.terminateChild(life.name)),
    };
    this.#wasResized ||= op === 'resize';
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

  #settings(number = 0) {
    const { hasGroups, maxUnavailable, maxWait, ports, hasBlockers, hasStopOrder } = this.#scenario;
    const resourcesOf = ({ name, port }) => [ports === 'own' ? port : { name: port, sharedAs: name[0] }];
    // The first of b needs a, and each further one needs the one before it.
    const blockerOf = ({ name }) => (name === 'b0' ? 'a0' : name[0] === 'b' ? `b${name[1] - 1}` : undefined);
    return {
      supervisor: 'pool',
      desiredChildren: () => ((this.#readSettings = number), this.#read()),
      childSpec: (entry) => this.#spec(entry, number),
      group: hasGroups ? ({ name }) => name[0] : undefined,
      resources: ports && resourcesOf,
      blockedBy: hasBlockers
        ? (entry) => (this.#isReady(blockerOf(entry)) ? undefined : blockerOf(entry))
        : undefined,
      stopOrder: hasStopOrder ? ({ name }) => Number(name[1]) : undefined,
      minUptime: MIN_UPTIME,
      maxUnavailable,
      maxStartWait: maxWait,
      maxStopWait: maxWait,
    };
  }

  #read() {
    if (this.faults['break source']) throw new Error('no list');
    const { list } = this;
    if (this.#lastRead !== this.wanted) this.#triedOn.clear();
    this.#lastRead = this.wanted;
    const isDropped = (name) => !list.some((entry) => entry.name === name);
    for (const life of this.#lives) {
      life.isExcused ||= isDropped(life.name);
      life.droppedBy = isDropped(life.name) ? (life.droppedBy ?? this.wanted) : undefined;
    }
    for (const names of [this.#proven, this.#takenDown])
      for (const name of names) if (isDropped(name)) names.delete(name);
    return list;
  }

  #spec({ name, version, port }, settings) {
    const { overlap, isNested, backoff, delay, ports } = this.#scenario;
    if (settings < this.#readSettings) this.violations.push(`${name} got its spec from older settings`);
    if (version !== this.#lastRead[name[0]])
      this.violations.push(`${name} got v${version} from an older list`);
    if (this.#pausedLooper?.alive && this.#isReady(name))
      this.violations.push(`${name} was replaced in a pause`);
    const start = async (self) => {
      const life = { name, version, port, self, isReady: false, isExcused: false };
      const isInTheWay = (other) =>
        other.port === port && other.self.pid.alive && (ports === 'own' || other.name[0] !== name[0]);
      const holder = ports && [...this.#lives].find(isInTheWay);
      if (holder) this.violations.push(`${name} started on the port of ${holder.name}`);
      this.#lives.add(life);
      self.defer(() => this.#lives.delete(life));
      if (delay > 0 || version === 'fails slowly') await self.sleep(version === 'fails slowly' ? 30 : delay);
      // A start that fails after maxStartWait counts as a crash, and a crash loop is nothing to go back to.
      if (this.faults.outage && delay > this.#scenario.maxWait) this.#proven.delete(name);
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
    const { hasGroups, overlap, ports } = this.#scenario;
    // All who share a port have to leave it before others can have it.
    const most = this.#mostDown + (!this.#hasMovedPorts ? 0 : ports === 'own' ? 1 : Infinity);
    const limit = (names, what) => {
      const peers = [...names.add(name)].filter((other) => !hasGroups || other[0] === name[0]);
      if (peers.length > most) this.violations.push(`${peers.join(' and ')} ${what}`);
    };
    this.takedowns++;
    limit(this.#takenDown, 'were down at once');
    if (overlap && ports !== 'own' && !this.#hasMovedPorts)
      this.violations.push(`${name} was down in spite of overlap`);
    if (hasGroups && !isGood(this.#lastRead[name[0]]) && !this.#wasRestarted && !this.#hasMovedPorts)
      limit(this.#triedOn, 'were given the same bad version');
  }

  async #onStop(life, delay) {
    const { name, version, self, isExcused } = life;
    life.isReady = false;
    const isEarlier = (other) =>
      other.droppedBy === life.droppedBy && other.name[1] < name[1] && other.self.pid.alive;
    const isOrdered = this.#scenario.hasStopOrder && life.droppedBy && isGood(version) && !life.wasHit;
    // An old version that ran beside its replacement is not stopped for being dropped.
    const earlier = isOrdered && !this.isEnding && !this.#isReady(name) && [...this.#lives].find(isEarlier);
    if (earlier) this.violations.push(`${name} stopped before ${earlier.name}`);
    const isOwnDoing = isGood(version) && !isExcused && this.#proven.has(name) && !this.isEnding;
    if (isOwnDoing && !this.#isReady(name)) this.#onTakedown(name);
    if (delay > 0) await Promise.race([new Promise((resolve) => setTimeout(resolve, 12)), self.pid.exited]);
  }
}

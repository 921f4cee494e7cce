// Runs a KeyedSupervisor under a parent, does a scenario's steps, and keeps its own books on the lives and messages.
import { ignore, KeyedSupervisor, Registry, Supervisor, worker } from 'populator';
import { watch } from '../support/waiting.js';

export const BACKOFF = 10;
const START_TIMEOUT = 200;

const delay = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const fail = () => Promise.reject(new Error('planned'));

export const STARTS = {
  sync: () => {},
  async: async () => {},
  slow: () => delay(30),
  fails: fail,
  failsLate: () => delay(30).then(fail),
  declines: () => ignore,
  tooSlow: () => delay(START_TIMEOUT + 50),
};

export const SAVES = {
  sync: () => {},
  async: async () => {},
  slow: () => delay(30),
  fails: fail,
  outlasts: (shutdown) => delay(Number.isFinite(shutdown) ? shutdown + 50 : 50),
};

export const FATES = {
  answer: () => {},
  async: async () => {},
  slow: () => delay(30),
  long: () => delay(300),
  heed: ({ signal }) =>
    Promise.race([delay(300), new Promise((resolve) => signal.addEventListener('abort', resolve))]),
  keep({ life }) {
    const release = life.self.keepAlive();
    life.keepAlives++;
    void delay(150).then(() => (life.keepAlives--, (life.usedAt = Date.now()), release()));
  },
  forward: ({ world, key }) => void world.submit('send', key === 'a' ? 'b' : 'a', 'answer'),
  exit: ({ life }) => ((life.wasTold = true), life.self.exit()),
  crash: fail,
  crashLater: ({ life }) => void Promise.resolve().then(() => life.self.crash(new Error('planned'))),
};

export class KeyWorld {
  registry = new Registry();
  lives = [];
  messages = [];
  /** For each life of the supervisor that a step has ended: when that was asked for, and how. */
  endings = new Map();
  /** What was seen to be wrong as it happened. */
  faults = [];
  isCalm = false;
  #plan;
  #sender;

  /** `sender` is an AsyncLocalStorage. */
  constructor(plan, sender) {
    this.#plan = plan;
    this.#sender = sender;
  }

  get supervisor() {
    return this.registry.whereis('rooms');
  }

  async open() {
    const { idleTimeout, maxChildren, child } = this.#plan;
    const behaviour = {
      start: (self, key) => this.#start(self, key),
      run: (self) => ((this.#lifeOf(self).wasReady = true), self.stopping),
      handle: (self, message, { signal }) => this.#handle(this.#lifeOf(self), message, signal),
    };
    const backoff = { min: BACKOFF, max: 4 * BACKOFF, jitter: 0 };
    const childSpec = (key) => worker(behaviour, [key], { ...child, backoff, startTimeout: START_TIMEOUT });
    const rooms = KeyedSupervisor.spec({ name: 'rooms', childSpec, idleTimeout, maxChildren });
    const options = { registry: this.registry, logger: false, maxRestarts: 1000 };
    this.root = await this.#sender.run('tree', () => Supervisor.start([rooms], options));
    this.root.on('exit', ({ id, pid }) =>
      this.#expect(id !== 'rooms' || this.endings.has(pid), 'it gave up'),
    );
  }

  do({ action, key, fate, pick }) {
    const life = this.lives.findLast((one) => one.key === key && one.self.pid.alive);
    if (['send', 'call', 'callPid', 'waitFor'].includes(action))
      return this.submit(action, key, fate, pick % 4 === 0 ? pick * 5 : Infinity);
    if (action === 'abort') return this.messages.at(-1 - (pick % 4))?.controller.abort();
    if (action === 'restart') return this.end(pick % 3 === 0 ? 'kill' : 'stop', this.supervisor);
    if (life === undefined) return;
    life.wasTold = true;
    if (action === 'terminate') watch(life.supervisor.terminateChild(key));
    else if (action === 'crash') life.self.crash(new Error('planned'));
    else void life.self.pid[action]();
  }

  /** Stops or kills the supervisor, or the root above it. */
  end(how, pid) {
    const { supervisor } = this;
    if (supervisor !== undefined && !this.endings.has(supervisor)) {
      const ending = { began: Date.now(), firstRefused: this.messages.length };
      this.endings.set(supervisor, ending);
      void supervisor.exited.then(() => (ending.took = Date.now() - ending.began));
    }
    if (supervisor !== undefined && how === 'kill') this.endings.get(supervisor).wasKilled = true;
    return pid && watch(pid[how]());
  }

  submit(verb, key, fate, timeout = Infinity) {
    const { supervisor, registry } = this;
    // `waitFor` waits for the supervisor too, which may never come back.
    if (supervisor === undefined) timeout = Math.min(timeout, 1000);
    const [number, controller] = [this.messages.length, new AbortController()];
    const message = { number, verb, key, fate, timeout, controller, supervisor };
    message.waitingBefore = this.#waitingFor(key).length;
    this.messages.push(message);
    for (const life of this.lives) if (life.self.pid.alive) life.lastSent = number;
    const [address, options] = [['rooms', key], { timeout, signal: controller.signal }];
    const pid = verb === 'callPid' && this.lives.findLast((life) => life.key === key)?.self;
    this.#sender.run(number, () => {
      if (verb === 'send') this.#send(address, message);
      else if (verb === 'waitFor') message.outcome = watch(registry.waitFor(address, { timeout }));
      else if (pid && pid.stopReason === undefined) message.outcome = watch(pid.pid.call(message, options));
      else message.outcome = watch(registry.call(address, message, options));
    });
    return message;
  }

  #send(address, message) {
    try {
      message.wasRefused = !this.registry.send(address, message);
    } catch (error) {
      message.wasRefused = true;
      message.error = error;
    }
  }

  /** The messages that may still wait. It errs on the side of too many, as it hears late of those that fail. */
  #waitingFor(key) {
    return this.messages.filter(
      (one) =>
        one.key === key && !one.life && !one.wasRefused && (one.outcome?.state ?? 'pending') === 'pending',
    );
  }

  #lifeOf(self) {
    return this.lives.findLast((life) => life.self === self);
  }

  #expect(isSo, fault) {
    if (!isSo) this.faults.push(fault);
  }

  #start(self, key) {
    const { starts, saves, maxChildren, child } = this.#plan;
    const scripted = (script) => (this.isCalm ? 'sync' : script[this.lives.length % script.length]);
    const [start, save] = [STARTS[scripted(starts)], SAVES[scripted(saves)]];
    const last = this.lives.findLast((life) => life.key === key);
    const living = this.lives.filter((life) => life.self.pid.alive);
    this.#expect(!last?.self.pid.alive, `${key} has two lives`);
    this.#expect(last === undefined || last.hasSaved, `${key} starts before its save is over`);
    this.#expect(living.length < maxChildren, `${key} is one more than maxChildren`);
    this.#expect(this.#waitingFor(key).length > 0, `${key} starts with no message`);
    this.#expect(this.#sender.getStore() === 'tree', `${key} starts in a sender's context`);

    const life = {
      key,
      self,
      last,
      supervisor: this.supervisor,
      began: Date.now(),
      keepAlives: 0,
      atWork: 0,
    };
    life.lastSent = this.messages.length - 1;
    life.lastBegun = this.messages.findLast((one) => one.key === key && one.life)?.number ?? -1;
    this.lives.push(life);
    void self.pid.exited.then((exit) => Object.assign(life, { exit, ended: Date.now() }));
    self.signal.addEventListener('abort', () => this.#onStop(life));
    self.defer(() => {
      const saved = () => void (life.hasSaved = true);
      return save(child.shutdown)?.finally(saved) ?? saved();
    });
    return start();
  }

  #onStop(life) {
    const { key, self, wasReady, wasTold, supervisor } = life;
    if (!wasReady || wasTold || self.stopReason === 'crashed' || this.endings.has(supervisor)) return;
    const { idleTimeout, maxChildren } = this.#plan;
    life.wasIdle = true;
    this.#expect(life.atWork + life.keepAlives === 0, `${key} is stopped while in use`);
    const rested = Date.now() - (life.usedAt ?? life.began);
    life.wasEvicted = rested < idleTimeout;
    this.#expect(!life.wasEvicted || maxChildren < Infinity, `${key} is stopped after only ${rested} ms`);
  }

  #handle(life, message, signal) {
    const { number, key, fate } = message;
    const overtook = this.messages.some((one) => one.key === key && one.life && one.number >= number);
    this.#expect(!overtook, `message ${number} is handled twice, or out of order`);
    this.#expect(
      key === life.key && life.atWork === 0,
      `message ${number} goes to the wrong child, or a busy one`,
    );
    this.#expect(!message.wasRefused, `message ${number} is handled though it was refused`);
    this.#expect(message.outcome?.state !== 'rejected', `message ${number} is handled though it has failed`);
    this.#expect(this.#sender.getStore() === number, `message ${number} is not in its sender's context`);
    message.life = life;
    message.sentBeforeBegun = this.messages.length;
    life.atWork++;
    const done = () => (life.atWork--, (life.usedAt = Date.now()), number);
    return (
      FATES[fate]({ life, key, signal, world: this })
        ?.finally(done)
        .then(() => number) ?? done()
    );
  }
}

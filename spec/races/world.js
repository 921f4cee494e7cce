// Builds a scenario's tree, does its steps, and keeps its own books on what the children did.
import { EventEmitter } from 'node:events';
import {
  DynamicSupervisor,
  ignore,
  Looper,
  PartitionSupervisor,
  Populator,
  Registry,
  Supervisor,
  worker,
} from 'populator';
import { never, watch } from '../support/waiting.js';

const SLOW_MS = 12;

export class World {
  registry = new Registry();
  emitter = new EventEmitter().setMaxListeners(0);
  /** Each promise that the API gave. */
  promises = [];
  /** Every life: `{ name, pid, self, version, work }`, where `work` counts the callbacks under way. */
  lives = [];
  /** Lives that were still at work when another of the same id began. */
  overlapped = [];
  abandoned = new Set();
  /** Entries for which a pass asked for a spec, or which it stopped, though they ran as listed. */
  disturbed = [];
  isCalm = false;

  #scenario;
  #serial = 0;
  #specs = new Map();
  #scripts = new Map();
  #timers = new Map();
  #sourceFault;
  #wasResized = false;

  constructor(scenario) {
    this.#scenario = scenario;
    this.list = scenario.list;
    const { children, strategy } = scenario;
    const looper = Looper.spec({ ...this.#settings(), name: 'looper', step: 60_000 });
    const specs = [this.#poolSpec(), ...children.map((node) => this.#spec(node)), looper];
    const options = { name: 'root', strategy, maxRestarts: 300, registry: this.registry, logger: false };
    this.#track(Supervisor.start(specs, options));
    this.root = this.registry.whereis('root');
    this.root?.on('abandon', ({ pid }) => this.abandoned.add(pid));
  }

  do({ op, child, list }, pick) {
    const choose = (choices) => choices[pick % choices.length];
    const named = this.registry.registered().map((name) => this.registry.whereis(name));
    const others = named.filter((pid) => pid !== this.root);
    const self = choose(this.lives.filter(({ pid }) => pid.alive))?.self;
    const supervisor = choose(others.filter((pid) => pid.whichChildren));
    const id = choose(supervisor?.whichChildren() ?? [])?.id ?? 'absent';
    const actions = {
      crash: () => self?.crash(new Error('boom')),
      exit: () => self?.exit(),
      call: () => self?.pid.call('hello', { timeout: 20 }),
      stop: () => choose(others)?.stop(),
      kill: () => choose(others)?.kill(),
      terminateChild: () => supervisor?.terminateChild(id),
      restartChild: () => supervisor?.restartChild(id),
      deleteChild: () => supervisor?.deleteChild(id),
      startAgain: () =>
        this.#specs.has(id) && supervisor.name !== 'pool' && supervisor.startChild(this.#specs.get(id)),
      startChild: () => supervisor?.name !== 'pool' && supervisor?.startChild(this.#spec(child)),
      edit: () => ((this.list = list), this.registry.whereis('looper')?.populate()),
      pass: () => Populator.run({ ...this.#settings(), registry: this.registry }),
      resize: () => ((this.#wasResized = true), this.registry.whereis('pool')?.resize?.(1 + (pick % 3))),
      'break source': () => void (this.#sourceFault = () => Promise.reject(new Error('no list'))),
      'hang source': () => void (this.#sourceFault = never),
    };
    this.#track(actions[op]());
  }

  end(how) {
    return this.#track(this.root?.[how]() ?? Promise.resolve());
  }

  /** Ends the children's own slow work now, so that any timer that is left is the library's. */
  hurry() {
    for (const [timer, done] of this.#timers) {
      clearTimeout(timer);
      done();
    }
  }

  /** What runs in the pool, as `['p1 v2']`. */
  poolContents() {
    const rows = this.registry.whereis('pool').whichChildren();
    const versionOf = (pid) => this.lives.find((life) => life.pid === pid)?.version;
    return rows.map(({ id, pid, status }) => `${id} ${status === 'running' ? `v${versionOf(pid)}` : status}`);
  }

  #track(promise) {
    if (promise instanceof Promise) return this.promises[this.promises.push(watch(promise)) - 1];
  }

  #poolSpec() {
    const { kind, strategy, maxRestarts } = this.#scenario.pool;
    if (kind === 'static') return Supervisor.spec([], { name: 'pool', strategy, maxRestarts });
    if (kind === 'dynamic') return DynamicSupervisor.spec({ name: 'pool', maxRestarts });
    return PartitionSupervisor.spec({ name: 'pool', partitions: 2, maxRestarts });
  }

  #settings() {
    const { poolScripts, poolBackoff: backoff, minUptime } = this.#scenario;
    const desiredChildren = () => {
      const fault = this.isCalm ? undefined : this.#sourceFault;
      this.#sourceFault = undefined;
      return fault?.() ?? structuredClone(this.list);
    };
    const childSpec = ({ name, version }) => {
      const pid = this.registry.whereis(name);
      const life = this.lives.find((life) => life.pid === pid);
      const runsAsListed = life?.version === version && !life.self.signal.aborted;
      if (runsAsListed && !this.#wasResized) this.disturbed.push(name);
      const behaviour = this.#behaviour(name, poolScripts[name[1] - 1], version);
      return worker(behaviour, { shutdown: 30, startTimeout: 40, backoff });
    };
    return { supervisor: 'pool', desiredChildren, childSpec, minUptime, timeout: 50, maxUnavailable: 2 };
  }

  #spec({ kind, options, children, script }) {
    const name = `${kind}${++this.#serial}`;
    let spec;
    if (kind === 'worker') spec = worker(this.#behaviour(name, script), { name, ...options });
    else if (kind === 'dynamic') spec = DynamicSupervisor.spec({ name, ...options });
    else
      spec = Supervisor.spec(
        children.map((child) => this.#spec(child)),
        { name, ...options },
      );
    this.#specs.set(name, spec);
    return spec;
  }

  #behaviour(name, script, version) {
    if (!this.#scripts.has(name)) this.#scripts.set(name, structuredClone(script));
    const next = (what) => (this.isCalm ? undefined : this.#scripts.get(name)[what].shift()) ?? 'ok';
    const start = (self) => {
      this.overlapped.push(...this.lives.filter((life) => life.name === name && life.work > 0));
      const life = { name, pid: self.pid, self, version, work: 1 };
      this.lives.push(life);
      self.link(this.emitter);
      self.defer(() => {
        life.work--;
        return this.#work(life, next('stops'));
      });
      return this.#work(life, next('starts'));
    };
    return {
      start,
      run: (self) => (self.state === 'crash' ? Promise.reject(new Error('boom')) : self.stopping),
      handle: () => this.#slowly(),
    };
  }

  #work(life, how) {
    if (how === 'fail') throw new Error('boom');
    if (how === 'ok' || how === 'crash') return how;
    if (how === 'ignore') return ignore;
    life.work++;
    const waits = { hang: never, 'until stop': () => life.self.stopping };
    return (waits[how]?.() ?? this.#slowly()).then(() => {
      life.work--;
      if (how === 'slow fail') throw new Error('boom');
    });
  }

  #slowly() {
    return new Promise((resolve) => {
      const done = () => resolve(this.#timers.delete(timer));
      const timer = setTimeout(done, SLOW_MS);
      this.#timers.set(timer, done);
    });
  }
}

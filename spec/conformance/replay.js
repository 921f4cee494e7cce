// Plays a scenario that was recorded from OTP through the public API, and checks every step against the record.
import { expect } from 'chai';
import { DynamicSupervisor, ignore, PopulatorError, Registry, Supervisor, worker } from 'populator';
import { quiet } from '../support/waiting.js';

export function parseScenarios(text) {
  return text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
}

/** With `slow`, every start and stop takes a turn of the event loop, so that the engine's async paths are used. */
export async function replay({ number, root, steps }, { slow }) {
  const stage = new Stage(root, slow);
  try {
    for (const [index, step] of steps.entries()) {
      const result = await stage.perform(step).catch(codeOf);
      await quiet();
      const seen = { result, events: stage.takeEvents(), tree: stage.tree() };
      const recorded = { result: step.result, events: step.events, tree: step.tree };
      expect(seen, `scenario ${number}, step ${index} (${step.op})`).to.deep.equal(recorded);
    }
  } finally {
    await stage.registry.whereis(root.id)?.kill();
  }
}

function codeOf(error) {
  if (error instanceof PopulatorError) return error.code;
  throw error;
}

const nextTurn = () => new Promise(setImmediate);
const resultOf = (pid) => (pid === undefined ? 'ignored' : 'ok');

class Stage {
  registry = new Registry();
  #root;
  #slow;
  #events = [];
  #startCounts = new Map();
  #selves = new Map();
  #leaving = new WeakSet();

  constructor(root, slow) {
    this.#root = root;
    this.#slow = slow;
  }

  async perform({ op, id, reason, child, supervisor }) {
    const parent = this.registry.whereis(supervisor ?? this.#root.id);
    if (op === 'startChild') return resultOf(await parent.startChild(this.#spec(child)));
    if (op === 'restartChild') return resultOf(await parent.restartChild(id));
    if (op === 'boot') await this.#boot();
    else if (op === 'exit') await this.#exit(this.#selves.get(id), reason);
    else if (op === 'stop') await parent.stop();
    else await parent[op](id);
    return 'ok';
  }

  takeEvents() {
    const events = this.#events.splice(0);
    if (this.#root.kind !== 'dynamic') return events;
    const isStop = (event) => event.startsWith('stop');
    return [...events.filter((event) => !isStop(event)), ...events.filter(isStop).sort()];
  }

  tree() {
    const tree = {};
    for (const name of this.registry.registered()) {
      const pid = this.registry.whereis(name);
      const children = pid.whichChildren?.().map(({ id, status }) => `${status} ${id}`);
      if (children) tree[name] = pid instanceof DynamicSupervisor ? children.sort() : children;
    }
    return tree;
  }

  #boot() {
    const root = this.#root;
    const options = { ...this.#limits(root), registry: this.registry, logger: false };
    return root.kind === 'dynamic'
      ? DynamicSupervisor.start(options)
      : Supervisor.start(this.#specs(root), options);
  }

  #exit(self, reason) {
    this.#leaving.add(self);
    if (reason === 'killed') self.pid.kill();
    else if (reason === 'crashed') self.crash(new Error('boom'));
    else self.exit(reason);
    return self.pid.exited;
  }

  #limits({ id, kind, strategy, autoShutdown, maxRestarts, maxChildren }) {
    const own = kind === 'dynamic' ? { maxChildren } : { strategy, autoShutdown };
    return { name: id, maxRestarts, maxSeconds: 3600, ...own };
  }

  #specs({ children }) {
    return children.map((child) => this.#spec(child));
  }

  #spec(node) {
    const options = { name: node.id, restart: node.restart, significant: node.significant };
    if (node.kind === 'static')
      return Supervisor.spec(this.#specs(node), { ...this.#limits(node), ...options });
    return worker({ start: (self) => this.#after(() => this.#start(self, node)) }, options);
  }

  #start(self, { id, starts }) {
    const count = this.#startCounts.get(id) ?? 0;
    this.#startCounts.set(id, count + 1);
    const outcome = starts[count] ?? 'ok';
    this.#events.push(`${outcome} ${id}`);
    if (outcome === 'fail') throw new Error('boom');
    if (outcome === 'ignore') return ignore;
    this.#selves.set(id, self);
    self.defer(() => this.#leaving.has(self) || this.#after(() => this.#events.push(`stop ${id}`)));
  }

  #after(action) {
    return this.#slow ? nextTurn().then(action) : action();
  }
}

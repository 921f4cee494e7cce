import type { Pid } from '../../core/child/pid.js';
import type { Spec } from '../../core/child/spec.js';
import { Deferred } from '../../core/promises.js';
import { invalid } from '../../core/validation/rules.js';
import { idOf } from './boot.js';
import type { Child } from './child.js';
import type { Engine } from './engine.js';
import { restartChild, startSpec } from './operations.js';

/** The child is between lives. It is wrapped, as the wait must not hold the supervisor's turn. */
class NotYet {
  readonly child: Child;
  readonly isFirstStart: boolean;
  readonly change: Promise<void>;

  constructor(child: Child) {
    this.child = child;
    this.isFirstStart = child.state === 'retrying';
    this.change = child.parent.table.nextChange(child);
  }
}

type Step = Pid | undefined | NotYet;

type Caller = Deferred<Pid | undefined>;

/** For each supervisor and id, the callers that wait for the child, in the order in which they asked. */
const waiting = new WeakMap<Engine, Map<string, Set<Caller>>>();

/**
 * Resolves to the running child with the spec's id or name, and starts it if there is none. May throw.
 * No caller gets the child before an earlier one, so the messages that they send to it keep their order.
 */
export function ensureChild(engine: Engine, spec: Spec): Promise<Pid | undefined> {
  const id = idOf(spec, engine.settings.isDynamic);
  if (id === undefined) throw invalid('ensureChild', 'the spec needs an id or a name, to find the child by.');
  const find = (): Child | undefined =>
    engine.table.withId(id) ?? (spec.name === undefined ? undefined : engine.table.knownAs(spec.name));
  const byId = waiting.get(engine) ?? waiting.set(engine, new Map()).get(engine)!;
  const running = runningPid(find());
  if (running !== undefined && !byId.has(id)) return Promise.resolve(running);

  const caller: Caller = new Deferred();
  const callers = (byId.get(id) ?? byId.set(id, new Set()).get(id)!).add(caller);
  const leave = (one: Caller): Caller => {
    if (callers.delete(one) && callers.size === 0) byId.delete(id);
    return one;
  };
  const answer = (pid: Pid | undefined): void => {
    for (const earlier of callers) {
      if (pid === undefined || !callers.has(caller)) break;
      leave(earlier).resolve(pid);
    }
    leave(caller).resolve(pid);
  };
  const ask = async (): Promise<Pid | undefined> => {
    while (callers.has(caller)) {
      const step = runningPid(find()) ?? (await engine.inTurn(() => nextStep(engine, spec, find())));
      if (!(step instanceof NotYet)) return step;
      await step.change;
      // The last try may have failed at once. That is the result for all who waited for it.
      if (step.isFirstStart && step.child.state === 'gone') return step.child.life!.startResult();
    }
    return undefined;
  };
  ask().then(answer, (error) => leave(caller).reject(error));
  return caller.promise;
}

function runningPid(child: Child | undefined): Pid | undefined {
  const isUp = child?.state === 'running' && child.life!.phase === 'running' && child.parent.isOpen;
  return isUp ? child.life!.pid : undefined;
}

function nextStep(engine: Engine, spec: Spec, child: Child | undefined): Step | Promise<Step> {
  if (!engine.isOpen) throw engine.notAlive();
  if (child === undefined) return startSpec(engine, spec);
  if (child.state === 'stopped') return restartChild(engine, child.id);
  if (child.state !== 'adding' && child.state !== 'reviving') return runningPid(child) ?? new NotYet(child);
  // Another caller is starting the child, and both get the result of that one start.
  const life = child.life!;
  return life.started.then(() => (child.state === 'retrying' ? new NotYet(child) : life.startResult()));
}

// What callers ask of a supervisor. Each runs inside `engine.inTurn`, and is synchronous where it can be.
import type { Life } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import type { Spec } from '../../core/child/spec.js';
import { type ErrorCode, PopulatorError } from '../../core/errors.js';
import { doNothing } from '../../core/promises.js';
import { within } from '../../core/time/clock.js';
import { show } from '../../text/describe.js';
import { idOf } from './boot.js';
import { Child, type ChildState } from './child.js';
import type { Engine } from './engine.js';
import { retriesFirstStart, startWithRetries } from './first-start.js';
import { awaitsRestart } from './restarts.js';

export type Started = Pid | undefined | Promise<Pid | undefined>;

/** A start that is cut short has failed, and keeps nothing. */
const NOT_KEPT: ReadonlySet<ChildState> = new Set(['adding', 'overlapping', 'dismissing']);

export function startSpec(engine: Engine, spec: Spec): Started {
  const child = new Child(engine, spec, spec.args, idOf(spec, engine.settings.isDynamic), spec.name);
  return addChild(child, retriesFirstStart(child) ? launchWithRetries : launchAdded);
}

function launchAdded(child: Child): Started {
  return resultOf(child.parent.launch(child, 'adding'));
}

function launchWithRetries(child: Child): Started {
  return startWithRetries(child, 'adding').then(resultOf);
}

/** Gives a new child its place, once any namesake that is stopping has left it, and then has it launched. */
export function addChild<T>(child: Child, launch: (child: Child) => T | Promise<T>): T | Promise<T> {
  const { parent: engine, knownId, name } = child;
  const { table, settings } = engine;
  if (!engine.isOpen) throw engine.notAlive();
  engine.checkSpec('startChild', child.spec);

  const twin = knownId === undefined ? undefined : table.withId(knownId);
  if (twin !== undefined) return afterStop(twin, () => addChild(child, launch)) ?? refuseTwin(twin);
  // The registry has no holder while a namesake waits for its restart, but the name is not free.
  const namesake = name === undefined ? undefined : table.knownAs(name);
  if (namesake?.name !== undefined && namesake.status === 'restarting') {
    throw refusal('NAME_TAKEN', namesake, `has the name ${show(name)}`);
  }
  if (table.children.size >= settings.maxChildren) {
    const message = `${show(engine.owner.id)} is full: maxChildren is ${settings.maxChildren}.`;
    throw new PopulatorError('MAX_CHILDREN', message);
  }

  table.add(child);
  return launch(child);
}

/** After `maxWait`, a start that is under way counts as done, and its failure is dealt with as that of a restart. */
export function startWithin(child: Child, maxWait: number): Started {
  const started = addChild(child, launchAdded);
  // Where children depend on each other, nothing may overtake a start.
  const isBounded = maxWait < Infinity && child.parent.settings.strategy === 'one_for_one';
  if (!isBounded || !(started instanceof Promise)) return started;
  return within(maxWait, started).then(() => {
    if (child.state !== 'adding') return started;
    child.become(child.spec.restart === 'temporary' ? 'running' : 'relaunching');
    return child.life!.pid;
  });
}

export function terminateChild(engine: Engine, address: unknown): Promise<void> | void {
  return stopChild(findChild(engine, address), 'terminating');
}

/** Stops a child, and calls off any restart that it waits for. `dismissing` also forgets its spec. */
export function stopChild(child: Child, state: 'terminating' | 'dismissing'): Promise<void> | void {
  const { parent: engine, liveLife: life } = child;
  child.controller?.onStopRequest?.(child);
  if (life === undefined) {
    const heldOthersUp = awaitsRestart(child);
    const wasBeingAdded = child.state === 'retrying' && engine.phase !== 'starting';
    if (state === 'terminating' && !wasBeingAdded) engine.retire(child);
    else engine.forget(child);
    if (heldOthersUp) engine.restarts.releaseHeld();
    return;
  }
  child.become(NOT_KEPT.has(child.state) ? 'dismissing' : state);
  life.stop();
  if (life.alive) return life.exited.then(doNothing);
}

export function restartChild(engine: Engine, address: unknown): Started {
  const child = findChild(engine, address);
  const later = afterStop(child, () => restartChild(engine, address));
  if (later !== undefined) return later;
  checkIsStopped(child, 'restart');
  child.backoff = undefined;
  return resultOf(engine.launch(child, 'reviving'));
}

export function deleteChild(engine: Engine, address: unknown): Promise<void> | void {
  const child = findChild(engine, address);
  const later = afterStop(child, () => deleteChild(engine, address));
  if (later !== undefined) return later;
  checkIsStopped(child, 'delete');
  engine.forget(child);
}

function findChild(engine: Engine, address: unknown): Child {
  if (!engine.isOpen) throw engine.notAlive();
  const child = engine.table.find(address);
  if (child === undefined) throw notFound(engine, address);
  return child;
}

export function notFound(engine: Engine, address: unknown): PopulatorError {
  return new PopulatorError('NOT_FOUND', `${show(engine.owner.id)} has no child ${show(address)}.`);
}

/** Operations on one child keep their order: an operation that finds it stopping is tried again after the stop. */
function afterStop<T>(child: Child, retry: () => T | PromiseLike<T>): Promise<T> | undefined {
  return child.life?.phase === 'stopping' ? child.life.exited.then(retry) : undefined;
}

function resultOf(life: Life): Started {
  return life.isUndecided ? life.started.then(() => life.startResult()) : life.startResult();
}

function refuseTwin(twin: Child): never {
  if (twin.liveLife !== undefined) throw refusal('ALREADY_STARTED', twin, 'is running already');
  throw refusal('ALREADY_PRESENT', twin, `is there already, ${twin.status}`);
}

function checkIsStopped(child: Child, verb: string): void {
  const { status } = child;
  if (status === 'stopped') return;
  const code = status === 'restarting' ? 'RESTARTING' : 'ALREADY_STARTED';
  throw refusal(code, child, `is ${status}. Terminate it before you ${verb} it`);
}

function refusal(code: ErrorCode, child: Child, why: string): PopulatorError {
  const { id, parent, liveLife } = child;
  const message = `${show(id)} under ${show(parent.owner.id)} ${why}.`;
  return new PopulatorError(code, message, { id, pid: liveLife?.pid });
}

// The difference between the list and the children. It reads both, and changes neither.
import { doNothing, isThenable } from '../../core/promises.js';
import { type Pausable, STRIDE } from '../../core/time/pacing.js';
import { invalid } from '../../core/validation/rules.js';
import type { Child } from '../../supervisor/engine/child.js';
import { Engine } from '../../supervisor/engine/engine.js';
import type { AnySettings } from '../populator-settings.js';
import { callbackFailed, listRefused } from '../refusal.js';
import type { Desired } from './desired.js';
import { nameOf, originOf, type PoolView } from './pool-view.js';
import { matches } from './version.js';

export interface Changes {
  readonly stop: Child[];
  readonly replace: Child[];
  readonly restart: Child[];
  readonly start: string[];
  /** Children that stay as they are, and whose version is to be noted. */
  readonly adopt: Child[];
  unchanged: number;
  /** How many children this populator owns. It is counted only where there are some to stop. */
  owned: number;
}

export function noChanges(): Changes {
  return { stop: [], replace: [], restart: [], start: [], adopt: [], unchanged: 0, owned: 0 };
}

/** A promise would be taken for the answer, and its rejection would end the process. */
export function notAsync<T>(callback: string, result: T): T {
  if (!isThenable(result)) return result;
  result.then(undefined, doNothing);
  throw invalid(
    callback,
    'it must not be async. Do the waiting in desiredChildren, or in the start of the child.',
  );
}

export function versionOf(entry: unknown, { version }: AnySettings): unknown {
  return version === undefined ? entry : notAsync('version', version(entry));
}

export function* diff(desired: Desired, pool: PoolView, settings: AnySettings): Pausable<Changes> {
  const changes = noChanges();
  let steps = 0;
  for (const [name, entry] of desired) {
    const child = pool.find(name);
    const isChanged = isOutdated(child, name, entry, settings);
    if (child === undefined || child.spec.kind.isPopulator) changes.start.push(name);
    else classify(changes, child, isChanged || pool.isMisplaced(child), settings);
    if (++steps % STRIDE === 0) yield;
  }

  // Where every child is on the list, which is the usual case, there is no surplus to look for.
  if (desired.size - changes.start.length === pool.size) return changes;
  for (const child of pool.children().reverse()) {
    if (isOwned(child, settings)) {
      changes.owned++;
      if (!desired.has(nameOf(child))) changes.stop.push(child);
    }
    if (++steps % STRIDE === 0) yield;
  }
  return changes;
}

/** Throws `TOO_MANY_REMOVALS` if the pass would stop more than it may. */
export function checkRemovals({ stop, owned }: Changes, { maxRemovals = Infinity }: AnySettings): void {
  const most = typeof maxRemovals === 'number' ? maxRemovals : (owned * parseFloat(maxRemovals)) / 100;
  if (stop.length <= most) return;
  const problem = `The list would stop ${stop.length} of ${owned} children, but maxRemovals is ${maxRemovals}.`;
  throw listRefused('TOO_MANY_REMOVALS', problem);
}

function classify(changes: Changes, child: Child, needsReplacing: boolean, settings: AnySettings): void {
  if (needsReplacing && isOwned(child, settings)) return void changes.replace.push(child);
  const origin = originOf(child);
  // Noting the version anew also forgets a refused one, once the list has gone back from it.
  if (origin === undefined || (origin.refused !== undefined && !needsReplacing)) changes.adopt.push(child);
  if (child.state === 'stopped' || child.state === 'terminating') changes.restart.push(child);
  else changes.unchanged++;
}

/** A new entry's version is asked for too, so that a `version` that throws refuses the pass before any change. */
function isOutdated(child: Child | undefined, name: string, entry: unknown, settings: AnySettings): boolean {
  const origin = child && originOf(child);
  try {
    const version = versionOf(entry, settings);
    return origin !== undefined && !matches(origin.version, version);
  } catch (error) {
    throw callbackFailed('version', name, error);
  }
}

/** To stop a supervisor is to stop the loopers and receivers below it. */
function holdsPopulator({ spec, life }: Child): boolean {
  return (
    spec.kind.isPopulator || (life instanceof Engine && life.table.children.toArray().some(holdsPopulator))
  );
}

function isOwned(child: Child, { owns }: AnySettings): boolean {
  if (child.spec.kind.isPopulator) return false;
  if (child.controller === undefined && (child.name === undefined || holdsPopulator(child))) return false;
  try {
    return owns === undefined || notAsync('owns', owns(nameOf(child)));
  } catch (error) {
    throw callbackFailed('owns', nameOf(child), error);
  }
}

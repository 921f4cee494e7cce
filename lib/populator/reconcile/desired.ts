import type { Life } from '../../core/child/life.js';
import { hasCode, PopulatorError } from '../../core/errors.js';
import { Timer } from '../../core/time/clock.js';
import { paced, type Pausable, STRIDE } from '../../core/time/pacing.js';
import type { PartitionKey } from '../../dynamic/partition-supervisor.js';
import { show } from '../../text/describe.js';
import type { AnySettings } from '../populator-settings.js';
import { DEFAULT_READ_TIMEOUT, readTimedOut, readTimeouts } from '../read-timeouts.js';
import { listRefused, sentence } from '../refusal.js';

/** The names of a list in their order, and the position of each. Lists that have the same names share one. */
export interface NameIndex {
  readonly names: string[];
  readonly positions: Map<string, number>;
}

/** The checked list. */
export class Desired {
  index: NameIndex = { names: [], positions: new Map() };
  readonly entries: unknown[] = [];
  /** The keys that were given as numbers. A partition is found by the key, and 7 does not lead where "7" does. */
  readonly numericKeys = new Map<string, number | bigint>();

  get names(): readonly string[] {
    return this.index.names;
  }

  has(name: string): boolean {
    return this.index.positions.has(name);
  }

  get(name: string): unknown {
    return this.entries[this.index.positions.get(name) ?? -1];
  }

  keyOf(name: string): PartitionKey {
    return this.numericKeys.size === 0 ? name : (this.numericKeys.get(name) ?? name);
  }
}

/** Where the entries of a list were written. */
export interface Places {
  readonly file: string;
  lineOf(index: number): number | undefined;
}

/** A source that reads a file notes its list here, so that a bad entry is reported with its line. */
export const placesOf = new WeakMap<object, Places>();

/** Asks the source, and checks its whole answer. It gives up at the timeout, on `stop`, or when `supervisor` exits. */
export async function readDesired(
  settings: AnySettings,
  stop: AbortSignal,
  supervisor: Life,
  earlier: NameIndex | undefined,
): Promise<Desired> {
  stop.throwIfAborted();
  const { timeout = DEFAULT_READ_TIMEOUT } = settings;
  const controller = new AbortController();
  const { signal } = controller;
  readTimeouts.set(signal, timeout);
  const onStop = (): void => controller.abort(stop.reason);
  stop.addEventListener('abort', onStop);
  const unhook = supervisor.onExit(() => controller.abort(supervisor.notAlive()));
  const timer = new Timer(timeout, () => controller.abort(readTimedOut(timeout)));
  try {
    return await new Promise((resolve, reject) => {
      signal.addEventListener('abort', () => reject(signal.reason));
      collect(settings, signal, earlier).then(resolve, reject);
    });
  } catch (error) {
    if (!supervisor.alive) throw supervisor.notAlive();
    if (hasCode(error, 'INVALID_DESIRED') || hasCode(error, 'SOURCE_FAILED')) throw error;
    throw listRefused('SOURCE_FAILED', `desiredChildren failed: ${sentence(error)}`, { cause: error });
  } finally {
    timer.cancel();
    unhook();
    stop.removeEventListener('abort', onStop);
  }
}

async function collect(
  settings: AnySettings,
  signal: AbortSignal,
  earlier: NameIndex | undefined,
): Promise<Desired> {
  const list: unknown = await settings.desiredChildren(settings.opts, { signal });
  signal.throwIfAborted();
  // A string is iterable too, but is never meant as a list of one-letter names.
  if (
    typeof list !== 'object' ||
    list === null ||
    !(Symbol.iterator in list || Symbol.asyncIterator in list)
  ) {
    throw listRefused('INVALID_DESIRED', `desiredChildren must give a list of entries, not ${show(list)}.`);
  }

  const desired = new Desired();
  const places = placesOf.get(list);
  const refuse = (position: number, problem: string, details?: { cause: unknown }): PopulatorError => {
    const place = { file: places?.file, line: places?.lineOf(position), entry: position + 1 };
    return listRefused('INVALID_DESIRED', problem, { ...place, ...details });
  };
  const { names, positions } = desired.index;
  const add = (entry: unknown): number => {
    names.push(nameOf(entry, settings.key, desired, refuse));
    return desired.entries.push(entry);
  };
  // Most lists have the names of the one before, in the same order. Indexing them would be most of a pass's cost.
  let isAsBefore = earlier !== undefined;
  let compared = 0;
  function* index(isLast: boolean): Pausable<void> {
    while (isAsBefore && compared < names.length) isAsBefore = names[compared] === earlier!.names[compared++];
    if (isAsBefore && isLast && names.length === earlier!.names.length)
      return void (desired.index = earlier!);
    for (let at = positions.size; (isLast || !isAsBefore) && at < names.length; at++) {
      if (at % STRIDE === STRIDE - 1) yield;
      if (positions.set(names[at]!, at).size > at) continue;
      const first = names.indexOf(names[at]!);
      const line = places?.lineOf(first);
      const where = line === undefined ? `as entry ${first + 1}` : `on line ${line}`;
      throw refuse(at, `the name ${show(names[at])} is used twice (first ${where}).`);
    }
    if (!isLast) yield;
  }
  function* addAll(entries: Iterable<unknown>): Pausable<void> {
    for (const entry of entries) if (add(entry) % STRIDE === 0) yield* index(false);
  }

  if (Symbol.iterator in list) {
    // Copied, as its owner may change it while the pass lets other work in.
    const entries = Array.isArray(list) || list instanceof Set ? [...(list as Iterable<unknown>)] : list;
    await paced(addAll(entries as Iterable<unknown>), signal);
  } else {
    for await (const entry of list as AsyncIterable<unknown>) {
      if (add(entry) % STRIDE === 0) await paced(index(false), signal);
      signal.throwIfAborted();
    }
  }
  await paced(index(true), signal);
  return desired;
}

function nameOf(
  entry: unknown,
  key: AnySettings['key'],
  { entries, numericKeys }: Desired,
  refuse: (position: number, problem: string, details?: { cause: unknown }) => PopulatorError,
): string {
  let name: unknown;
  try {
    if (key !== undefined) name = key(entry);
    else name = typeof entry === 'object' ? (entry as { name?: unknown } | null)?.name : entry;
  } catch (error) {
    throw refuse(entries.length, `key failed: ${sentence(error)}`, { cause: error });
  }
  if (typeof name === 'string' && name !== '') return name;
  if (Number.isFinite(name) || typeof name === 'bigint') {
    numericKeys.set(String(name), name as number | bigint);
    return String(name);
  }
  const found = name === undefined ? 'has no name' : `has the name ${show(name)}`;
  // Only its keys are shown, as its values may be secrets.
  const keys =
    typeof entry === 'object' && entry !== null ? ` (its keys are ${show(Object.keys(entry))})` : '';
  throw refuse(entries.length, `the entry${keys} ${found}. A name is a non-empty string or a number.`);
}

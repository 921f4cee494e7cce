import type { Life } from '../../core/child/life.js';
import { hasCode, PopulatorError } from '../../core/errors.js';
import { Timer } from '../../core/time/clock.js';
import { paced, type Pausable, STRIDE } from '../../core/time/pacing.js';
import { sliceIsSpentRoughly, untilNextSlice } from '../../core/time/time-slice.js';
import type { PartitionKey } from '../../dynamic/partition-supervisor.js';
import { show } from '../../text/describe.js';
import type { AnySettings } from '../populator-settings.js';
import { listRefused, sentence } from '../refusal.js';

/** The checked list: each entry by its name, in the source's order. */
export class Desired extends Map<string, unknown> {
  /** The keys that were given as numbers. A partition is found by the key, and 7 does not lead where "7" does. */
  numericKeys = new Map<string, number | bigint>();

  keyOf(name: string): PartitionKey {
    return this.numericKeys.get(name) ?? name;
  }

  /** The part of the list that has these names. */
  only(names: Iterable<string>): Desired {
    const part = new Desired();
    part.numericKeys = this.numericKeys;
    for (const name of names) if (this.has(name)) part.set(name, this.get(name));
    return part;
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
  stop: AbortSignal | undefined,
  supervisor?: Life,
): Promise<Desired> {
  stop?.throwIfAborted();
  const { timeout = 30_000 } = settings;
  const controller = new AbortController();
  const { signal } = controller;
  const onStop = (): void => controller.abort(stop?.reason);
  stop?.addEventListener('abort', onStop);
  const unhook = supervisor?.onExit(() => controller.abort(supervisor.notAlive()));
  const timer = new Timer(timeout, () => {
    controller.abort(new PopulatorError('TIMEOUT', `it gave no list within ${timeout} ms`));
  });
  try {
    return await new Promise((resolve, reject) => {
      signal.addEventListener('abort', () => reject(signal.reason));
      collect(settings, signal).then(resolve, reject);
    });
  } catch (error) {
    if (supervisor?.alive === false) throw supervisor.notAlive();
    if (hasCode(error, 'INVALID_DESIRED') || hasCode(error, 'SOURCE_FAILED')) throw error;
    throw listRefused('SOURCE_FAILED', `desiredChildren failed: ${sentence(error)}`, { cause: error });
  } finally {
    timer.cancel();
    unhook?.();
    stop?.removeEventListener('abort', onStop);
  }
}

async function collect(settings: AnySettings, signal: AbortSignal): Promise<Desired> {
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

  const index = new Index(settings.key, placesOf.get(list));
  if (Symbol.iterator in list) {
    // Copied, as its owner may change it while the pass lets other work in.
    const entries = Array.isArray(list) || list instanceof Set ? [...(list as Iterable<unknown>)] : list;
    await paced(index.addAll(entries as Iterable<unknown>), signal);
  } else {
    for await (const entry of list as AsyncIterable<unknown>) {
      index.add(entry);
      if (sliceIsSpentRoughly()) await untilNextSlice();
      signal.throwIfAborted();
    }
  }
  return index.entries;
}

/** Names the entries as they come, and refuses a nameless one or a name that comes twice. */
class Index {
  readonly entries = new Desired();
  readonly #key: AnySettings['key'];
  readonly #places: Places | undefined;

  constructor(key: AnySettings['key'], places: Places | undefined) {
    this.#key = key;
    this.#places = places;
  }

  *addAll(entries: Iterable<unknown>): Pausable<void> {
    for (const entry of entries) {
      this.add(entry);
      if (this.entries.size % STRIDE === 0) yield;
    }
  }

  add(entry: unknown): void {
    const position = this.entries.size;
    const name = this.#nameOf(entry);
    if (this.entries.set(name, entry).size > position) return;
    const first = [...this.entries.keys()].indexOf(name);
    const line = this.#places?.lineOf(first);
    const where = line === undefined ? `as entry ${first + 1}` : `on line ${line}`;
    throw this.#refuse(`the name ${show(name)} is used twice (first ${where}).`);
  }

  #nameOf(entry: unknown): string {
    let name: unknown;
    try {
      if (this.#key !== undefined) name = this.#key(entry);
      else name = typeof entry === 'object' ? (entry as { name?: unknown } | null)?.name : entry;
    } catch (error) {
      throw this.#refuse(`key failed: ${sentence(error)}`, { cause: error });
    }
    if (typeof name === 'string' && name !== '') return name;
    if (Number.isFinite(name) || typeof name === 'bigint') {
      this.entries.numericKeys.set(String(name), name as number | bigint);
      return String(name);
    }
    const found = name === undefined ? 'has no name' : `has the name ${show(name)}`;
    // Only its keys are shown, as its values may be secrets.
    const keys =
      typeof entry === 'object' && entry !== null ? ` (its keys are ${show(Object.keys(entry))})` : '';
    throw this.#refuse(`the entry${keys} ${found}. A name is a non-empty string or a number.`);
  }

  #refuse(problem: string, details?: { cause: unknown }): PopulatorError {
    const position = this.entries.size;
    const place = { file: this.#places?.file, line: this.#places?.lineOf(position), entry: position + 1 };
    return listRefused('INVALID_DESIRED', problem, { ...place, ...details });
  }
}

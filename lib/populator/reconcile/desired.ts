import type { Life } from '../../core/child/life.js';
import { hasCode, messageOf, PopulatorError, show } from '../../core/errors.js';
import { Timer } from '../../core/time/clock.js';
import { paced, type Pausable, STRIDE } from '../../core/time/pacing.js';
import { sliceIsSpentRoughly, untilNextSlice } from '../../core/time/time-slice.js';
import type { AnySettings } from '../populator-settings.js';

/** The checked list: each entry by its name, in the source's order. */
export type Desired = ReadonlyMap<string, unknown>;

/** Where the entries of a list were written. */
export interface Places {
  readonly file: string;
  lineOf(index: number): number | undefined;
}

/** A source that reads a file notes its list here, so that a bad entry is reported with its line. */
export const placesOf = new WeakMap<object, Places>();

export const UNCHANGED = 'Nothing was changed.';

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
    const message = `desiredChildren failed: ${sentence(error)} ${UNCHANGED}`;
    throw new PopulatorError('SOURCE_FAILED', message, { cause: error });
  } finally {
    timer.cancel();
    unhook?.();
    stop?.removeEventListener('abort', onStop);
  }
}

/** The error for a callback that threw while it looked at the list. */
export function callbackFailed(callback: string, subject: unknown, error: unknown): PopulatorError {
  const message = `${callback} failed for ${show(subject)}: ${sentence(error)} ${UNCHANGED}`;
  return new PopulatorError('INVALID_DESIRED', message, { cause: error });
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
    const message = `desiredChildren must give a list of entries, not ${show(list)}. ${UNCHANGED}`;
    throw new PopulatorError('INVALID_DESIRED', message);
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
  readonly entries = new Map<string, unknown>();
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
    if (Number.isFinite(name) || typeof name === 'bigint') return String(name);
    const found = name === undefined ? 'has no name' : `has the name ${show(name)}`;
    // Only its keys are shown, as its values may be secrets.
    const keys =
      typeof entry === 'object' && entry !== null ? ` (its keys are ${show(Object.keys(entry))})` : '';
    throw this.#refuse(`the entry${keys} ${found}. A name is a non-empty string or a number.`);
  }

  #refuse(problem: string, details?: { cause: unknown }): PopulatorError {
    const position = this.entries.size;
    const line = this.#places?.lineOf(position);
    const source = this.#places?.file ?? 'desiredChildren';
    const where = line === undefined ? `${source}, entry ${position + 1}` : `${source}:${line}`;
    return new PopulatorError('INVALID_DESIRED', `${where}: ${problem} ${UNCHANGED}`, details);
  }
}

function sentence(error: unknown): string {
  return messageOf(error).replace(/\.?$/, '.');
}

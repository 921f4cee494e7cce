import { extname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { PopulatorError } from '../../core/errors.js';
import { paced } from '../../core/time/pacing.js';
import { aBoolean, aFunction, aName, checkOptions, invalid } from '../../core/validation/rules.js';
import { messageOf, show } from '../../text/describe.js';
import { placesOf } from '../reconcile/desired.js';
import { listRefused } from '../refusal.js';
import { decode } from './decode.js';
import { DiskFile } from './disk-file.js';
import { Document } from './document.js';
import { listEntries } from './entries.js';
import { EmptyFile, Fault, unreadable } from './fault.js';
import type { SourceFile } from './source-file.js';
import { type Slot, slotAt, textIn } from './syntax.js';

export interface FileOptions<Contents = unknown> {
  /** Picks the list or map out of a larger document. It may be async. */
  select?(this: void, document: Contents, file: SourceFile): unknown;
  /** Turns the text into the document, for a format other than JSON and YAML. It may be async. */
  parse?(this: void, text: string): Contents | PromiseLike<Contents>;
  /** Whether a save brings a pass of a looper or receiver; true by default. */
  watch?: boolean;
  /** Ends the error for an empty file, in place of the advice to write `[]`, which does not fit every `select`. */
  emptyHint?: string;
}

/** A `desiredChildren` that can also be called by hand, with no arguments. */
export interface FileSource<Entry> {
  (opts?: unknown, context?: { signal?: AbortSignal }): Promise<Entry[]>;
  /** Calls `notify` after each save, until `signal` aborts. It is missing with `watch: false`. */
  watch?(notify: () => void, signal: AbortSignal): unknown;
}

const rules = { select: aFunction, parse: aFunction, watch: aBoolean, emptyHint: aName };

/**
 * A source that reads a JSON or YAML file: a list of entries, or a map from name to entry. A file that is
 * missing, empty, half written or wrong fails the pass, which then changes nothing.
 *
 * @example
 * await Looper.start({
 *   supervisor: 'feeds',
 *   desiredChildren: fromFile<Feed>('app.yaml', { select: (app: { feeds: unknown }) => app.feeds }),
 *   childSpec: (feed) => worker(poll, [feed]),
 * });
 */
export function fromFile<Entry = unknown, Contents = unknown>(
  path: string | URL,
  options: FileOptions<Contents> = {},
): FileSource<Entry> {
  const label = pathOf(path);
  checkOptions('fromFile', options, rules);
  const list = new ListFile(label, options);
  const source: FileSource<Entry> = (_opts, context) => list.read(context?.signal) as Promise<Entry[]>;
  if (options.watch !== false) source.watch = (notify, signal) => list.disk.watch(notify, signal);
  return source;
}

function pathOf(path: unknown): string {
  const problem = `path must be a non-empty string or a file URL, not ${show(path instanceof URL ? path.href : path)}.`;
  if (typeof path === 'string' && /^(?!(file|https?):\/\/)[^\0]+$/.test(path)) return path;
  try {
    return fileURLToPath(path as URL);
  } catch {
    throw invalid('fromFile', problem);
  }
}

/** Takes one file from bytes to entries. */
class ListFile {
  readonly disk: DiskFile;
  readonly #path: string;
  /** The path as the user gave it, for messages. */
  readonly #label: string;
  readonly #options: FileOptions;
  /** Most passes find the file as it was, and parsing is most of the cost of a read. */
  #parsed: { text: string; root: Slot } | undefined;

  constructor(label: string, options: FileOptions) {
    this.#label = label;
    this.#path = resolve(label);
    this.#options = { ...options };
    this.disk = new DiskFile(this.#path);
  }

  async read(signal: AbortSignal | undefined): Promise<unknown[]> {
    try {
      const document = await this.#parse(decode(await this.disk.read(signal)), signal);
      const holder = this.#options.select ? 'select must give' : 'the file must hold';
      const { entries, lines } = listEntries(await this.#select(document), document, holder);
      placesOf.set(entries, { file: this.#label, lineOf: (index) => lines[index] });
      return entries;
    } catch (error) {
      if (!(error instanceof Fault)) throw error;
      const { emptyHint = 'For an empty list, write [].' } = this.#options;
      const place = { file: this.#label, line: error.line };
      if (error instanceof EmptyFile)
        throw listRefused(error.code, `${error.message} ${emptyHint}`, { ...place, cause: error });
      throw listRefused(
        error.code,
        error.message,
        'cause' in error ? { ...place, cause: error.cause } : place,
      );
    }
  }

  async #parse(text: string, signal: AbortSignal | undefined): Promise<Document> {
    if (text.trim() === '') throw new EmptyFile();
    const { parse } = this.#options;
    if (parse) return new Document({ value: await callBack('parse', () => parse(text)) });
    if (this.#parsed?.text === text) return new Document(this.#parsed);
    const root = isJson(this.#path, text)
      ? (await import('./json.js')).parseJson(text)
      : await paced((await import('./yaml.js')).parseYaml(text), signal);
    this.#parsed = { text, root };
    return new Document({ root });
  }

  #select({ value, root }: Document): unknown {
    const { select } = this.#options;
    if (select === undefined) return value;
    const file: SourceFile = {
      path: this.#path,
      lineOf: (...keys) => slotAt(root, keys)?.line,
      textOf: (...keys) => textIn(slotAt(root, keys)),
    };
    return callBack('select', () => select(value, file));
  }
}

function isJson(path: string, text: string): boolean {
  const extension = extname(path);
  return /^\.jsonc?$/i.test(extension) || (!/^\.ya?ml$/i.test(extension) && /^\s*[[{/]/.test(text));
}

async function callBack(option: string, call: () => unknown): Promise<unknown> {
  try {
    return await call();
  } catch (cause) {
    if (cause instanceof PopulatorError) throw cause;
    // Parsers like to go on with an excerpt of the file.
    const [summary = ''] = messageOf(cause).split('\n', 1);
    throw unreadable(`${option} failed: ${summary.replace(/[.:]?$/, '.')}`, undefined, { cause });
  }
}

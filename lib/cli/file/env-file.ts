// Files of NAME=value lines. Node's own parser reads them differently in each version, and skips what it cannot
// read without a word.
import { type FileSource, fromFile, PopulatorError } from '../../index.js';
import type { Fault } from './location.js';

export interface EnvFile {
  readonly variables: ReadonlyMap<string, { value: string; line: number }>;
  /** They never quote the file, which holds secrets. */
  readonly faults: readonly Fault[];
}

const SKIPPED = /^\s*(#.*)?$/;
const ASSIGNMENT = /^\s*(?:export\s+)?([\p{L}\p{N}_.-]+)\s*=(.*)$/su;
const QUOTED = /^(?:"((?:\\[^]|[^"\\])*)"|'([^']*)'|`([^`]*)`)(.*)/;
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', '"': '"', '\\': '\\' };
const MAY_BE_EMPTY = 'An env file may be empty.';

export function parseEnv(text: string): EnvFile {
  const variables = new Map<string, { value: string; line: number }>();
  const faults: Fault[] = [];
  const lines = text.split('\n');
  for (let index = 0; index < lines.length; index++) {
    const line = index + 1;
    if (SKIPPED.test(lines[index]!)) continue;
    const [, name, rest = ''] = ASSIGNMENT.exec(lines[index]!) ?? [];
    if (name === undefined) {
      faults.push({ line, text: 'expected NAME=value. A value of several lines needs quotes.' });
    } else if (!/^\s*["'`]/.test(rest)) {
      variables.set(name, { value: rest.replace(/\s#.*/s, '').trim(), line });
    } else {
      const [whole, double, single, backticked, after = ''] =
        QUOTED.exec([rest.trimStart(), ...lines.slice(line)].join('\n')) ?? [];
      if (whole === undefined || !SKIPPED.test(after)) {
        faults.push({
          line,
          text: 'the quotes of this value are not closed, or there is more text after them.',
        });
        // What follows would be read as the wrong lines.
        break;
      }
      const value = double?.replace(/\\([nr"\\])/g, (_, letter: string) => ESCAPES[letter]!);
      variables.set(name, { value: value ?? single ?? backticked!, line });
      index += whole.split('\n').length - 1;
    }
  }
  return { variables, faults };
}

interface Tracked {
  readonly source: FileSource<EnvFile>;
  watching?: AbortController;
}

/** The env files of one worker file. Those that its latest reading asked for are watched with it. */
export class EnvFiles {
  readonly #files = new Map<string, Tracked>();
  #watcher: { notify: () => void; signal: AbortSignal } | undefined;

  watch(notify: () => void, signal: AbortSignal): void {
    this.#watcher = { notify, signal };
    for (const file of this.#files.values()) this.#follow(file);
  }

  /** Gives each file, or what kept it from being read. */
  async read(paths: ReadonlySet<string>): Promise<Map<string, EnvFile | PopulatorError>> {
    for (const [path, { watching }] of this.#files) {
      if (paths.has(path)) continue;
      watching?.abort();
      this.#files.delete(path);
    }
    return new Map(
      await Promise.all([...paths].map(async (path) => [path, await this.#readOne(path)] as const)),
    );
  }

  async #readOne(path: string): Promise<EnvFile | PopulatorError> {
    let file = this.#files.get(path);
    if (file === undefined) {
      const source = fromFile<EnvFile>(path, { parse: (text) => [parseEnv(text)], emptyHint: MAY_BE_EMPTY });
      this.#files.set(path, (file = { source }));
      this.#follow(file);
    }
    try {
      return (await file.source())[0]!;
    } catch (error) {
      if (!(error instanceof PopulatorError)) throw error;
      return error.problem?.endsWith(MAY_BE_EMPTY) ? parseEnv('') : error;
    }
  }

  #follow(file: Tracked): void {
    file.watching?.abort();
    if (this.#watcher === undefined) return;
    file.watching = new AbortController();
    file.source.watch!(this.#watcher.notify, AbortSignal.any([this.#watcher.signal, file.watching.signal]));
  }
}

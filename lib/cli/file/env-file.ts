import { type FileSource, fromFile, PopulatorError } from '../../index.js';
import { EmptyFile } from '../../populator/file/fault.js';
import { type EnvFile, parseEnv } from './env-syntax.js';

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
      const source = fromFile<EnvFile>(path, { parse: (text) => [parseEnv(text)] });
      this.#files.set(path, (file = { source }));
      this.#follow(file);
    }
    try {
      return (await file.source())[0]!;
    } catch (error) {
      if (!(error instanceof PopulatorError)) throw error;
      return error.cause instanceof EmptyFile ? parseEnv('') : error;
    }
  }

  #follow(file: Tracked): void {
    file.watching?.abort();
    if (this.#watcher === undefined) return;
    file.watching = new AbortController();
    file.source.watch!(this.#watcher.notify, AbortSignal.any([this.#watcher.signal, file.watching.signal]));
  }
}

// From a file of workers to the copies that should run, or to all of its faults.
import { type FileSource, fromFile, PopulatorError, type SourceFile } from '../../index.js';
import { messageOf } from '../../text/describe.js';
import { Failure } from '../failure.js';
import { type EnvFile, EnvFiles } from './env-file.js';
import { type Fault, Location } from './location.js';
import { foreignKindOf } from './other-tools.js';
import { locate, type Place } from './place.js';
import { inStartOrder } from '../dependencies.js';
import { oddSpaces, unexpanded, warningsOf } from './warnings.js';
import { checkForCluster, type Definition, readWorkers, TO_RUN_NOTHING, type Worker } from './workers.js';

export type { Definition };

/** One of the `count` copies of a worker. */
export interface Copy {
  /** As `web.1`. A lone copy is numbered too, so that it can stay when `count` grows. */
  readonly name: string;
  readonly worker: string;
  readonly index: number;
  /** The names of workers. It is left out if there are none. */
  readonly dependsOn?: readonly string[];
  readonly definition: Definition;
}

export interface Reading {
  /** The lease of the cluster that is to run the file. */
  readonly lease?: number;
  /** The file that this one is to stand in for, and whose folder its paths start from. */
  readonly home?: Place;
  /** Hears of what is no fault, but most likely a mistake. */
  readonly warn?: (text: string) => void;
}

/** Reading it throws a PopulatorError with a line for each fault. */
export function workerFile(label: string, reading: Reading = {}): FileSource<Copy> {
  const file = new WorkerFile(label, reading);
  const read: FileSource<Copy> = (_opts, context) => file.read(context);
  return Object.assign(read, { watch: file.watch });
}

/** Reads a file once, where nothing is running that a fault could have changed. */
export async function readCopies(label: string, reading?: Reading): Promise<Copy[]> {
  try {
    return await workerFile(label, reading)();
  } catch (error) {
    throw new Failure(faultsIn(error));
  }
}

/** The faults alone, without a word on what became of the pass that met them. */
export function faultsIn(error: unknown, label?: string): string {
  if (!(error instanceof PopulatorError) || error.problem === undefined) return messageOf(error);
  const { file, line, problem } = error;
  return file === undefined ? problem : `${label ?? file}${line === undefined ? '' : `:${line}`}: ${problem}`;
}

class WorkerFile {
  /** The path as it was typed. */
  readonly #label: string;
  readonly #path: string;
  readonly #home: Place;
  readonly #reading: Reading;
  readonly #source: FileSource<Copy>;
  readonly #envFiles = new EnvFiles();

  constructor(label: string, reading: Reading) {
    const place = locate(label);
    this.#label = label;
    this.#path = place.path;
    this.#home = reading.home ?? place;
    this.#reading = reading;
    this.#source = fromFile<Copy>(place.path, {
      select: (document, file) => this.#copiesIn(document, file),
      emptyHint: TO_RUN_NOTHING,
    });
  }

  readonly watch = (notify: () => void, signal: AbortSignal): unknown => {
    this.#envFiles.watch(notify, signal);
    return this.#source.watch!(notify, signal);
  };

  async read(context: { signal?: AbortSignal } | undefined): Promise<Copy[]> {
    try {
      return await this.#source(undefined, context);
    } catch (error) {
      if (!(error instanceof PopulatorError)) throw error;
      // A parser's message points at the wrong thing if the file is of another kind, or has a space that is none.
      const text = await this.#text();
      const kind = /^\W*workers\b/m.test(text) ? undefined : foreignKindOf(this.#path, text);
      const lines = kind
        ? [`${this.#label}: ${kind}`]
        : [...linesOf(this.#label, oddSpaces(text)), faultsIn(error, this.#label)];
      throw new PopulatorError(error.code, lines.join('\n'));
    }
  }

  async #text(): Promise<string> {
    const [file] = await fromFile<{ text: string }>(this.#path, { parse: (text) => [{ text }] })().catch(
      () => [],
    );
    return file?.text ?? '';
  }

  async #copiesIn(document: unknown, file: SourceFile): Promise<Copy[]> {
    const { lease, warn } = this.#reading;
    const faults: Fault[] = [];
    const workers = inStartOrder(readWorkers(document, new Location(file, faults)));
    const running = workers.filter(({ count }) => count > 0);
    if (lease !== undefined) for (const worker of running) checkForCluster(worker, lease);
    const references = running.flatMap((worker) =>
      Object.entries(warn ? worker.definition.env! : {}).flatMap(([name, value]) =>
        unexpanded(name, value, worker.locationOfVariable(name).line),
      ),
    );
    const envFiles = await this.#addEnvFiles(running);

    const lines = [
      ...linesOf(this.#label, faults),
      ...[...envFiles].flatMap(([name, { faults }]) => linesOf(name, faults)),
    ];
    if (lines.length > 0) throw new PopulatorError('INVALID_DESIRED', lines.join('\n'));
    if (warn) {
      const own = [
        ...references,
        ...oddSpaces(await this.#text()),
        ...running.flatMap((each) => warningsOf(each, this.#home)),
      ];
      for (const line of linesOf(this.#label, own, 'warning: ')) warn(line);
      for (const [label, { variables }] of envFiles) {
        const found = [...variables].flatMap(([name, { value, line }]) => unexpanded(name, value, line));
        for (const line of linesOf(label, found, 'warning: ')) warn(line);
      }
    }
    return workers.flatMap(copiesOf);
  }

  /** Puts the variables of each worker's env files under its `env`, and gives the files by their written paths. */
  async #addEnvFiles(workers: Worker[]): Promise<Map<string, EnvFile>> {
    const { resolve } = this.#home;
    const results = await this.#envFiles.read(
      new Set(workers.flatMap(({ envFiles }) => envFiles.map(resolve))),
    );
    const files = new Map<string, EnvFile>();
    for (const worker of workers) {
      for (const written of worker.envFiles.toReversed()) {
        const result = results.get(resolve(written))!;
        if (result instanceof Error) {
          worker.locationOf('envFile').fault(faultsIn(result, written));
          continue;
        }
        files.set(written, result);
        const values = Object.fromEntries(Array.from(result.variables, ([name, { value }]) => [name, value]));
        worker.definition.env = { ...values, ...worker.definition.env };
      }
    }
    return files;
  }
}

function linesOf(label: string, faults: readonly Fault[], prefix = ''): string[] {
  const sorted = faults.toSorted((a, b) => a.line - b.line);
  return [...new Set(sorted.map(({ line, text }) => `${label}:${line}: ${prefix}${text}`))];
}

function copiesOf({ name, count, dependsOn, definition }: Worker): Copy[] {
  const { port } = definition;
  return Array.from({ length: count }, (_, offset) => ({
    name: `${name}.${offset + 1}`,
    worker: name,
    index: offset + 1,
    ...(dependsOn.length > 0 && { dependsOn }),
    definition: port === undefined ? definition : { ...definition, port: port + offset },
  }));
}

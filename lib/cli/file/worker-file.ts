// From a file of workers to the copies that should run, or to all of its faults.
import { type FileSource, fromFile, PopulatorError, type SourceFile } from '../../index.js';
import { messageOf } from '../../text/describe.js';
import { Failure } from '../failure.js';
import { EnvFiles } from './env-file.js';
import type { EnvFile } from './env-syntax.js';
import { type Fault, Location, type Notes } from './location.js';
import { foreignKindOf } from './other-tools.js';
import { hasProcfileName, kindAt, locate, type Place } from './place.js';
import { assignPorts, holdsWorkerFile, NEEDS_A_LINE, readProcfile } from './procfile.js';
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
  readonly significant?: true;
  readonly definition: Definition;
}

export interface Reading {
  /** The lease of the cluster that is to run the file. */
  readonly lease?: number;
  /** The file that this one is to stand in for, and whose folder its paths start from. */
  readonly home?: Place;
  /** The PORT of the instance that is to run the file; by default that of this process. */
  readonly port?: string;
  /** Hears of every worker of a good file, even one that has no copies. */
  readonly onCounts?: (counts: Map<string, number>) => void;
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
  readonly #textSource: FileSource<{ text: string }>;
  readonly #envFiles = new EnvFiles();

  constructor(label: string, reading: Reading) {
    const place = locate(label);
    this.#label = label;
    this.#path = place.path;
    this.#home = reading.home ?? place;
    this.#reading = { ...reading, port: reading.port ?? process.env.PORT };
    this.#source = fromFile<Copy>(place.path, {
      select: (document, file) => this.#readWorkerFile(document, file),
      emptyHint: TO_RUN_NOTHING,
    });
    this.#textSource = fromFile(place.path, { parse: (text) => [{ text }], emptyHint: NEEDS_A_LINE });
  }

  readonly watch = (notify: () => void, signal: AbortSignal): unknown => {
    this.#envFiles.watch(notify, signal);
    return this.#source.watch!(notify, signal);
  };

  async read(context: { signal?: AbortSignal } | undefined): Promise<Copy[]> {
    try {
      const [file] = hasProcfileName(this.#path) ? await this.#textSource(undefined, context) : [];
      if (file !== undefined && !holdsWorkerFile(file.text)) return await this.#readProcfile(file.text);
      return await this.#source(undefined, context);
    } catch (error) {
      if (!(error instanceof PopulatorError)) throw error;
      // A parser's message points at the wrong thing if the file is of another kind, or has a space that is none.
      const text = await this.#text();
      const kind =
        hasProcfileName(this.#path) || /^\W*workers\b/m.test(text)
          ? undefined
          : foreignKindOf(this.#path, text);
      const lines = kind
        ? [`${this.#label}: ${kind}`]
        : [...linesOf(this.#label, this.#oddSpacesIn(text)), faultsIn(error, this.#label)];
      throw new PopulatorError(error.code, lines.join('\n'));
    }
  }

  #oddSpacesIn(text: string): Fault[] {
    return oddSpaces(text, hasProcfileName(this.#path) && !holdsWorkerFile(text));
  }

  async #text(): Promise<string> {
    const [file] = await this.#textSource().catch(() => []);
    return file?.text ?? '';
  }

  async #readWorkerFile(document: unknown, file: SourceFile): Promise<Copy[]> {
    const { lease } = this.#reading;
    const notes: Notes = { faults: [], warnings: [] };
    const workers = inStartOrder(readWorkers(document, new Location(file, notes)));
    const running = workers.filter(({ count }) => count > 0);
    if (lease !== undefined) for (const worker of running) checkForCluster(worker, lease);
    for (const worker of this.#reading.warn ? running : []) {
      for (const [name, value] of Object.entries(worker.definition.env!))
        notes.warnings.push(...unexpanded(name, value, worker.locationOfVariable(name).line));
    }
    return this.#conclude(workers, notes, await this.#addEnvFiles(running));
  }

  async #readProcfile(text: string): Promise<Copy[]> {
    const notes: Notes = { faults: [], warnings: [] };
    const workers = readProcfile(text, this.#path, notes);
    const envFiles = await this.#addEnvFiles(workers, { areOptional: true });
    assignPorts(workers, this.#reading.port);
    return this.#conclude(workers, notes, envFiles);
  }

  /** Throws the faults, or else tells of the warnings and gives the copies. */
  async #conclude(workers: Worker[], notes: Notes, envFiles: Map<string, EnvFile>): Promise<Copy[]> {
    const { warn, onCounts, port } = this.#reading;
    const files: [string, Notes][] = [[this.#label, notes], ...envFiles];
    const faults = files.flatMap(([label, { faults }]) => linesOf(label, faults));
    if (faults.length > 0) throw new PopulatorError('INVALID_DESIRED', faults.join('\n'));
    if (warn) {
      notes.warnings.push(
        ...this.#oddSpacesIn(await this.#text()),
        ...workers.flatMap((each) => (each.count > 0 ? warningsOf(each, this.#home, port) : [])),
      );
      for (const [label, { warnings }] of files)
        linesOf(label, warnings, 'warning: ').forEach((line) => warn(line));
    }
    onCounts?.(new Map(workers.map(({ name, count }) => [name, count])));
    return workers.flatMap(copiesOf);
  }

  /** Puts the variables of each worker's env files under its `env`, and gives the files by their written paths. */
  async #addEnvFiles(workers: Worker[], { areOptional = false } = {}): Promise<Map<string, EnvFile>> {
    const { resolve } = this.#home;
    const results = await this.#envFiles.read(
      new Set(workers.flatMap(({ envFiles }) => envFiles.map(resolve))),
    );
    const files = new Map<string, EnvFile>();
    for (const worker of workers) {
      for (const written of worker.envFiles.toReversed()) {
        const result = results.get(resolve(written))!;
        if (result instanceof Error) {
          if (!areOptional) worker.locationOf('envFile').fault(faultsIn(result, written));
          // Python's virtual environments are often folders of this name.
          else if (kindAt(resolve(written)) === 'file')
            throw new PopulatorError(result.code, faultsIn(result, written));
          continue;
        }
        files.set(written, result);
        worker.definition.env = { ...Object.fromEntries(result.variables), ...worker.definition.env };
      }
    }
    return files;
  }
}

function linesOf(label: string, faults: readonly Fault[], prefix = ''): string[] {
  const sorted = faults.toSorted((a, b) => a.line - b.line);
  return [...new Set(sorted.map(({ line, text }) => `${label}:${line}: ${prefix}${text}`))];
}

function copiesOf({ name, count, dependsOn, isSignificant, definition }: Worker): Copy[] {
  const { port } = definition;
  return Array.from({ length: count }, (_, offset) => ({
    name: `${name}.${offset + 1}`,
    worker: name,
    index: offset + 1,
    ...(dependsOn.length > 0 && { dependsOn }),
    ...(isSignificant && { significant: true }),
    definition: port === undefined ? definition : { ...definition, port: port + offset },
  }));
}

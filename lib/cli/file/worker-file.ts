// From a file of workers to the copies that should run, or to all of its faults.
import { statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { type FileSource, fromFile, PopulatorError, type SourceFile } from '../../index.js';
import { messageOf } from '../../text/describe.js';
import { Failure } from '../failure.js';
import { suggest } from '../output/words.js';
import { type Fault, Location } from './location.js';
import { withParameters } from './shell.js';
import { isMap, kindOf, listOf, scalar, text } from './values.js';
import {
  defaultSettings,
  KINDS,
  MAX_PORT,
  type Settings,
  TAKEN_BY,
  workerSettings,
} from './worker-settings.js';

const MAX_COPIES = 10_000;
const TO_RUN_NOTHING = 'To run nothing, write `workers: {}`.';

/** All that a copy is started from. It has no `count`, so that scaling replaces nothing. */
export type Definition = Omit<Settings, 'count'>;

/** One of the `count` copies of a worker. */
export interface Copy {
  /** As `web.1`. A lone copy is numbered too, so that it can stay when `count` grows. */
  readonly name: string;
  readonly worker: string;
  readonly index: number;
  readonly definition: Definition;
}

interface Written {
  readonly name: string;
  readonly value: unknown;
  readonly location: Location;
}

interface Worker {
  readonly name: string;
  readonly count: number;
  readonly definition: Definition;
  readonly location: Location;
  /** Where a setting was written: on the worker, or in the defaults. */
  locationOf(key: keyof Settings): Location;
}

export interface Reading {
  /** The lease of the cluster that is to run the file. */
  readonly lease?: number;
  /** Hears of each path that leads nowhere. That is no fault, as it may be there by the time it is needed. */
  readonly warn?: (text: string) => void;
}

interface Defaults {
  readonly settings: Settings;
  readonly location: Location;
}

/** Reading it throws a PopulatorError with a line for each fault. */
export function workerFile(path: string, reading: Reading = {}): FileSource<Copy> {
  return fromFile<Copy>(path, {
    select: (document, file) => copiesIn(document, file, path, reading),
    emptyHint: TO_RUN_NOTHING,
  });
}

/** Reads a file once, where nothing is running that a fault could have changed. */
export async function readCopies(path: string, reading?: Reading): Promise<Copy[]> {
  try {
    return await workerFile(path, reading)();
  } catch (error) {
    throw new Failure(faultsIn(error));
  }
}

/** The faults alone, without a word on what became of the pass that met them. */
export function faultsIn(error: unknown): string {
  if (!(error instanceof PopulatorError) || error.problem === undefined) return messageOf(error);
  const { file, line, problem } = error;
  return file === undefined ? problem : `${file}${line === undefined ? '' : `:${line}`}: ${problem}`;
}

function copiesIn(document: unknown, file: SourceFile, path: string, { lease, warn }: Reading): Copy[] {
  const faults: Fault[] = [];
  const workers = readWorkers(document, new Location(file, faults));
  const running = workers.filter(({ count }) => count > 0);
  if (lease !== undefined) for (const worker of running) checkShutdown(worker, lease);
  if (faults.length === 0) {
    if (warn) for (const text of new Set(running.flatMap((worker) => missingPaths(worker, path)))) warn(text);
    return workers.flatMap(copiesOf);
  }
  const lines = faults.sort((a, b) => a.line - b.line).map(({ line, text }) => `${path}:${line}: ${text}`);
  throw new PopulatorError('INVALID_DESIRED', [...new Set(lines)].join('\n'));
}

function copiesOf({ name, count, definition }: Worker): Copy[] {
  const { port } = definition;
  return Array.from({ length: count }, (_, offset) => ({
    name: `${name}.${offset + 1}`,
    worker: name,
    index: offset + 1,
    definition: port === undefined ? definition : { ...definition, port: port + offset },
  }));
}

function readWorkers(document: unknown, top: Location): Worker[] {
  if (!isMap(document)) return top.fault(`expected a map with \`workers\`, not ${kindOf(document)}.`) ?? [];
  for (const key of Object.keys(document)) {
    if (/^(defaults|workers|\$schema|x-.*)$/.test(key)) continue;
    top.at(key).fault(`unknown setting. ${suggest(key, ['defaults', 'workers'])}`);
  }
  const location = top.at('defaults');
  const defaults = { settings: defaultSettings(document.defaults ?? {}, location) ?? {}, location };
  const workers = listWorkers(document.workers, top.at('workers')).flatMap(
    (written) => readWorker(written, defaults) ?? [],
  );

  const total = workers.reduce((sum, { count }) => sum + count, 0);
  if (total <= MAX_COPIES) checkPorts(workers);
  else top.at('workers').fault(`the counts add up to ${total}, and the limit is ${MAX_COPIES}.`);
  return workers;
}

function listWorkers(workers: unknown, location: Location): Written[] {
  if (isMap(workers)) {
    // An object puts the keys that are whole numbers first, whatever their place in the file.
    return Object.entries(workers)
      .map(([name, value]) => ({ name, value, location: location.at(name) }))
      .sort((a, b) => a.location.line - b.location.line);
  }
  if (Array.isArray(workers)) return nameWorkers(workers, location);
  // A file that is cut short looks like this, so it must not stop them all.
  const found = workers === undefined ? 'it is missing' : `expected a map of workers, not ${kindOf(workers)}`;
  return location.fault(`${found}. ${TO_RUN_NOTHING}`) ?? [];
}

function nameWorkers(list: unknown[], listLocation: Location): Written[] {
  const lines = new Map<string, number>();
  return list.flatMap((value, index) => {
    const location = listLocation.at(index);
    if (!isMap(value) || !('name' in value))
      return location.fault('a worker in a list needs a `name`.') ?? [];
    const name = text(value.name, location.at('name')) ?? `#${index}`;
    const first = lines.get(name);
    if (first === undefined) lines.set(name, location.line);
    else location.fault(`the name ${JSON.stringify(name)} is used twice (first on line ${first}).`);
    return { name, value, location };
  });
}

function readWorker({ name, value, location }: Written, defaults: Defaults): Worker | undefined {
  if (name.trim() === '' || /\p{Cc}/u.test(name)) {
    location.fault('a name must not be empty, or hold a control character.');
  }
  if (!isMap(value)) return location.fault(`expected a map such as { command: ... }, not ${kindOf(value)}.`);
  const { name: innerName = name, ...own } = workerSettings(value, location) as Settings & { name?: string };
  if (innerName !== name) location.at('name').fault('the key of a worker is its name, so remove this.');

  const [kind, other] = KINDS.filter((key) => Object.hasOwn(value, key));
  if (kind === undefined) location.fault('it needs one of `command`, `fork` or `thread`.');
  if (other !== undefined) {
    const line = Math.max(location.at(kind!).line, location.at(other).line);
    location.fault(`it has both \`${kind}\` and \`${other}\`. Keep one of them.`, line);
  }

  const { count = 1, ...definition } = { ...defaults.settings, ...own };
  definition.env = { ...defaults.settings.env, ...own.env };
  // A default is for the workers that can take it.
  for (const [key, kinds] of TAKEN_BY) {
    if (kind === undefined || other !== undefined || kinds.includes(kind)) continue;
    if (key in own) location.at(key).fault(`it is for a ${kinds.join(' or a ')}, not for a ${kind}.`);
    delete (definition as Settings)[key];
  }
  if (!('port' in value)) {
    if (own.health) location.at('health').fault('it asks the `port` of the worker, so set that too.');
    delete definition.health;
  } else if (own.env && 'PORT' in own.env) {
    location.at('env').at('PORT').fault('`port` sets this variable. Keep one of the two.');
  }
  const locationOf = (key: keyof Settings): Location => (key in own ? location : defaults.location).at(key);
  if (kind === 'command' && definition.args)
    definition.args = listOf(scalar)(definition.args, locationOf('args'));
  checkArgsFit(definition, location.at('command'));
  return { name, count, definition, location, locationOf };
}

function checkArgsFit({ command, args = [] }: Definition, location: Location): void {
  if (typeof command !== 'string' || args.length === 0 || process.platform === 'win32') return;
  if (withParameters(command) !== undefined) return;
  location.fault('`args` cannot be added at the end of this shell code. Write "$@" where they belong.');
}

function checkShutdown(worker: Worker, lease: number): void {
  const { shutdown } = worker.definition;
  if (typeof shutdown !== 'number' || shutdown <= lease / 2) return;
  const remedy = 'Shorten it, or run with a longer --lease.';
  worker.locationOf('shutdown').fault(`it is more than half of the lease of ${lease} ms. ${remedy}`);
}

function missingPaths(worker: Worker, file: string): string[] {
  return (['fork', 'thread', 'cwd'] as const).flatMap((key) => {
    const written = worker.definition[key];
    const kind = key === 'cwd' ? 'folder' : 'file';
    if (written === undefined || kindAt(resolve(dirname(file), written)) === kind) return [];
    return `${file}:${worker.locationOf(key).line}: warning: there is no ${kind} ${JSON.stringify(written)}.`;
  });
}

function kindAt(path: string): 'file' | 'folder' | undefined {
  try {
    return statSync(path).isDirectory() ? 'folder' : 'file';
  } catch {
    return undefined;
  }
}

function checkPorts(workers: Worker[]): void {
  const takers = new Map<number, Worker>();
  for (const worker of workers) {
    const { port } = worker.definition;
    if (port === undefined) continue;
    const location = worker.location.at('port');
    const ports = Array.from({ length: worker.count }, (_, offset) => port + offset);
    if (port + worker.count - 1 > MAX_PORT) {
      location.fault(
        `${worker.count} copies need the ports up to ${ports.at(-1)}, and the last is ${MAX_PORT}.`,
      );
    }
    const clash = ports.find((each) => takers.has(each));
    if (clash !== undefined) {
      const taker = takers.get(clash)!;
      const copy = `${taker.name}.${clash - taker.definition.port! + 1}`;
      const where = `line ${taker.location.at('port').line}`;
      location.fault(`port ${clash} is already used by ${copy} (${where}). Each copy takes the next port.`);
    }
    for (const each of ports) if (!takers.has(each)) takers.set(each, worker);
  }
}

// From a file of workers to the copies that should run, or to all of its faults.
import { statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { type FileSource, fromFile, PopulatorError, type SourceFile } from '../../index.js';
import { Failure, messageOf } from '../failure.js';
import { suggest } from '../output/words.js';
import { type Fault, Place } from './location.js';
import {
  defaultSettings,
  KINDS,
  MAX_PORT,
  type Settings,
  TAKEN_BY,
  workerSettings,
} from './worker-settings.js';
import { withParameters } from './shell.js';
import { isMap, kindOf, listOf, scalar, text } from './values.js';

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
  readonly place: Place;
}

interface Worker {
  readonly name: string;
  readonly count: number;
  readonly definition: Definition;
  readonly place: Place;
  /** Where a setting was written: on the worker, or in the defaults. */
  placeOf(key: keyof Settings): Place;
}

export interface Reading {
  /** The lease of the cluster that is to run the file. */
  readonly lease?: number;
  /** Hears of each path that leads nowhere. That is no fault, as it may be there by the time it is needed. */
  readonly warn?: (text: string) => void;
}

interface Defaults {
  readonly settings: Settings;
  readonly place: Place;
}

/** Reading it throws a PopulatorError with a line for each fault. */
export function workerFile(path: string, reading: Reading = {}): FileSource<Copy> {
  return fromFile<Copy>(path, { select: (document, file) => copiesIn(document, file, path, reading) });
}

/** Reads a file once, where nothing is running that a fault could have changed. */
export async function readCopies(path: string, reading?: Reading): Promise<Copy[]> {
  try {
    return await workerFile(path, reading)();
  } catch (error) {
    throw new Failure(faultsIn(error));
  }
}

/** The faults alone, without the library's closing words, which are meant for a bare list. */
export function faultsIn(error: unknown): string {
  return messageOf(error)
    .replace(/ Nothing was changed\.$/, '')
    .replace('For an empty list, write [].', TO_RUN_NOTHING);
}

function copiesIn(document: unknown, file: SourceFile, path: string, { lease, warn }: Reading): Copy[] {
  const faults: Fault[] = [];
  const workers = readWorkers(document, new Place(file, faults));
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

function readWorkers(document: unknown, top: Place): Worker[] {
  if (!isMap(document)) return top.fault(`expected a map with \`workers\`, not ${kindOf(document)}.`) ?? [];
  for (const key of Object.keys(document)) {
    if (/^(defaults|workers|\$schema|x-.*)$/.test(key)) continue;
    top.at(key).fault(`unknown setting. ${suggest(key, ['defaults', 'workers'])}`);
  }
  const place = top.at('defaults');
  const defaults = { settings: defaultSettings(document.defaults ?? {}, place) ?? {}, place };
  const workers = listWorkers(document.workers, top.at('workers')).flatMap(
    (written) => readWorker(written, defaults) ?? [],
  );

  const total = workers.reduce((sum, { count }) => sum + count, 0);
  if (total <= MAX_COPIES) checkPorts(workers);
  else top.at('workers').fault(`the counts add up to ${total}, and the limit is ${MAX_COPIES}.`);
  return workers;
}

function listWorkers(workers: unknown, place: Place): Written[] {
  if (isMap(workers)) {
    // An object puts the keys that are whole numbers first, whatever their place in the file.
    return Object.entries(workers)
      .map(([name, value]) => ({ name, value, place: place.at(name) }))
      .sort((a, b) => a.place.line - b.place.line);
  }
  if (Array.isArray(workers)) return nameWorkers(workers, place);
  // A file that is cut short looks like this, so it must not stop them all.
  const found = workers === undefined ? 'it is missing' : `expected a map of workers, not ${kindOf(workers)}`;
  return place.fault(`${found}. ${TO_RUN_NOTHING}`) ?? [];
}

function nameWorkers(list: unknown[], listPlace: Place): Written[] {
  const lines = new Map<string, number>();
  return list.flatMap((value, index) => {
    const place = listPlace.at(index);
    if (!isMap(value) || !('name' in value)) return place.fault('a worker in a list needs a `name`.') ?? [];
    const name = text(value.name, place.at('name')) ?? `#${index}`;
    const first = lines.get(name);
    if (first === undefined) lines.set(name, place.line);
    else place.fault(`the name ${JSON.stringify(name)} is used twice (first on line ${first}).`);
    return { name, value, place };
  });
}

function readWorker({ name, value, place }: Written, defaults: Defaults): Worker | undefined {
  if (name.trim() === '' || /\p{Cc}/u.test(name)) {
    place.fault('a name must not be empty, or hold a control character.');
  }
  if (!isMap(value)) return place.fault(`expected a map such as { command: ... }, not ${kindOf(value)}.`);
  const { name: innerName = name, ...own } = workerSettings(value, place) as Settings & { name?: string };
  if (innerName !== name) place.at('name').fault('the key of a worker is its name, so remove this.');

  const [kind, other] = KINDS.filter((key) => Object.hasOwn(value, key));
  if (kind === undefined) place.fault('it needs one of `command`, `fork` or `thread`.');
  if (other !== undefined) {
    const line = Math.max(place.at(kind!).line, place.at(other).line);
    place.fault(`it has both \`${kind}\` and \`${other}\`. Keep one of them.`, line);
  }

  const { count = 1, ...definition } = { ...defaults.settings, ...own };
  definition.env = { ...defaults.settings.env, ...own.env };
  // A default is for the workers that can take it.
  for (const [key, kinds] of TAKEN_BY) {
    if (kind === undefined || other !== undefined || kinds.includes(kind)) continue;
    if (key in own) place.at(key).fault(`it is for a ${kinds.join(' or a ')}, not for a ${kind}.`);
    delete (definition as Settings)[key];
  }
  if (!('port' in value)) {
    if (own.health) place.at('health').fault('it asks the `port` of the worker, so set that too.');
    delete definition.health;
  } else if (own.env && 'PORT' in own.env) {
    place.at('env').at('PORT').fault('`port` sets this variable. Keep one of the two.');
  }
  const placeOf = (key: keyof Settings): Place => (key in own ? place : defaults.place).at(key);
  if (kind === 'command' && definition.args)
    definition.args = listOf(scalar)(definition.args, placeOf('args'));
  checkArgsFit(definition, place.at('command'));
  return { name, count, definition, place, placeOf };
}

function checkArgsFit({ command, args = [] }: Definition, place: Place): void {
  if (typeof command !== 'string' || args.length === 0 || process.platform === 'win32') return;
  if (withParameters(command) !== undefined) return;
  place.fault('`args` cannot be added at the end of this shell code. Write "$@" where they belong.');
}

function checkShutdown(worker: Worker, lease: number): void {
  const { shutdown } = worker.definition;
  if (typeof shutdown !== 'number' || shutdown <= lease / 2) return;
  const remedy = 'Shorten it, or run with a longer --lease.';
  worker.placeOf('shutdown').fault(`it is more than half of the lease of ${lease} ms. ${remedy}`);
}

function missingPaths(worker: Worker, file: string): string[] {
  return (['fork', 'thread', 'cwd'] as const).flatMap((key) => {
    const written = worker.definition[key];
    const kind = key === 'cwd' ? 'folder' : 'file';
    if (written === undefined || kindAt(resolve(dirname(file), written)) === kind) return [];
    return `${file}:${worker.placeOf(key).line}: warning: there is no ${kind} ${JSON.stringify(written)}.`;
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
    const place = worker.place.at('port');
    const ports = Array.from({ length: worker.count }, (_, offset) => port + offset);
    if (port + worker.count - 1 > MAX_PORT) {
      place.fault(
        `${worker.count} copies need the ports up to ${ports.at(-1)}, and the last is ${MAX_PORT}.`,
      );
    }
    const clash = ports.find((each) => takers.has(each));
    if (clash !== undefined) {
      const taker = takers.get(clash)!;
      const copy = `${taker.name}.${clash - taker.definition.port! + 1}`;
      const where = `line ${taker.place.at('port').line}`;
      place.fault(`port ${clash} is already used by ${copy} (${where}). Each copy takes the next port.`);
    }
    for (const each of ports) if (!takers.has(each)) takers.set(each, worker);
  }
}

// From the document of a worker file to its workers. What is wrong is noted in the Location.
import { usableCores } from '../../core/cores.js';
import { suggest } from '../output/words.js';
import type { Location } from './location.js';
import { TOP_LEVEL_HINTS } from './other-tools.js';
import { checkPorts } from './ports.js';
import { withParameters } from './shell.js';
import { isMap, kindOf, listOf, scalar, text } from './values.js';
import {
  commandLine,
  defaultSettings,
  KINDS,
  MAX_COUNT,
  SETTING_AS_COMMAND,
  SETTING_AS_NAME,
  type Settings,
  TAKEN_BY,
  workerSettings,
} from './worker-settings.js';

const MAX_COPIES = 10_000;
export const TO_RUN_NOTHING = 'To run nothing, write `workers: {}`.';

/** All that a copy is started from. A change in the other settings, such as `count`, replaces nothing. */
export type Definition = Omit<Settings, 'count' | 'dependsOn' | 'envFile' | 'significant'> & {
  readonly isFromProcfile?: true;
};

export interface Worker {
  readonly name: string;
  readonly count: number;
  readonly isCountByCores: boolean;
  readonly isSignificant: boolean;
  readonly dependsOn: readonly string[];
  readonly envFiles: readonly string[];
  readonly definition: Definition;
  readonly location: Location;
  /** Where a setting was written: on the worker, or in the defaults. */
  locationOf(this: void, key: keyof Settings): Location;
  locationOfVariable(name: string): Location;
}

interface Written {
  readonly name: string;
  readonly value: unknown;
  readonly location: Location;
}

interface Defaults {
  readonly settings: Settings;
  readonly location: Location;
}

export function readWorkers(document: unknown, top: Location): Worker[] {
  if (!isMap(document)) return top.fault(`expected a map with \`workers\`, not ${kindOf(document)}.`) ?? [];
  for (const key of Object.keys(document)) {
    if (/^(defaults|workers|\$schema|x-.*)$/.test(key)) continue;
    top
      .at(key)
      .fault(`unknown setting. ${TOP_LEVEL_HINTS.get(key) ?? suggest(key, ['defaults', 'workers'])}`);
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

/** `web: node server.js` is short for `web: { command: node server.js }`. */
function inLongForm({ name, value, location }: Written): Record<string, unknown> | undefined {
  if (isMap(value)) return value;
  if (SETTING_AS_NAME.test(name))
    return location.fault(
      'this is a setting, where a worker belongs. Indent it under one. A worker of this name needs { command: ... }.',
    );
  if (typeof value === 'string' && SETTING_AS_COMMAND.test(value))
    return location.fault(
      'expected a map such as { command: ... }, not text. A space must follow the colon of a setting.',
    );
  if (typeof value !== 'string' && !Array.isArray(value))
    return location.fault(`expected a command, or a map such as { command: ... }, not ${kindOf(value)}.`);
  const command = commandLine(value, location);
  return command === undefined ? undefined : { command };
}

function readWorker(written: Written, defaults: Defaults): Worker | undefined {
  const { name, location } = written;
  if (name.trim() === '' || /\p{Cc}/u.test(name)) {
    location.fault('a name must not be empty, or hold a control character.');
  }
  const value = inLongForm(written);
  if (value === undefined) return undefined;
  const { name: innerName = name, ...own } = workerSettings(value, location) as Settings & { name?: string };
  if (innerName !== name) location.at('name').fault('the key of a worker is its name, so remove this.');

  const [kind, other] = KINDS.filter((key) => Object.hasOwn(value, key));
  if (kind === undefined) location.fault('it needs one of `command`, `fork` or `thread`.');
  if (other !== undefined) {
    const line = Math.max(location.at(kind!).line, location.at(other).line);
    location.fault(`it has both \`${kind}\` and \`${other}\`. Keep one of them.`, line);
  }

  const {
    count = 1,
    significant = false,
    dependsOn = [],
    envFile: envFiles = [],
    ...definition
  } = { ...defaults.settings, ...own };
  definition.env = { ...defaults.settings.env, ...own.env };
  // A default is for the workers that can take it.
  for (const [key, kinds] of TAKEN_BY) {
    if (kind === undefined || other !== undefined || kinds.includes(kind)) continue;
    if (key in own) location.at(key).fault(`it is for a ${kinds.join(' or a ')}, not for a ${kind}.`);
    delete (definition as Settings)[key];
  }
  const [portKey, otherPortKey] = ['port', 'listen'].filter((key) => key in value);
  if (otherPortKey !== undefined) {
    location
      .at('listen')
      .fault('it gives all copies one port, and `port` gives each its own. Keep one of the two.');
  }
  if (portKey === undefined && !(definition.health && definition.health.command)) {
    if (own.health && !(isMap(value.health) && 'command' in value.health))
      location
        .at('health')
        .fault('it asks the `port` of the worker, so set that too, or `listen`. Or give it a `command`.');
    delete definition.health;
  }
  if (portKey !== undefined && own.env && 'PORT' in own.env) {
    location.at('env').at('PORT').fault(`\`${portKey}\` sets this variable. Keep one of the two.`);
  }
  const locationOf = (key: keyof Settings): Location => (key in own ? location : defaults.location).at(key);
  if (kind === 'command' && definition.args)
    definition.args = listOf(scalar)(definition.args, locationOf('args'));
  checkArgsFit(definition, location.at('command'));
  return {
    name,
    count: count === 'cpus' ? Math.min(usableCores(), MAX_COUNT) : count,
    isCountByCores: count === 'cpus',
    isSignificant: significant,
    dependsOn,
    envFiles,
    definition,
    location,
    locationOf,
    locationOfVariable: (name) =>
      (own.env && name in own.env ? location : defaults.location).at('env').at(name),
  };
}

function checkArgsFit({ command, args = [] }: Definition, location: Location): void {
  if (typeof command !== 'string' || args.length === 0 || process.platform === 'win32') return;
  if (withParameters(command) !== undefined) return;
  location.fault('`args` cannot be added at the end of this shell code. Write "$@" where they belong.');
}

/** The rules that a file has only under `--cluster`. */
export function checkForCluster(worker: Worker, lease: number): void {
  if (worker.isCountByCores) {
    worker.locationOf('count').fault('the hosts of a cluster must agree on it, so give a number.');
  }
  if (worker.dependsOn.length > 0) {
    worker
      .locationOf('dependsOn')
      .fault('it cannot be used with --cluster, where the other may be on any host.');
  }
  if (worker.isSignificant) {
    worker
      .locationOf('significant')
      .fault('it cannot be used with --cluster, where each host would run it and stop in turn.');
  }
  const { shutdown } = worker.definition;
  if (typeof shutdown !== 'number' || shutdown <= lease / 2) return;
  const remedy = 'Shorten it, or run with a longer --lease.';
  worker.locationOf('shutdown').fault(`it is more than half of the lease of ${lease} ms. ${remedy}`);
}

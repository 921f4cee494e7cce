// What a worker may say. populator.schema.json says the same to editors.
import {
  A_TIME,
  booleanOf,
  choice,
  expected,
  fields,
  type Fields,
  isMap,
  kindOf,
  listOf,
  millisecondsOf,
  number,
  pattern,
  period,
  type Reader,
  scalar,
  signal,
  text,
  time,
  wholeNumber,
} from './values.js';

const MAX_COUNT = 1000;
export const MAX_PORT = 65_535;

export const KINDS = ['command', 'fork', 'thread'] as const;
export type Kind = (typeof KINDS)[number];

const commandLine: Reader<string | string[]> = (value, location) => {
  if (!Array.isArray(value)) return text(value, location)?.trim();
  if (value.length === 0 || value[0] === '') return location.fault('the list must begin with a program.');
  return listOf(scalar)(value, location);
};

const environment: Reader<Record<string, string>> = (value, location) => {
  if (value === null) return {};
  if (!isMap(value)) return location.fault(`expected a map such as { LOG: info }, not ${kindOf(value)}.`);
  const pairs = Object.entries(value).flatMap(([name, each]) => {
    const here = location.at(name);
    // Such a name is not shown, as a slip may have made it from a part of a value.
    if (each === null) location.fault('a variable has no value. Write NAME: value, or NAME: "".', here.line);
    else if (!/^[^=\0]+$/.test(name)) location.fault('a name must not be empty or hold "=".', here.line);
    else return [[name, scalar(each, here) ?? ''] as const];
    return [];
  });
  return Object.fromEntries(pairs);
};

const shutdown: Reader<number | 'brutal_kill'> = (value, location) =>
  value === 'brutal_kill'
    ? value
    : (millisecondsOf(value) ?? expected(`${A_TIME}, or brutal_kill`, value, location));

const backoffFields = fields({
  min: time,
  max: time,
  factor: number(1),
  jitter: number(0, 1),
  resetAfter: time,
  maxAttempts: (value, location) =>
    millisecondsOf(value) === Infinity ? Infinity : wholeNumber(0)(value, location),
});

const backoff: Reader<boolean | NonNullable<ReturnType<typeof backoffFields>>> = (value, location) => {
  if (!isMap(value)) return booleanOf(value) ?? expected('true, false or a map', value, location);
  const read = backoffFields(value, location)!;
  return (read.min ?? 0) > (read.max ?? Infinity) ? location.fault('min must not be more than max.') : read;
};

const urlPath: Reader<string> = (value, location) =>
  typeof value === 'string' && /^\/[!-~]*$/.test(value)
    ? value
    : expected('a path such as /health', value, location);

const healthFields = fields({ path: urlPath, interval: period, timeout: period, failures: wholeNumber(1) });

const health: Reader<false | NonNullable<ReturnType<typeof healthFields>>> = (value, location) =>
  booleanOf(value) === false ? false : healthFields(value, location);

const sharedReaders = {
  count: wholeNumber(0, MAX_COUNT),
  args: listOf((value) => value),
  env: environment,
  cwd: text,
  restart: choice('permanent', 'transient', 'temporary'),
  shutdown,
  startTimeout: period,
  backoff,
  health,
  maxMailbox: wholeNumber(1),
  stopSignal: signal,
  ready: fields({ output: pattern }, new Map([['port', 'Set `port` on the worker itself.']])),
  export: text,
  execArgv: listOf(text),
  heartbeat: period,
  resourceLimits: fields({ maxOldGenerationSizeMb: number(1), maxYoungGenerationSizeMb: number(1) }),
};

const ownReaders = { command: commandLine, fork: text, thread: text, port: wholeNumber(1, MAX_PORT) };

export type Settings = Fields<typeof ownReaders & typeof sharedReaders>;

/** The settings that only some kinds of worker take. */
export const TAKEN_BY: ReadonlyMap<keyof Settings, readonly Kind[]> = new Map([
  ['cwd', ['command', 'fork']],
  ['stopSignal', ['command', 'fork']],
  ['ready', ['command']],
  ['maxMailbox', ['fork', 'thread']],
  ['export', ['fork', 'thread']],
  ['execArgv', ['fork', 'thread']],
  ['heartbeat', ['fork', 'thread']],
  ['resourceLimits', ['fork', 'thread']],
]);

/** What other tools call a setting, and the child options that a file cannot have. */
const HINTS = new Map([
  ...Object.entries({
    count: ['instances', 'replicas', 'numprocs'],
    command: ['cmd', 'script', 'exec', 'run'],
    env: ['environment'],
    cwd: ['directory'],
    restart: ['autorestart'],
  }).flatMap(([ours, theirs]) => theirs.map((key) => [key, `Did you mean \`${ours}\`?`] as const)),
  ['id', 'A worker is known by its name.'],
  ['significant', 'The end of one worker never stops the others.'],
  ['stdio', 'All output goes to the log.'],
]);

export const workerSettings: Reader<Settings> = fields(
  { ...ownReaders, ...sharedReaders, name: text },
  HINTS,
);

export const defaultSettings: Reader<Settings> = fields(
  sharedReaders,
  new Map([...HINTS, ...Object.keys(ownReaders).map((key) => [key, 'Set it on each worker.'] as const)]),
);

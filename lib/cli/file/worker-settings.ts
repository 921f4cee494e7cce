// What a worker may say. populator.schema.json is made from these readers.
import { isIP } from 'node:net';
import { type Address, MAX_PORT, splitAddress } from './address.js';
import { RESTART_ALIASES, SETTING_HINTS, STDIN_ALIASES } from './other-tools.js';
import {
  A_TIME,
  booleanOf,
  choice,
  described,
  expected,
  fields,
  type Fields,
  flag,
  inMilliseconds,
  isMap,
  kindOf,
  listOf,
  millisecondsOf,
  number,
  OFF,
  ON,
  oneOrMore,
  pattern,
  period,
  reader,
  type Reader,
  scalar,
  signal,
  size,
  text,
  textMatching,
  time,
  wholeNumber,
  withOneOf,
} from './values.js';

export const MAX_COUNT = 1000;

export const KINDS = ['command', 'fork', 'thread'] as const;
export type Kind = (typeof KINDS)[number];

export const commandLine = reader<string | string[]>(
  { anyOf: [text.schema, { ...listOf(scalar).schema, minItems: 1 }] },
  (value, location) => {
    if (!Array.isArray(value)) return text(value, location)?.trim();
    if (value.length === 0 || value[0] === '') return location.fault('the list must begin with a program.');
    return listOf(scalar)(value, location);
  },
);

const environment = reader<Record<string, string>>(
  { type: ['object', 'null'], propertyNames: { pattern: '^[^=]+$' }, additionalProperties: scalar.schema },
  (value, location) => {
    if (value === null) return {};
    if (!isMap(value)) return location.fault(`expected a map such as { LOG: info }, not ${kindOf(value)}.`);
    const pairs = Object.entries(value).flatMap(([name, each]) => {
      const here = location.at(name);
      // Such a name is not shown, as a slip may have made it from a part of a value.
      if (each === null)
        location.fault('a variable has no value. Write NAME: value, or NAME: "".', here.line);
      else if (!/^[^=\0]+$/.test(name)) location.fault('a name must not be empty or hold "=".', here.line);
      else return [[name, scalar(each, here) ?? ''] as const];
      return [];
    });
    return Object.fromEntries(pairs);
  },
);

const shutdown = reader<number | 'brutal_kill'>(
  { anyOf: [time.schema, { const: 'brutal_kill' }] },
  (value, location) =>
    value === 'brutal_kill'
      ? value
      : (millisecondsOf(value) ?? expected(`${A_TIME}, or brutal_kill`, value, location)),
);

const attempts = reader<number>(
  { anyOf: [wholeNumber(0).schema, textMatching('[Ii]nfinity')] },
  (value, location) => (millisecondsOf(value) === Infinity ? Infinity : wholeNumber(0)(value, location)),
);

const backoffFields = fields({
  min: described('The first delay.', inMilliseconds(time, 31), '100ms'),
  max: described('The longest delay.', inMilliseconds(time), '30s'),
  factor: described('How much each delay grows.', number(1), 2),
  jitter: described('The share by which a delay is moved at random.', number(0, 1), 0.2),
  resetAfter: described('A life that lasts this long begins the count anew.', inMilliseconds(time), '10s'),
  maxAttempts: described('Past this many restarts in a row, the copy stays stopped.', attempts),
});

const backoff: Reader<boolean | NonNullable<ReturnType<typeof backoffFields>>> = reader(
  { anyOf: [{ enum: [...ON, ...OFF] }, backoffFields.schema] },
  (value, location) => {
    if (!isMap(value)) return booleanOf(value) ?? expected('true, false or a map', value, location);
    const read = backoffFields(value, location)!;
    return (read.min ?? 0) > (read.max ?? Infinity) ? location.fault('min must not be more than max.') : read;
  },
);

const URL_PATH = /^\/[!-~]*$/;
const urlPath = reader<string>({ type: 'string', pattern: URL_PATH.source }, (value, location) =>
  typeof value === 'string' && URL_PATH.test(value)
    ? value
    : expected('a path such as /health', value, location),
);

const healthFields = withOneOf(
  [
    ['command', 'path'],
    ['command', 'https'],
  ],
  fields(
    {
      path: described('What to ask for.', urlPath, '/'),
      https: described('Asks over TLS. The certificate is not checked.', flag, false),
      command: described('Runs in place of the GET. The copy is well if it exits with 0.', commandLine),
      interval: described('From one check to the next.', inMilliseconds(period), '10s'),
      timeout: described('How long a check may take.', inMilliseconds(period), '5s'),
      failures: described('How many failures in a row crash the copy.', wholeNumber(1), 3),
    },
    new Map([['test', 'Did you mean `command`?']]),
  ),
);

const health: Reader<false | NonNullable<ReturnType<typeof healthFields>>> = reader(
  { anyOf: [{ enum: OFF }, healthFields.schema] },
  (value, location) => (booleanOf(value) === false ? false : healthFields(value, location)),
);

const ready = withOneOf(
  [
    ['output', 'message'],
    ['output', 'command'],
    ['message', 'command'],
  ],
  fields(
    {
      output: described(
        'A regular expression. The command is ready once a line of its output matches.',
        pattern,
      ),
      message: described('It is ready once its Node program gives this text to process.send.', text),
      command: described('Runs again and again. The command is ready once this exits with 0.', commandLine),
    },
    new Map([['port', 'Set `port` on the worker itself.']]),
  ),
);

const countNumber = wholeNumber(0, MAX_COUNT);
const count = reader<number | 'cpus'>(
  { anyOf: [countNumber.schema, { const: 'cpus' }] },
  (value, location) => {
    const word = typeof value === 'string' ? value.trim().toLowerCase() : '';
    if (word === 'cpus') return word;
    if (/^(max|auto|cpu|cores)$/.test(word)) return location.fault('unknown value. Did you mean `cpus`?');
    return countNumber(value, location);
  },
);

const portNumber = wholeNumber(1, MAX_PORT);
const address = reader<Address>(
  {
    anyOf: [portNumber.schema, textMatching('(localhost|[\\d.]*|\\[.+\\]):\\d+')],
    examples: [8000, '127.0.0.1:8000'],
  },
  (value, location) => {
    const found = typeof value === 'object' ? undefined : splitAddress(`${value as string}`.trim());
    const isSound =
      found?.port && (found.host === undefined || found.host === 'localhost' || isIP(found.host));
    if (isSound) return found.host === 'localhost' ? { ...found, host: '127.0.0.1' } : found;
    const allowed = `a port from 1 to ${MAX_PORT}, or an IP address and a port such as 127.0.0.1:8000 or "[::1]:8000"`;
    return expected(allowed, value, location);
  },
);

const sharedReaders = {
  count: described('How many copies run: web.1, web.2 and so on. With cpus, one for each core.', count, 1),
  args: described(
    'Arguments for the command, or for the callbacks of the module.',
    listOf(reader({}, (value) => value)),
  ),
  env: described('Environment variables, over those of the defaults and of populator itself.', environment),
  envFile: described(
    'Files of NAME=value lines, relative to this file. `env` wins over them.',
    oneOrMore(text),
  ),
  cwd: described(
    'The working directory of a command or fork. By default it is the folder of this file.',
    text,
  ),
  restart: described(
    'When a copy is started again: always, after a crash, or never.',
    choice(['permanent', 'transient', 'temporary'], RESTART_ALIASES),
    'permanent',
  ),
  significant: described(
    'Stops the instance once all copies of this worker have ended for good.',
    flag,
    false,
  ),
  shutdown: described(
    'How long a copy may take to stop before it is killed.',
    inMilliseconds(shutdown),
    '5s',
  ),
  startTimeout: described('How long a copy may take to become ready.', inMilliseconds(period), '30s'),
  backoff: described('Makes restarts wait, longer each time.', backoff, true),
  health: described(
    'Checks each copy, by a GET or a command, and restarts a copy that stays unwell.',
    health,
  ),
  maxMailbox: described('How many messages may wait for a thread or fork.', wholeNumber(1)),
  stopSignal: described('The signal that asks a command or fork to stop.', signal, 'SIGTERM'),
  stopAsGroup: described('With false, only the first process of a command gets the stop signal.', flag, true),
  stdin: described(
    'With open, the input of a command never ends.',
    choice(['ignore', 'open'], STDIN_ALIASES),
    'ignore',
  ),
  maxMemory: described('Restarts a command or fork whose processes hold more than this.', size),
  ready: described('When a command counts as started, in place of its port.', ready),
  export: described('The export of the module that is the behaviour.', text),
  execArgv: described('Options for Node, in a thread or fork.', listOf(text)),
  heartbeat: described(
    'Kills a thread or fork whose event loop is blocked this long.',
    inMilliseconds(period),
  ),
  resourceLimits: described(
    'The limits of the heap of a thread or fork, in megabytes.',
    fields({ maxOldGenerationSizeMb: number(1), maxYoungGenerationSizeMb: number(1) }),
  ),
};

const ownReaders = {
  command: described('A string runs in the shell. A list runs without one.', commandLine),
  fork: described('A module to run in a Node process, relative to this file.', text),
  thread: described('A module to run in a thread, relative to this file.', text),
  port: described(
    'PORT of the first copy. Each further copy takes the next. A command is ready once its port accepts.',
    portNumber,
  ),
  listen: described('One port for all copies, which stays open through restarts and crashes.', address),
  dependsOn: described(
    'The workers that must be ready, or have finished, before this one first starts.',
    oneOrMore(text),
  ),
};

export type Settings = Fields<typeof ownReaders & typeof sharedReaders>;

/** The settings that only some kinds of worker take. */
export const TAKEN_BY: ReadonlyMap<keyof Settings, readonly Kind[]> = new Map([
  ['cwd', ['command', 'fork']],
  ['stopSignal', ['command', 'fork']],
  ['listen', ['command', 'fork']],
  ['maxMemory', ['command', 'fork']],
  ['ready', ['command']],
  ['stopAsGroup', ['command']],
  ['stdin', ['command']],
  ['maxMailbox', ['fork', 'thread']],
  ['export', ['fork', 'thread']],
  ['execArgv', ['fork', 'thread']],
  ['heartbeat', ['fork', 'thread']],
  ['resourceLimits', ['fork', 'thread']],
]);

/** What other tools call a setting, and the child options that a file cannot have. */
const HINTS = new Map([
  ...SETTING_HINTS,
  ['id', 'A worker is known by its name.'],
  ['stdio', 'All output goes to the log.'],
  ['overlap', 'Replacements overlap where the worker has `listen`.'],
]);

export const workerSettings: Reader<Settings> = fields(
  { ...ownReaders, ...sharedReaders, name: described('Needed only where the workers are a list.', text) },
  HINTS,
);

/** A worker that is only a command must not look like a setting, or a slip of indentation or of a space would run. */
const A_SETTING = `(${Object.keys({ ...ownReaders, ...sharedReaders }).join('|')})`;
export const SETTING_AS_NAME = new RegExp(`^${A_SETTING}$`);
export const SETTING_AS_COMMAND = new RegExp(`^${A_SETTING}\\s*:`);

export const defaultSettings: Reader<Settings> = fields(
  sharedReaders,
  new Map([...HINTS, ...Object.keys(ownReaders).map((key) => [key, 'Set it on each worker.'] as const)]),
);

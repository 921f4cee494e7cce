import { constants } from 'node:os';
import type { ResourceLimits } from 'node:worker_threads';
import { type ChildOptions, childRules } from '../core/child/child-options.js';
import type { Pid } from '../core/child/pid.js';
import {
  aBoolean,
  aFunction,
  aName,
  anObject,
  aPeriod,
  checkOptions,
  checkSettings,
  checkValue,
  either,
  invalid,
  isRecord,
  oneOf,
  required,
  rule,
  type Rules,
} from '../core/validation/rules.js';

/**
 * Where a child's output goes: to the host's own, nowhere, or to a function, a whole line at a time.
 * While a promise from the function is pending, the child's output waits. Nothing else reads a `'pipe'`,
 * so that is the same as `'ignore'`.
 */
export type Stdio = 'inherit' | 'ignore' | 'pipe' | ((line: string, stream: 'stdout' | 'stderr') => unknown);

/**
 * When a command counts as started: once a port accepts connections, once a line of its output matches, once
 * a Node program has given a message to `process.send`, or once a function, which is tried again and again, gives
 * a truthy value or none.
 */
export type Ready =
  | { port: number; host?: string }
  | { output: RegExp }
  | { message: string }
  | ((pid: Pid, context: { signal: AbortSignal }) => unknown);

/** `host` is an IP address or `localhost`; every address of the machine by default. */
export interface ListenAddress {
  readonly port: number;
  readonly host?: string;
}

interface IsolationOptions<P extends Pid> extends ChildOptions<P> {
  /** Merged over the host's environment. `undefined` takes a variable out. */
  env?: Readonly<Record<string, string | number | boolean | undefined>>;
  /** `'inherit'` by default. */
  stdio?: Stdio;
}

interface ModuleOptions<P extends Pid> extends IsolationOptions<P> {
  /** The export that is the behaviour. By default it is the module itself, or its default export. */
  export?: string;
  /** Options for Node; the host's by default. */
  execArgv?: readonly string[];
  /** Kills the child when its event loop has been blocked this long. Off by default. */
  heartbeat?: number;
}

interface ProcessOptions {
  /** The working directory; the host's by default. */
  cwd?: string | URL;
  /** Asks the process group to stop; `'SIGTERM'` by default. */
  stopSignal?: NodeJS.Signals;
  /** A port that this process holds, and shares among the children that name it. They get it as `PORT`. */
  listen?: number | ListenAddress;
  /** Bytes of resident memory. A child whose processes hold more together is stopped in order, as a crash. */
  maxMemory?: number;
}

export interface ThreadOptions<P extends Pid = Pid> extends ModuleOptions<P> {
  /** As for a `Worker`. */
  resourceLimits?: ResourceLimits;
}

export interface ForkOptions<P extends Pid = Pid> extends ModuleOptions<P>, ProcessOptions {
  /** The limits of the heap. */
  resourceLimits?: Pick<ResourceLimits, 'maxOldGenerationSizeMb' | 'maxYoungGenerationSizeMb'>;
}

export interface CommandOptions extends IsolationOptions<Pid>, ProcessOptions {
  /** By default a command is ready as soon as it runs, or with `listen`, once it takes connections. */
  ready?: Ready;
  /** `'open'` gives it an input that has no data and never ends. With `'ignore'`, the default, it ends at once. */
  stdin?: 'ignore' | 'open';
  /** With `false`, `stopSignal` goes to the first process alone, which is to pass it on. */
  stopAsGroup?: boolean;
  /** With `true`, a command that puts itself in the background is stopped there too, and has crashed. */
  foreground?: boolean;
}

/** @internal The options that shape the thread or process itself. */
export type Setup = Omit<
  ThreadOptions & ProcessOptions & CommandOptions,
  keyof ChildOptions | 'stdio' | 'listen'
> & {
  listen?: ListenAddress;
  stdio?: Exclude<Stdio, 'pipe'>;
};

type KindName = 'thread' | 'fork' | 'command';

const isText = (value: unknown): value is string => typeof value === 'string' && !value.includes('\0');

/** @internal */
export const aWord = rule(
  'a string without NUL, a number or a boolean',
  (value) => isText(value) || Number.isFinite(value) || typeof value === 'boolean',
);
/** @internal */
export const aPath = rule('a path or a file URL', (value) =>
  value instanceof URL ? value.protocol === 'file:' : isText(value) && value !== '',
);

const aSize = rule('megabytes, more than 0', (value) => Number.isFinite(value) && (value as number) > 0);
const heapRules: Rules = { maxOldGenerationSizeMb: aSize, maxYoungGenerationSizeMb: aSize };
const limitRules: Rules = { ...heapRules, codeRangeSizeMb: aSize, stackSizeMb: aSize };

const aPort = rule(
  'a whole number from 1 to 65535',
  (value) => Number.isInteger(value) && (value as number) >= 1 && (value as number) <= 65_535,
);

const listenRules: Rules = {
  port: required(aPort),
  host: rule(
    'an IP address or "localhost"',
    (value) =>
      value === 'localhost' || (isText(value) && process.getBuiltinModule('node:net').isIP(value) > 0),
  ),
};

const readyRules: Rules = {
  port: aPort,
  host: aName,
  output: rule('a RegExp', (value) => value instanceof RegExp),
  message: aName,
};

const sharedRules: Rules = { env: anObject, stdio: either(oneOf('inherit', 'ignore', 'pipe'), aFunction) };
const moduleRules: Rules = {
  export: aName,
  execArgv: rule('an array of strings', (value) => Array.isArray(value) && value.every(isText)),
  resourceLimits: anObject,
  heartbeat: aPeriod,
};
const processRules: Rules = {
  cwd: aPath,
  stopSignal: rule(
    'the name of a signal that can end a process, such as "SIGINT"',
    (value) => isText(value) && Object.hasOwn(constants.signals, value) && value !== 'SIGSTOP',
  ),
  listen: either(aPort, anObject),
  maxMemory: rule('bytes, more than 0', (value) => typeof value === 'number' && value > 0),
};
const commandRules: Rules = {
  ready: either(anObject, aFunction),
  stdin: oneOf('ignore', 'open'),
  stopAsGroup: aBoolean,
  foreground: aBoolean,
};

/** @internal Those of a thread that are not for its supervisor. */
export const threadRules: Rules = { ...sharedRules, ...moduleRules };

const rulesOf: Record<KindName, Rules> = {
  thread: { ...threadRules, ...childRules },
  fork: { ...sharedRules, ...moduleRules, ...processRules, ...childRules },
  command: { ...sharedRules, ...processRules, ...commandRules, ...childRules },
};

/** @internal Checks all the options of a child, and returns a copy of those that are not for its supervisor. */
export function setupFrom(kind: KindName, options: unknown): Setup {
  checkValue(kind, 'the options', options, anObject);
  const entries = Object.entries(options as object).filter(
    ([key, value]) => value !== undefined || kindsWith(key).length === 0,
  );
  for (const [key] of entries) {
    const kinds = kindsWith(key);
    if (kinds.length > 0 && !kinds.includes(kind)) {
      throw invalid(kind, `${key} is not an option of a ${kind}, only of a ${kinds.join(' or a ')}.`);
    }
  }
  checkOptions(kind, Object.fromEntries(entries), rulesOf[kind]);

  const own = entries.filter(([key]) => !Object.hasOwn(childRules, key));
  const setup: Setup = Object.fromEntries(own.map(([key, value]) => [key, copyOf(value)]));
  if ((setup.stdio as Stdio) === 'pipe') setup.stdio = 'ignore';
  if (setup.env) checkEnv(kind, setup.env);
  if (isRecord(setup.ready)) checkReady(setup.ready);
  if (setup.listen !== undefined) setup.listen = checkedListen(kind, setup.listen, setup.ready);
  if (setup.resourceLimits) {
    checkOptions(`${kind}, resourceLimits`, setup.resourceLimits, kind === 'fork' ? heapRules : limitRules);
  }
  return setup;
}

/** @internal The environment of a child that starts now. */
export function environmentOf({ env }: Setup): Record<string, string> {
  const entries = Object.entries({ ...process.env, ...env }).filter(([, value]) => value !== undefined);
  return Object.fromEntries(entries.map(([name, value]) => [name, String(value)]));
}

function kindsWith(key: string): string[] {
  return Object.keys(rulesOf).filter((kind) => Object.hasOwn(rulesOf[kind as KindName], key));
}

function copyOf(value: unknown): unknown {
  if (value instanceof URL) return new URL(value.href);
  if (Array.isArray(value)) return value.slice();
  return isRecord(value) ? { ...value } : value;
}

function checkEnv(kind: KindName, env: object): void {
  for (const [name, value] of Object.entries(env)) {
    if (!/^[^=\0]+$/.test(name)) throw invalid(kind, `${JSON.stringify(name)} cannot be a name in env.`);
    // The value may be a secret, so it is not shown.
    if (value !== undefined && !aWord.test(value))
      throw invalid(kind, `env.${name} must be ${aWord.allowed}.`);
  }
}

function checkReady(ready: Record<string, unknown>): void {
  checkOptions('command, ready', ready, readyRules);
  const { port, host, output, message } = ready;
  const signs = [port, output, message].filter((sign) => sign !== undefined);
  if (signs.length !== 1 || (host !== undefined && port === undefined)) {
    throw invalid(
      'command',
      'ready must have either a port, with or without a host, or an output, or a message.',
    );
  }
}

function checkedListen(
  kind: KindName,
  given: number | ListenAddress,
  ready: Ready | undefined,
): ListenAddress {
  const address = typeof given === 'number' ? { port: given } : given;
  checkSettings(`${kind}, listen`, address, listenRules);
  if ((ready as Partial<ListenAddress> | undefined)?.port === address.port) {
    throw invalid(kind, 'the port of listen accepts connections before the command runs. Leave ready out.');
  }
  return address.host === 'localhost' ? { ...address, host: '127.0.0.1' } : address;
}

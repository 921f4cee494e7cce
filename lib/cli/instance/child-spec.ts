import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type ChildSpec,
  command,
  fork,
  type HealthOptions,
  type Pid,
  type Ready,
  type SharedResource,
  type Stdio,
  thread,
} from '../../index.js';
import { isWildcard } from '../file/address.js';
import type { Place } from '../file/place.js';
import { withExec, withParameters } from '../file/shell.js';
import type { Copy, Definition } from '../file/worker-file.js';
import { commandProbe, type Probe } from './probe-command.js';
import { httpProbe } from './probe-http.js';

export interface Surroundings {
  /** Where the file is, which its paths are relative to. */
  readonly place: Place;
  readonly stdio: Stdio;
  /** The fencing token, in a cluster. */
  readonly token: number | undefined;
}

/** The library asks again within milliseconds, which is too often for a process. */
const READY_PAUSE_MS = 200;

export function specOf({ name, index, definition }: Copy, around: Surroundings): ChildSpec<Pid, never> {
  const {
    command: line,
    fork: forked,
    thread: threaded,
    args = [],
    isFromProcfile,
    ...settings
  } = definition;
  const { port, ready, health, cwd = '.', env = {}, backoff = true, ...rest } = settings;
  const { place, stdio, token } = around;
  const variables = {
    ...env,
    ...(port !== undefined && { PORT: port }),
    ...(token !== undefined && { POPULATOR_TOKEN: token }),
    ...(isFromProcfile && { PS: name }),
    POPULATOR_NAME: name,
    POPULATOR_INDEX: index,
  };
  const folder = place.resolve(cwd);
  const ofProcess = {
    cwd: folder,
    env: { ...variables, ...pathWithTools(env, [folder, place.resolve('.')]) },
  };
  const probeBy = (code: string | string[]): Probe =>
    commandProbe(wordsOf(code), { ...ofProcess, listen: rest.listen });
  const options = {
    ...rest,
    stdio,
    backoff,
    overlap: rest.listen !== undefined,
    health: health && healthOf(health, definition, probeBy),
  };
  if (threaded !== undefined) return thread(place.resolve(threaded), args, { ...options, env: variables });
  if (forked !== undefined) return fork(place.resolve(forked), args, { ...options, ...ofProcess });

  // LISTEN_PID, and a signal for the first process alone, are meant for the program and not for its shell.
  const mustLead = rest.listen !== undefined || rest.stopAsGroup === false;
  const [program, ...programArgs] = wordsOf(line!, args as string[], mustLead);
  return command(program!, programArgs, {
    ...options,
    ...ofProcess,
    // Each line of a Procfile gets a port, though most never listen.
    ready: isFromProcfile ? undefined : readyOf(ready ?? {}, port, probeBy),
    // A job that is run once may well be meant to leave a daemon behind.
    foreground: (rest.restart ?? 'permanent') === 'permanent',
  });
}

type ProbeBy = (code: string | string[]) => Probe;

function healthOf(
  health: Exclude<Definition['health'], false | undefined>,
  definition: Definition,
  probeBy: ProbeBy,
): HealthOptions {
  const { path = '/', https = false, command: code, timeout = 5000, ...timing } = health;
  const probe = code === undefined ? httpProbe(path, https, definition) : probeBy(code);
  const check = (pid: Pid): Promise<void> =>
    probe(pid, AbortSignal.timeout(Math.min(Math.ceil(timeout), 2 ** 31 - 1)));
  return { ...timing, timeout, check };
}

function readyOf(
  { output, message, command: code }: NonNullable<Definition['ready']>,
  port: number | undefined,
  probeBy: ProbeBy,
): Ready | undefined {
  if (output !== undefined) return { output: new RegExp(output) };
  if (message !== undefined) return { message };
  if (code === undefined) return port === undefined ? undefined : { port };
  const probe = probeBy(code);
  return (pid, { signal }) =>
    probe(pid, signal).catch(async (error) => {
      await sleep(READY_PAUSE_MS, undefined, { signal });
      throw error;
    });
}

/** The port of a copy. Sockets on single addresses can have one port, but none can beside a socket on all of them. */
export function resourcesOf({ definition: { port, listen } }: Copy): (number | SharedResource)[] {
  if (listen === undefined) return port === undefined ? [] : [port];
  return [{ name: listen.port, sharedAs: isWildcard(listen.host) ? (listen.host ?? 'all') : 'single' }];
}

/** At the end, so that no package takes the place of a program of the system. */
function pathWithTools(env: Record<string, string>, folders: string[]): Record<string, string> {
  const all = { ...process.env, ...env };
  // Windows calls it Path.
  const key =
    (process.platform === 'win32' && Object.keys(all).find((each) => /^path$/i.test(each))) || 'PATH';
  const tools = folders
    .map((folder) => join(folder, 'node_modules', '.bin'))
    .filter((each) => !each.includes(delimiter));
  return { [key]: [all[key] ?? '/usr/local/bin:/usr/bin:/bin', ...new Set(tools)].join(delimiter) };
}

/** Only the command itself is shell code: `args` reach it as parameters, and names and values as variables. */
function wordsOf(line: string | string[], args: string[] = [], mustLead = false): string[] {
  if (typeof line !== 'string') return [...line, ...args];
  if (process.platform === 'win32')
    return [process.env.ComSpec ?? 'cmd.exe', '/d', '/s', '/c', line, ...args];
  const code = args.length === 0 ? line : withParameters(line)!;
  return ['/bin/sh', '-c', mustLead ? withExec(code) : code, ...(args.length === 0 ? [] : ['sh', ...args])];
}

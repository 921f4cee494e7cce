import { delimiter, join } from 'node:path';
import {
  type ChildSpec,
  command,
  fork,
  type Pid,
  type SharedResource,
  type Stdio,
  thread,
} from '../../index.js';
import { isWildcard } from '../file/address.js';
import type { Place } from '../file/place.js';
import { withExec, withParameters } from '../file/shell.js';
import type { Copy } from '../file/worker-file.js';
import { healthCheck } from './health-check.js';

export interface Surroundings {
  /** Where the file is, which its paths are relative to. */
  readonly place: Place;
  readonly stdio: Stdio;
  /** The fencing token, in a cluster. */
  readonly token: number | undefined;
}

export function specOf({ name, index, definition }: Copy, around: Surroundings): ChildSpec<Pid, never> {
  const { command: line, fork: forked, thread: threaded, args = [], ...settings } = definition;
  const { port, ready, cwd = '.', env = {}, backoff = true, ...rest } = settings;
  const { place, stdio, token } = around;
  const options = {
    ...rest,
    stdio,
    env: {
      ...env,
      ...(port !== undefined && { PORT: port }),
      ...(token !== undefined && { POPULATOR_TOKEN: token }),
      POPULATOR_NAME: name,
      POPULATOR_INDEX: index,
    },
    backoff,
    overlap: rest.listen !== undefined,
    health: healthCheck(definition),
  };
  if (threaded !== undefined) return thread(place.resolve(threaded), args, options);

  const path = pathWithTools(env, [place.resolve(cwd), place.resolve('.')]);
  const ofProcess = { ...options, env: { ...options.env, ...path }, cwd: place.resolve(cwd) };
  if (forked !== undefined) return fork(place.resolve(forked), args, ofProcess);

  const words = args as string[];
  // LISTEN_PID, and a signal for the first process alone, are meant for the program and not for its shell.
  const mustLead = rest.listen !== undefined || rest.stopAsGroup === false;
  const [program, ...programArgs] =
    typeof line === 'string' ? inShell(line, words, mustLead) : [...line!, ...words];
  return command(program!, programArgs, {
    ...ofProcess,
    ready: ready?.output ? { output: new RegExp(ready.output) } : port ? { port } : undefined,
    // A job that is run once may well be meant to leave a daemon behind.
    foreground: (rest.restart ?? 'permanent') === 'permanent',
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
function inShell(line: string, args: string[], mustLead: boolean): string[] {
  if (process.platform === 'win32')
    return [process.env.ComSpec ?? 'cmd.exe', '/d', '/s', '/c', line, ...args];
  const code = args.length === 0 ? line : withParameters(line)!;
  return ['/bin/sh', '-c', mustLead ? withExec(code) : code, ...(args.length === 0 ? [] : ['sh', ...args])];
}

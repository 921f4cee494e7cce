import { delimiter, join } from 'node:path';
import { type ChildSpec, command, fork, type Pid, type Stdio, thread } from '../../index.js';
import type { Place } from '../file/place.js';
import { withExec, withParameters } from '../file/shell.js';
import type { Copy } from '../file/worker-file.js';
import { healthCheck } from './health-check.js';

export interface Surroundings {
  /** Where the file is, which its paths are relative to. */
  readonly place: Place;
  readonly stdio: Stdio;
  readonly overlap: boolean;
  /** The fencing token, in a cluster. */
  readonly token: number | undefined;
}

export function specOf({ name, index, definition }: Copy, around: Surroundings): ChildSpec<Pid, never> {
  const { command: line, fork: forked, thread: threaded, args = [], ...settings } = definition;
  const { port, ready, cwd = '.', env = {}, backoff = true, ...rest } = settings;
  const { place, stdio, overlap, token } = around;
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
    overlap,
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

/** Whether a copy can start beside the one that it replaces. It cannot if that one has its port in another way. */
export function canOverlap({ definition: { listen } }: Copy, old: Copy | undefined): boolean {
  if (listen === undefined || old === undefined) return listen !== undefined;
  const before = old.definition.listen;
  return before !== undefined && (before.port !== listen.port || before.host === listen.host);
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

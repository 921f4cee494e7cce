import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { resolve } from 'node:path';
import {
  type ChildSpec,
  command,
  fork,
  type HealthOptions,
  type Pid,
  type Stdio,
  thread,
} from '../../index.js';
import { withParameters } from '../file/shell.js';
import type { Copy, Definition } from '../file/worker-file.js';

export interface Surroundings {
  /** The folder of the file, which its paths are relative to. */
  readonly folder: string;
  readonly stdio: Stdio;
  /** The fencing token, in a cluster. */
  readonly token: number | undefined;
}

export function specOf({ name, index, definition }: Copy, around: Surroundings): ChildSpec<Pid, never> {
  const { command: line, fork: forked, thread: threaded, args = [], ...settings } = definition;
  const { port, ready, cwd = '.', env, backoff = true, health, ...rest } = settings;
  const options = {
    ...rest,
    stdio: around.stdio,
    env: {
      ...env,
      ...(port !== undefined && { PORT: port }),
      ...(around.token !== undefined && { POPULATOR_TOKEN: around.token }),
      POPULATOR_NAME: name,
      POPULATOR_INDEX: index,
    },
    backoff,
    health: health && healthCheck(port!, health),
  };
  if (threaded !== undefined) return thread(resolve(around.folder, threaded), args, options);

  const ofProcess = { ...options, cwd: resolve(around.folder, cwd) };
  if (forked !== undefined) return fork(resolve(around.folder, forked), args, ofProcess);

  const words = args as string[];
  const [program, ...programArgs] = typeof line === 'string' ? inShell(line, words) : [...line!, ...words];
  const readiness = ready?.output ? { output: new RegExp(ready.output) } : port ? { port } : undefined;
  return command(program!, programArgs, { ...ofProcess, ready: readiness });
}

/** Only the command itself is shell code: `args` reach it as parameters, and names and values as variables. */
function inShell(line: string, args: string[]): string[] {
  if (process.platform === 'win32')
    return [process.env.ComSpec ?? 'cmd.exe', '/d', '/s', '/c', line, ...args];
  return args.length === 0
    ? ['/bin/sh', '-c', line]
    : ['/bin/sh', '-c', withParameters(line)!, 'sh', ...args];
}

function healthCheck(
  port: number,
  settings: Exclude<Definition['health'], false | undefined>,
): HealthOptions {
  const { path = '/', timeout = 5000, ...timing } = settings;
  const check = async (): Promise<void> => {
    const signal = AbortSignal.timeout(Math.min(Math.ceil(timeout), 2 ** 31 - 1));
    const request = get({ host: 'localhost', port, path, agent: false, signal }).on('error', () => {});
    const [{ statusCode = 0 }] = (await once(request, 'response')) as [IncomingMessage];
    request.destroy();
    if (statusCode >= 400) throw new Error(`GET ${path} gave ${statusCode}.`);
  };
  return { ...timing, timeout, check };
}

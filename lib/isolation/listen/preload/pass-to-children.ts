import { ChildProcess } from 'node:child_process';
import { type Handover, VARIABLE } from '../protocol.js';
import { descriptorFor, keepingOption } from '../wrappers.js';

interface SpawnOptions {
  /** With the program first. */
  args?: string[];
  stdio?: string | unknown[];
  envPairs?: string[];
}

let isWrapper = true;

/**
 * npm, tsx, nodemon and the like start the server as their child. Node gives a child no descriptor unless it is
 * asked to, and a wrapper such as cross-env replaces NODE_OPTIONS. This sees to both.
 */
export function passToChildren(handover: Handover, hasSocket: boolean): void {
  const prototype = ChildProcess.prototype as unknown as { spawn: (options: SpawnOptions) => unknown };
  const { spawn } = prototype;
  prototype.spawn = function (options): unknown {
    const { args = [], stdio = 'pipe', envPairs = [] } = options;
    const has = (name: string): boolean => envPairs.some((pair) => pair.startsWith(`${name}=`));
    // A worker of node:cluster needs the preload whenever it is forked, and never the socket.
    if (has('NODE_UNIQUE_ID'))
      return spawn.call(this, { ...options, envPairs: withPreload(envPairs, handover) });
    if (!isWrapper || !has(VARIABLE)) return spawn.call(this, options);

    const passed = { ...options, args: keepingOption(args, handover.option) };
    if (!hasSocket) return spawn.call(this, { ...passed, envPairs: withPreload(envPairs, handover) });
    const given = typeof stdio === 'string' || stdio === null ? [stdio, stdio, stdio] : stdio;
    const fd = descriptorFor(args, Math.max(given.length, 3));
    return spawn.call(this, {
      ...passed,
      stdio: [...Array.from({ length: fd }, (_, index) => given[index]), handover.fd, handover.fd! + 1],
      envPairs: withPreload(envPairs, { ...handover, fd }),
    });
  };
}

/** This process is the program itself, so what it starts from now on is left alone. */
export function stopPassingOn({ option }: Handover): void {
  isWrapper = false;
  delete process.env[VARIABLE];
  const rest = process.env.NODE_OPTIONS?.replaceAll(option, '').trim();
  if (rest) process.env.NODE_OPTIONS = rest;
  else delete process.env.NODE_OPTIONS;
}

function withPreload(envPairs: string[], handover: Handover): string[] {
  const { option } = handover;
  const pair = envPairs.find((each) => each.startsWith('NODE_OPTIONS='));
  const options = pair?.slice('NODE_OPTIONS='.length) ?? '';
  return [
    ...envPairs.filter((each) => each !== pair && !each.startsWith(`${VARIABLE}=`)),
    `NODE_OPTIONS=${options.includes(option) ? options : `${option} ${options}`}`,
    `${VARIABLE}=${JSON.stringify(handover)}`,
  ];
}

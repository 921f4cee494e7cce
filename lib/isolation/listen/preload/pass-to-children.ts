import { ChildProcess } from 'node:child_process';
import { type Handover, VARIABLE } from '../protocol.js';

interface SpawnOptions {
  stdio?: string | unknown[];
  envPairs?: string[];
}

/**
 * npm, tsx, nodemon and the like start the server as their child, and Node gives a child no descriptor unless
 * it is asked to. This asks, until a server in this process takes the socket, and with it the variable.
 */
export function passToChildren(handover: Handover): void {
  const prototype = ChildProcess.prototype as unknown as { spawn: (options: SpawnOptions) => unknown };
  const { spawn } = prototype;
  prototype.spawn = function (options): unknown {
    const { stdio = 'pipe', envPairs = [] } = options;
    const at = envPairs.findIndex((pair) => pair.startsWith(`${VARIABLE}=`));
    if (at < 0 || process.env[VARIABLE] === undefined) return spawn.call(this, options);
    const given = typeof stdio === 'string' || stdio === null ? [stdio, stdio, stdio] : stdio;
    const own = Array.from({ length: Math.max(given.length, 3) }, (_, index) => given[index]);
    const pairs = [...envPairs];
    pairs[at] = `${VARIABLE}=${JSON.stringify({ ...handover, fd: own.length })}`;
    return spawn.call(this, { ...options, stdio: [...own, handover.fd, handover.fd + 1], envPairs: pairs });
  };
}

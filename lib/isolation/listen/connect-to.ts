import type { Socket } from 'node:net';
import { aPid, lifeOf, type Pid } from '../../core/child/pid.js';
import { aSignal, checkOptions, checkValue, invalid } from '../../core/validation/rules.js';
import { show } from '../../text/describe.js';
import { listeners } from './listener.js';

/**
 * Opens a connection to one child that has `listen`, where the port itself leads to any of those that share it.
 * It waits until the child takes the connection, the child exits, or `signal` aborts.
 *
 * @example
 * const socket = await connectTo(pid, { signal: AbortSignal.timeout(5000) });
 * http.get({ path: '/health', createConnection: () => socket }, onResponse);
 */
export async function connectTo(pid: Pid, options: { signal?: AbortSignal } = {}): Promise<Socket> {
  checkValue('connectTo', 'the child', pid, aPid);
  checkOptions('connectTo', options, { signal: aSignal });
  const life = lifeOf(pid);
  if (!life.alive) throw life.notAlive();
  const listener = listeners.get(life);
  if (listener === undefined)
    throw invalid('connectTo', `${show(life.owner.id)} runs no process with listen.`);
  return listener.connect(options.signal ?? new AbortController().signal);
}

// Reaches whichever life holds a name.
import { show } from '../../text/describe.js';
import { onAbort } from '../abort.js';
import { DEFAULT_CALL_TIMEOUT, type Life } from '../child/life.js';
import { type CallOptions, callRules, lifeOf, Pid } from '../child/pid.js';
import { PopulatorError } from '../errors.js';
import { wasNeverHandled } from '../messaging/message-queue.js';
import { rejectInCallersStack } from '../promises.js';
import { now, Timer } from '../time/clock.js';
import { aBoolean, checkOptions, isRecord, type Rules } from '../validation/rules.js';
import type { Address, CallByNameOptions } from './address.js';
import type { Keys } from './keys.js';
import type { NameTable } from './name-table.js';

const callByNameRules: Rules = { ...callRules, wait: aBoolean };

/** Checks the options that every call has. Any others are left to the holder, which may have some of its own. */
export function checkCallByName(options: CallByNameOptions): void {
  const { timeout, signal, transfer, wait } = isRecord(options) ? options : {};
  checkOptions('call', isRecord(options) ? { timeout, signal, transfer, wait } : options, callByNameRules);
}

/** The holder of a name. For a key, that is its supervisor. */
export function holderOf(names: NameTable, to: Address): Pid | undefined {
  const name = Array.isArray(to) ? to[0] : to;
  return name instanceof Pid ? name : names.holders.get(name);
}

export function notFound(to: Address): PopulatorError {
  return new PopulatorError('NOT_FOUND', `Nothing is registered as ${show(Array.isArray(to) ? to[0] : to)}.`);
}

export function keysOf({ keys, owner: { id } }: Life): Keys {
  if (keys !== undefined) return keys;
  const problem = `${show(id)} cannot be the first part of [supervisor, key].`;
  throw new PopulatorError('UNSUPPORTED', `${problem} That takes a KeyedSupervisor or a cluster.`, { id });
}

export function sendTo(names: NameTable, to: Address, message: unknown): boolean {
  const holder = holderOf(names, to);
  if (holder === undefined) return false;
  return Array.isArray(to) ? keysOf(lifeOf(holder)).sendTo(to[1], message) : holder.send(message);
}

/** May throw as well as reject. */
export function callTo(
  names: NameTable,
  to: Address,
  message: unknown,
  options?: CallByNameOptions,
): Promise<unknown> {
  const name = Array.isArray(to) ? to[0] : to;
  const key = Array.isArray(to) ? to[1] : undefined;
  if (options !== undefined) {
    checkCallByName(options);
    const { wait, ...rest } = options;
    if (wait && typeof name === 'string') return callWhenRunning(names, name, key, message, rest);
    options = rest;
  }
  const holder = holderOf(names, to);
  if (holder === undefined) throw notFound(to);
  return callHolder(lifeOf(holder), key, message, options);
}

function callHolder(
  life: Life,
  key: string | undefined,
  message: unknown,
  options: CallOptions | undefined,
): Promise<unknown> {
  if (key === undefined) return life.pid.call(message, options);
  if (options !== undefined) checkOptions('call', options, callByNameRules);
  options?.signal?.throwIfAborted();
  const timeout = options?.timeout ?? DEFAULT_CALL_TIMEOUT;
  return keysOf(life).callTo(key, message, timeout, options?.signal, options?.transfer);
}

async function callWhenRunning(
  names: NameTable,
  name: string,
  key: string | undefined,
  message: unknown,
  options: CallByNameOptions,
): Promise<unknown> {
  const { timeout, signal, transfer } = options;
  const began = now();
  const left = (limit: number): number => Math.max(0, Math.ceil(limit - (now() - began)));
  for (;;) {
    signal?.throwIfAborted();
    const holder = names.holders.get(name);
    let life = holder && lifeOf(holder);
    while (life?.phase !== 'running') {
      const limit = timeout ?? DEFAULT_CALL_TIMEOUT;
      const late = `Nothing was running as ${show(name)} within ${limit} ms.`;
      life = await awaitHolder(names, name, true, left(limit), late, signal);
    }
    try {
      return await callHolder(life, key, message, { ...options, timeout: left(timeout ?? life.callTimeout) });
    } catch (error) {
      // A message that was still waiting when its child ended goes to the next life. Moved buffers are gone.
      if (life.isOpen || !wasNeverHandled(error) || transfer?.length) throw error;
    }
  }
}

/** Resolves to the first holder, or the first that is running. After `ms` it rejects with the message `late`. */
export function awaitHolder(
  names: NameTable,
  name: string,
  mustRun: boolean,
  ms: number,
  late: string,
  signal?: AbortSignal,
): Promise<Life> {
  return new Promise((resolve, reject) => {
    const close = (): void => {
      unwatch();
      unlisten?.();
      timer.cancel();
    };
    const accept = (life: Life): void => {
      close();
      resolve(life);
    };
    const consider = (pid: Pid): void => {
      const life = lifeOf(pid);
      if (!mustRun) accept(life);
      else void life.started.then(() => life.phase === 'running' && accept(life));
    };
    const unwatch = names.watch(name, consider);
    const unlisten = signal && onAbort(signal, () => (close(), reject(signal.reason)));
    const timer = new Timer(ms, () => {
      close();
      rejectInCallersStack(resolve, reject, () => new PopulatorError('TIMEOUT', late));
    });
    const holder = names.holders.get(name);
    if (holder !== undefined) consider(holder);
  });
}

// Opens a `pg` Client as a pool would, but outside the pool.
import { doNothing } from '../../core/promises.js';
import { Timer, within } from '../../core/time/clock.js';
import type { Client, Target } from './database.js';
import { hedge } from './hedge.js';
import { loadPg } from './load-pg.js';
import { type Pool, poolOf } from './pool.js';

/** A connect that has had no answer for this long gets a second one beside it. */
const CONNECT_AGAIN = 2000;
/** How long a close waits for the queries of `connect` listeners. Cut off, they would be unhandled rejections. */
const LISTENER_GRACE = 2000;

/** The client is closed when `signal` aborts, be it open by then or not. */
export async function openClient(db: Target, signal: AbortSignal): Promise<Client> {
  // A pool that is made here only reads the config, and never connects.
  const pool = poolOf(db) ?? (new (await loadPg()).Pool(db) as Pool);
  return hedge(signal, (attempt, again) => {
    const timer = new Timer(CONNECT_AGAIN, again).unref();
    return connect(pool, attempt).finally(() => timer.cancel());
  });
}

async function connect(pool: Pool, signal: AbortSignal): Promise<Client> {
  if (pool.ending) throw new Error('the pool was ended');
  // The options are not copied, as `password` is not enumerable.
  const client = new pool.Client(pool.options);
  const { onConnect, verify } = pool.options;
  let listenersDone: Promise<unknown> = Promise.resolve();
  const setUp = async (): Promise<void> => {
    await calledBack((done) => client.connect(done));
    await onConnect?.(client);
    signal.throwIfAborted();
    // Queries take turns, so the empty one ends after those of the listeners.
    if (pool.emit('connect', client)) await (listenersDone = client.query(''));
    if (verify) await calledBack((done) => verify(client, done));
  };
  const close = async (): Promise<void> => {
    await within(LISTENER_GRACE, listenersDone);
    client.end(doNothing);
    // A peer that has gone silent would never answer the goodbye.
    client.connection?.stream.destroy();
  };
  // A custom stream may throw if it is closed before it is open.
  signal.addEventListener('abort', () => void close().catch(doNothing));
  // The listener is added before the connect, and stays: a fatal error can come in the same packet as the greeting.
  await new Promise((resolve, reject) => {
    client.on('error', reject);
    setUp().then(resolve, reject);
  });
  return client;
}

function calledBack(start: (done: (error?: Error) => void) => void): Promise<void> {
  return new Promise((resolve, reject) => start((error) => (error ? reject(error) : resolve())));
}

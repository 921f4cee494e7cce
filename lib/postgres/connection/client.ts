// Opens a `pg` Client as a pool would, but outside the pool.
import { doNothing } from '../../core/promises.js';
import { Timer } from '../../core/time/clock.js';
import type { Client, Target } from './database.js';
import { hedge } from './hedge.js';
import { loadPg } from './load-pg.js';
import { type Pool, poolOf } from './pool.js';

/** A connect that has had no answer for this long gets a second one beside it. */
const CONNECT_AGAIN = 2000;

/** The client is closed when `signal` aborts, be it open by then or not. */
export async function openClient(db: Target, signal: AbortSignal): Promise<Client> {
  const pool = poolOf(db) ?? (await poolFrom(db));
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
  signal.addEventListener('abort', () => {
    try {
      client.end(doNothing);
      // A peer that has gone silent would never answer the goodbye.
      client.connection?.stream.destroy();
    } catch {
      // A custom stream may refuse to be closed before it is open.
    }
  });
  const setUp = async (): Promise<void> => {
    await new Promise<void>((resolve, reject) =>
      client.connect((error) => (error ? reject(error) : resolve())),
    );
    await onConnect?.(client);
    signal.throwIfAborted();
    pool.emit('connect', client);
    if (verify === undefined) return;
    await new Promise<void>((resolve, reject) =>
      verify(client, (error) => (error ? reject(error) : resolve())),
    );
  };
  // The listener is there from the first, and stays: the server's farewell can come in one packet with its greeting.
  await new Promise((resolve, reject) => {
    client.on('error', reject);
    setUp().then(resolve, reject);
  });
  return client;
}

/** The pool only reads the config, and never connects. */
async function poolFrom(config: object): Promise<Pool> {
  return new (await loadPg()).Pool(config) as Pool;
}

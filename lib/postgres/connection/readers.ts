// The connections for reads. All that use one `db` share them, and they stay open between reads.
import { clearInterval, setInterval } from 'node:timers';
import { PopulatorError } from '../../core/errors.js';
import { now, Timer } from '../../core/time/clock.js';
import { Connection, newTag } from './connection.js';
import type { Target } from './database.js';
import { hedge } from './hedge.js';
import { isWrapper, optionsOf, poolOf, mostConcurrentReads } from './pool.js';

/** For the probe of an idle connection. It is short, as a probe that fails costs only a new connection. */
const PROBE_TIMEOUT = 1000;
/** A pool has no event for its end, so an idle connection checks this often whether the pool has ended. */
const IDLE_CHECK = 100;

type Work<T> = (connection: Connection) => Promise<T>;

interface Reader {
  readonly connection: Connection;
  readonly expiresAt: number;
  usesLeft: number;
  idleCheck?: NodeJS.Timeout;
}

const readersOf = new WeakMap<Target, Readers>();

/** Does `work` within `timeout`. If its connection goes silent, the work is begun again on another. */
export async function readFrom<T>(
  db: Target,
  timeout: number,
  signal: AbortSignal | undefined,
  work: Work<T>,
): Promise<T> {
  signal?.throwIfAborted();
  if (!readersOf.has(db)) readersOf.set(db, new Readers(db));
  const done = new AbortController();
  const onAbort = (): void => done.abort(signal?.reason);
  signal?.addEventListener('abort', onAbort);
  const timer = new Timer(timeout, () =>
    done.abort(new PopulatorError('TIMEOUT', `no answer came within ${Math.ceil(timeout)} ms`)),
  );
  try {
    return await readersOf.get(db)!.read(done.signal, work);
  } finally {
    timer.cancel();
    signal?.removeEventListener('abort', onAbort);
    done.abort(null);
  }
}

class Readers {
  readonly #db: Target;
  readonly #idle: Reader[] = [];
  readonly #waiting = new Set<() => void>();
  #running = 0;

  constructor(db: Target) {
    this.#db = db;
  }

  /** Waits for a free slot, and keeps that slot until `done` aborts. */
  async read<T>(done: AbortSignal, work: Work<T>): Promise<T> {
    await new Promise<void>((resolve, reject) => {
      this.#waiting.add(resolve);
      done.addEventListener('abort', () => {
        if (!this.#waiting.delete(resolve)) this.#running--;
        reject(done.reason);
        this.#admit();
      });
      this.#admit();
    });
    // The attempts share a tag, and the first goes on: behind a load balancer it may be running on another server.
    const tag = newTag();
    return hedge(done, (signal, again) =>
      this.#attempt(signal, (connection) => work(Object.assign(connection, { tag, onLost: again }))),
    );
  }

  #admit(): void {
    for (const start of this.#waiting) {
      if (this.#running >= mostConcurrentReads(this.#db)) return;
      this.#waiting.delete(start);
      this.#running++;
      start();
    }
  }

  async #attempt<T>(signal: AbortSignal, work: Work<T>): Promise<T> {
    let reader = this.#idle.pop();
    const onAbort = (): void => reader?.connection.destroy(signal.reason);
    signal.addEventListener('abort', onAbort);
    try {
      if (reader === undefined || !(await checkStillUsable(reader))) {
        signal.throwIfAborted();
        const { maxUses, maxLifetimeSeconds } = optionsOf(this.#db);
        const expiresAt = now() + (maxLifetimeSeconds || Infinity) * 1000;
        reader = { connection: new Connection(this.#db), expiresAt, usesLeft: maxUses || Infinity };
        await reader.connection.open(Infinity);
      }
      const result = await work(reader.connection);
      this.#keep(reader);
      return result;
    } catch (error) {
      // The connection may have been left inside a transaction.
      reader?.connection.destroy(error);
      throw error;
    } finally {
      signal.removeEventListener('abort', onAbort);
    }
  }

  #keep(reader: Reader): void {
    const { connection, expiresAt } = reader;
    if (isWrapper(this.#db) || --reader.usesLeft === 0 || now() >= expiresAt) return connection.release();
    const { idleTimeoutMillis = 10_000 } = optionsOf(this.#db);
    const until = Math.min(now() + (idleTimeoutMillis || Infinity), expiresAt);
    connection.holdProcess(false);
    this.#idle.push(reader);
    reader.idleCheck = setInterval(() => {
      if (connection.isOpen && now() < until && !poolOf(this.#db)?.ending) return;
      clearInterval(reader.idleCheck);
      this.#idle.splice(this.#idle.indexOf(reader), 1);
      connection.release();
    }, IDLE_CHECK).unref();
  }
}

/** Closes a connection that has died while idle, or whose server is no primary: the address may now lead to another. */
async function checkStillUsable({ connection, idleCheck }: Reader): Promise<boolean> {
  clearInterval(idleCheck);
  connection.holdProcess(true);
  const results = await connection.query(PROBE_TIMEOUT, 'SHOW transaction_read_only').catch(() => []);
  if (results[0]?.rows[0]!.transaction_read_only !== 'off') connection.destroy();
  return connection.isOpen;
}

// The connections for reads. All that use one `db` share them, and they stay open between reads.
import { clearInterval, setInterval } from 'node:timers';
import { PopulatorError } from '../../core/errors.js';
import { now, Timer } from '../../core/time/clock.js';
import { Connection, newTag } from './connection.js';
import type { Target } from './database.js';
import { hedge } from './hedge.js';
import { isWrapper, optionsOf, poolOf, roomForReads } from './pool.js';

/** For a connection that has lain idle. Failing it costs no more than a new connection. */
const PROBE_TIMEOUT = 1000;
/** A pool has no event for its end, so an idle connection looks for that. */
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
  const over = new AbortController();
  const onAbort = (): void => over.abort(signal?.reason);
  signal?.addEventListener('abort', onAbort);
  const timer = new Timer(timeout, () =>
    over.abort(new PopulatorError('TIMEOUT', `no answer came within ${Math.ceil(timeout)} ms`)),
  );
  try {
    return await readersOf.get(db)!.read(over.signal, work);
  } finally {
    timer.cancel();
    signal?.removeEventListener('abort', onAbort);
    over.abort(null);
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

  /** The read has its place until `over` aborts. */
  async read<T>(over: AbortSignal, work: Work<T>): Promise<T> {
    await new Promise<void>((resolve, reject) => {
      this.#waiting.add(resolve);
      over.addEventListener('abort', () => {
        if (!this.#waiting.delete(resolve)) this.#running--;
        reject(over.reason);
        this.#admit();
      });
      this.#admit();
    });
    // The attempts share a tag, and the first goes on: behind a load balancer it may be running on another server.
    const tag = newTag();
    return hedge(over, (signal, again) =>
      this.#attempt(signal, (connection) => work(Object.assign(connection, { tag, onLost: again }))),
    );
  }

  #admit(): void {
    for (const start of this.#waiting) {
      if (this.#running >= roomForReads(this.#db)) return;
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
      if (reader === undefined || !(await wake(reader))) {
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
      // It may have been left inside a transaction.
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

/** Closes one that has died since its last use, or whose server is no primary, as the address may have moved on. */
async function wake({ connection, idleCheck }: Reader): Promise<boolean> {
  clearInterval(idleCheck);
  connection.holdProcess(true);
  const results = await connection.query(PROBE_TIMEOUT, 'SHOW transaction_read_only').catch(() => []);
  if (results[0]?.rows[0]!.transaction_read_only !== 'off') connection.destroy();
  return connection.isOpen;
}

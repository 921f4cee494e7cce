import { randomUUID } from 'node:crypto';
import { setImmediate } from 'node:timers';
import { PopulatorError } from '../../core/errors.js';
import { Deferred, doNothing } from '../../core/promises.js';
import { Timer } from '../../core/time/clock.js';
import { pause } from '../../core/time/pause.js';
import { isRecord } from '../../core/validation/rules.js';
import { openClient } from './client.js';
import { type Client, type DatabaseClient, isFromServer, type Target } from './database.js';
import { watchPoolErrors, isUnused, isWrapper, poolOf } from './pool.js';
import { jsonOf, setRole, sql } from './sql.js';

export interface QueryResult {
  readonly rows: Record<string, unknown>[];
  readonly rowCount: number | null;
  readonly fields: unknown[];
}

/** A statement with a longer timeout than this is watched, in case its connection has died. */
const SHORT_WAIT = 5000;
/** How long a statement may be silent before the server is asked about it, and how soon it is asked once more. */
const SILENCE = { first: 2000, again: 500 };

/**
 * One connection, which is Populator's own unless a wrapper lends it. It is destroyed on any fault that is not
 * the server's answer.
 */
export class Connection {
  /** The comment that begins each watched statement, by which another session can find it. */
  tag = newTag();
  /** Called when a statement has no answer, and the server is not at work on it. */
  onLost = (): void => this.destroy(new Error('the connection has gone silent'));
  readonly #db: Target;
  readonly #closing = new AbortController();
  readonly #waiting = new Set<(error: unknown) => void>();
  #client: Client | undefined;
  #borrowed: DatabaseClient | undefined;
  #isPrivate: boolean | undefined;
  #isUnconfirmed = false;
  #chunksReceived = 0;

  constructor(db: Target) {
    watchPoolErrors(db);
    this.#db = db;
  }

  get isOpen(): boolean {
    return !this.closed.aborted;
  }

  /** Aborts once the connection is lost or given back. */
  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  async open(timeout: number): Promise<void> {
    await this.#within(timeout, this.#connect().catch(withoutUrl), 'no connection was made');
  }

  /** Resolves to one result for each statement. */
  async query(timeout: number, text: string, values?: unknown[]): Promise<QueryResult[]> {
    if (poolOf(this.#db)?.ending) this.destroy(new Error('the pool was ended'));
    this.closed.throwIfAborted();
    this.#isUnconfirmed = false;
    // Through a wrapper, a connect that hangs would cost the user's pool a place for good.
    const watch = timeout > SHORT_WAIT && this.#borrowed === undefined ? new AbortController() : undefined;
    const answering = this.#client!.query(watch ? this.tag + text : text, values);
    if (watch) void this.#watch(watch.signal);
    const answer = await this.#within(timeout, answering, 'no answer came').finally(() => watch?.abort(null));
    if (this.#isUnconfirmed) throw new Error('no synchronous standby has confirmed the commit');
    return [answer].flat() as QueryResult[];
  }

  /** Whether nobody else has had this session of the server: no other user of the pool, and no client of a pooler. */
  async isPrivate(timeout: number): Promise<boolean> {
    if (this.#isPrivate !== undefined) return this.#isPrivate;
    // A pooler greets its clients with a process id that it has made up.
    const { processID } = this.#client!;
    const [result] = await this.query(timeout, 'SELECT pg_catalog.pg_backend_pid()::text AS pid');
    return (this.#isPrivate = !processID || result!.rows[0]!.pid === String(processID));
  }

  /** Ends the waits that are under way now, as if their `timeout` had passed. */
  giveUp(timeout: number): void {
    for (const reject of this.#waiting) timeOut(reject, 'no answer came', timeout);
  }

  onNotification(listener: () => void): void {
    this.#client?.on('notification', listener);
  }

  /** Sets whether the connection keeps the process alive. A custom `stream` may have no such methods. */
  holdProcess(holds: boolean): void {
    this.#client?.connection?.stream[holds ? 'ref' : 'unref']?.();
  }

  /** Closes the connection, or gives it back to the wrapper for others to use. */
  release(): void {
    this.#end(this.#waiting.size > 0, new Error('the connection was closed'));
  }

  readonly destroy = (reason: unknown = new Error('the connection was closed')): void =>
    this.#end(true, reason);

  /** A commit whose wait for a standby is cancelled succeeds, with only a warning, though a failover would lose it. */
  readonly #onNotice = (notice: unknown): void => {
    if (isRecord(notice) && notice.routine === 'SyncRepWaitForLSN') this.#isUnconfirmed = true;
  };

  async #connect(): Promise<void> {
    if (isWrapper(this.#db)) {
      const client = await this.#db.connect();
      if (!this.isOpen) return client.release();
      this.#client = this.#borrowed = client;
      if (!isUnused(client)) this.#isPrivate = false;
    } else {
      this.#client = await openClient(this.#db, this.closed);
      this.#client.connection?.stream.on('data', () => this.#chunksReceived++);
    }
    this.#client.on('error', this.destroy);
    this.#client.on('notice', this.#onNotice);
  }

  /**
   * A slow statement looks just like a dead connection, so a new connection asks the server whether the
   * statement runs.
   */
  async #watch(answered: AbortSignal): Promise<void> {
    for (let misses = 0; misses < 2;) {
      const chunks = this.#chunksReceived;
      // One miss proves nothing, as the answer may be on its way.
      await pause(misses === 0 ? SILENCE.first : SILENCE.again, answered);
      if (answered.aborted) return;
      const isAlive = chunks !== this.#chunksReceived || (await this.#mayBeRunning(answered));
      misses = isAlive ? 0 : misses + 1;
    }
    if (!answered.aborted) this.onLost();
  }

  async #mayBeRunning(answered: AbortSignal): Promise<boolean> {
    // Only the role that logged in sees the statements of its other sessions.
    const { text } = sql`SELECT ${setRole('none')};
      SELECT (NOT current_setting('track_activities')::boolean OR EXISTS (
        SELECT FROM pg_catalog.pg_stat_activity WHERE starts_with(query, ${this.tag})
          AND state = 'active' AND wait_event_type IS DISTINCT FROM 'Client'))::text AS json`;
    const probe = new Connection(this.#db);
    answered.addEventListener('abort', probe.destroy);
    try {
      await probe.open(SHORT_WAIT);
      return jsonOf((await probe.query(SILENCE.first, text))[1]!);
    } catch {
      return true;
    } finally {
      answered.removeEventListener('abort', probe.destroy);
      probe.destroy();
    }
  }

  #end(mustDestroy: boolean, reason: unknown): void {
    if (!this.isOpen) return;
    this.#closing.abort(reason);
    if (mustDestroy) this.#borrowed?.on('error', doNothing);
    this.#borrowed?.release(mustDestroy);
    this.#borrowed?.removeListener('error', this.destroy);
    this.#borrowed?.removeListener('notice', this.#onNotice);
    for (const reject of this.#waiting) reject(reason);
  }

  async #within<T>(timeout: number, work: Promise<T>, what: string): Promise<T> {
    const { promise, resolve, reject } = new Deferred<T>();
    work.then(resolve, reject);
    this.#waiting.add(reject);
    const timer = new Timer(timeout, () => timeOut(reject, what, timeout));
    try {
      return await promise;
    } catch (error) {
      if (this.#client === undefined || !isFromServer(error)) this.destroy(error);
      throw error;
    } finally {
      timer.cancel();
      this.#waiting.delete(reject);
    }
  }
}

export function newTag(): string {
  return `/* populator ${randomUUID()} */ `;
}

/** After a busy spell timers run before I/O, so an answer that is already here gets its turn first. */
function timeOut(reject: (error: unknown) => void, what: string, timeout: number): void {
  setImmediate(() => reject(new PopulatorError('TIMEOUT', `${what} within ${Math.ceil(timeout)} ms`)));
}

/** Older releases of `pg` put a connection string that they cannot parse in the error, password and all. */
function withoutUrl(error: unknown): never {
  const isBadUrl = (error as { code?: unknown } | undefined)?.code === 'ERR_INVALID_URL';
  throw isBadUrl ? new Error('the connection string is not a valid URL') : error;
}

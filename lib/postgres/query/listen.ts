import { pause } from '../../core/time/pause.js';
import { backoffDelay } from '../../supervisor/engine/policy.js';
import { messageOf } from '../../text/describe.js';
import { Connection } from '../connection/connection.js';
import { isFromServer, type Target } from '../connection/database.js';
import { reserve } from '../connection/pool.js';
import { identifier } from '../connection/sql.js';

const RECONNECT = { min: 100, max: 2000, factor: 2, jitter: 0.2 };
const PROBE_INTERVAL = 5000;
const TIMEOUT = 5000;
/** The SQLSTATE classes of a lost connection, and of a server that ends a session or shuts down. */
const OUTAGE_SQLSTATE = /^(08|57)/;

export interface ChannelListener {
  /** From now on notices are heard. `hasFailed` is true unless this is the first try. */
  onListening(hasFailed: boolean): void;
  onNotice(this: void): void;
  /** The server has refused to listen. Called once, and again only if listening has worked in between. */
  onRefusal?(error: Error): void;
}

/** Listens on a channel until `signal` aborts, on one new connection after another. */
export async function listen(
  db: Target,
  channel: string,
  listener: ChannelListener,
  signal: AbortSignal,
): Promise<void> {
  if (signal.aborted) return;
  reserve('fromQuery', db, signal);
  const statement = `LISTEN ${identifier(channel)}`;
  let connection: Connection | undefined;
  let isRefused = false;
  // The connection is not given back to a pool, since its next user would go on listening.
  signal.addEventListener('abort', () => connection?.destroy(), { once: true });

  for (let failures = 0; !signal.aborted;) {
    connection = new Connection(db);
    try {
      await connection.open(TIMEOUT);
      connection.onNotification(listener.onNotice);
      await connection.query(TIMEOUT, statement);
      listener.onListening(failures > 0);
      failures = 0;
      isRefused = false;
      // A connection that has stalled looks like a quiet channel, until it is asked something.
      for (;;) {
        await pause(PROBE_INTERVAL, connection.closed);
        await connection.query(TIMEOUT, statement);
      }
    } catch (cause) {
      // An outage is for the passes to report, but they know nothing of a refusal.
      if (connection.isOpen && isFromServer(cause) && !OUTAGE_SQLSTATE.test(cause.code) && !isRefused) {
        isRefused = true;
        listener.onRefusal?.(new Error(`${statement} was refused: ${messageOf(cause)}`, { cause }));
      }
      connection.destroy();
      await pause(backoffDelay(RECONNECT, ++failures, Math.random()), signal);
    }
  }
}

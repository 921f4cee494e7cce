// A server that waits for a lock, or computes, does not notice that its client has gone. It has to be told.
import { connect, type NetConnectOpts, type Socket } from 'node:net';
import { doNothing } from '../../core/promises.js';
import type { DatabaseClient } from './database.js';

/** From "CancelRequest" in PostgreSQL's protocol. */
const CANCEL_REQUEST = 80_877_102;
const TIMEOUT = 1000;

/** What a real PoolClient has. A wrapper around one may not. */
interface ClientDetails {
  readonly processID?: number | null;
  readonly secretKey?: number | null;
  readonly host?: string;
  readonly port?: number;
  readonly connection?: { stream?: Partial<Socket> };
}

/**
 * Gives a function that cancels the client's statement, and never rejects. The request needs no login and no
 * place in the pool. A pooler passes it on to the right server, as long as the client is still connected.
 */
export function cancellerOf(client: DatabaseClient): (() => Promise<void>) | undefined {
  const { processID, secretKey } = client as ClientDetails;
  const address = addressOf(client as ClientDetails);
  if (typeof processID !== 'number' || typeof secretKey !== 'number' || !address) return undefined;
  return () =>
    new Promise((resolve) => {
      const request = Buffer.alloc(16);
      [request.length, CANCEL_REQUEST, processID, secretKey].forEach((word, at) =>
        request.writeInt32BE(word, at * 4),
      );
      const socket = connect({ ...address, timeout: TIMEOUT });
      socket.on('error', doNothing).on('timeout', () => socket.destroy());
      // The server closes it once it has acted. Some poolers drop a request whose sender closes first.
      socket
        .on('close', () => resolve())
        .resume()
        .write(request);
    });
}

/** The very peer of the connection, as a host's name may stand for several. */
function addressOf({ host, port, connection }: ClientDetails): NetConnectOpts | undefined {
  const { remoteAddress, remotePort } = connection?.stream ?? {};
  if (remoteAddress && remotePort) return { host: remoteAddress, port: remotePort };
  return host?.startsWith('/') ? { path: `${host}/.s.PGSQL.${port}` } : undefined;
}

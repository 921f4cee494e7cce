import type { ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Server, Socket } from 'node:net';
import type { Drain } from '../protocol.js';

/** A client that is busy sends its next request within this time, and is told in the answer to connect anew. */
const QUIET_MS = 500;
const POLL_MS = 10;

/** Node keeps the response that is under way on its socket. To look there costs a request nothing. */
type HttpSocket = Socket & { _httpMessage?: ServerResponse | null };

/** The open connections of a server. */
export class Connections {
  readonly #server: Server;
  readonly #sockets = new Set<HttpSocket>();
  readonly #sessions = new Set<Http2Session>();

  constructor(server: Server) {
    const noteSocket = noteIn(this.#sockets);
    this.#server = server
      .on('connection', noteSocket)
      .on('secureConnection', noteSocket)
      .on('session', noteIn(this.#sessions));
  }

  /**
   * Resolves once no request is under way, or when a process that handles the signal is to take over. An idle
   * connection is not closed, as its client may be sending a request just then. Of other protocols than HTTP
   * only the end is known.
   */
  async drain([, signal, time]: Drain, { expectsMore = false } = {}): Promise<void> {
    const server = this.#server;
    const timeout = process.listenerCount(signal) > 0 ? time : Infinity;
    const isHttp = 'maxHeadersCount' in server || 'updateSettings' in server;
    // On an HTTP/2 server, the first listener would turn on the compatibility API.
    if (isHttp && server.listenerCount('request') > 0)
      server.prependListener('request', (_: unknown, response: ServerResponse) => endWith(response));
    this.#sessions.forEach(closeSession);
    server.on('session', closeSession);

    const began = performance.now();
    // Polls are counted, as time in which the event loop was blocked was not quiet.
    for (let quiet = 0; performance.now() - began < timeout; quiet += POLL_MS) {
      const responses = [...this.#sockets].flatMap((socket) => socket._httpMessage ?? []);
      responses.forEach(endWith);
      const isBusy = isHttp ? responses.length + this.#sessions.size > 0 : this.#sockets.size > 0;
      if (isBusy) quiet = 0;
      if (quiet >= QUIET_MS || (this.#sockets.size === 0 && !expectsMore)) return;
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    }
  }
}

function noteIn<T extends Socket | Http2Session>(open: Set<T>): (each: T) => void {
  function forget(this: T): void {
    open.delete(this);
  }
  return (each) => void open.add(each.on('close', forget) as T);
}

function endWith(response: ServerResponse): void {
  if (!response.headersSent) response.shouldKeepAlive = false;
}

/**
 * Sends GOAWAY, after which the open streams run to their end. A stream that crosses it on the wire is refused,
 * so it goes when the client has just asked and is waiting, or has been quiet.
 */
function closeSession(session: Http2Session): void {
  const close = (): void => session.close();
  session.prependOnceListener('stream', () => setImmediate(close));
  setTimeout(close, QUIET_MS).unref();
}

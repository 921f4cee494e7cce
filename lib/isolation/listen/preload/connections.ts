import type { ServerResponse } from 'node:http';
import type { Server, Socket } from 'node:net';

/** A client that is busy sends its next request within this time, and is told in the answer to connect anew. */
const QUIET_MS = 500;
const POLL_MS = 10;

/** Node keeps the response that is under way on its socket. To look there costs a request nothing. */
type HttpSocket = Socket & { _httpMessage?: ServerResponse | null };

/** The open connections of a server. */
export class Connections {
  readonly #server: Server;
  readonly #sockets = new Set<HttpSocket>();

  constructor(server: Server) {
    const sockets = this.#sockets;
    function forget(this: Socket): void {
      sockets.delete(this);
    }
    const note = (socket: Socket): void => void sockets.add(socket.on('close', forget));
    this.#server = server.on('connection', note).on('secureConnection', note);
  }

  /**
   * Calls `done` once no request is under way, or after `patience` milliseconds. An idle connection is not closed,
   * as its client may be sending a request just then. Of other protocols than HTTP/1 only the end is known.
   */
  drain(patience: number, done: () => void): void {
    const isHttp = 'maxHeadersCount' in this.#server;
    if (isHttp)
      this.#server.prependListener('request', (_: unknown, response: ServerResponse) => endWith(response));
    let waited = 0;
    let quiet = 0;
    const look = (): void => {
      const responses = [...this.#sockets].flatMap((socket) => socket._httpMessage ?? []);
      responses.forEach(endWith);
      if (!isHttp || responses.length > 0) quiet = 0;
      if (this.#sockets.size === 0 || quiet >= QUIET_MS || waited >= patience) return done();
      const from = performance.now();
      setTimeout(() => {
        // Time in which the event loop was blocked was not quiet.
        quiet += POLL_MS;
        waited += performance.now() - from;
        look();
      }, POLL_MS);
    };
    look();
  }
}

function endWith(response: ServerResponse): void {
  if (!response.headersSent) response.shouldKeepAlive = false;
}

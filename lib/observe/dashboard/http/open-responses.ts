import type { IncomingMessage, ServerResponse } from 'node:http';

const MOST_OPEN = 64;

/**
 * The responses that wait to be made, or to be read. Each is of a bounded size, and past a number of them the oldest
 * loses its connection. So browsers that stall or vanish cost bounded memory, and lock nobody out.
 */
export class OpenResponses {
  /** Oldest first, each with the way to drop it. */
  readonly #open = new Map<ServerResponse, () => void>();

  add(request: IncomingMessage, response: ServerResponse): void {
    const { socket } = request;
    // A response that is queued behind another has no socket yet, so it could not end the connection itself.
    this.#open.set(response, () => socket.destroy());
    response.once('close', () => this.#open.delete(response));
    for (const [oldest, drop] of this.#open) {
      if (this.#open.size <= MOST_OPEN) break;
      this.#open.delete(oldest);
      drop();
    }
  }

  has(response: ServerResponse): boolean {
    return this.#open.has(response);
  }
}

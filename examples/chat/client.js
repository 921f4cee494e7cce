import { once } from 'node:events';
import { WebSocket } from 'ws';

/** Talks in one room. When its socket closes, it goes to the next address, and says its last line again. */
export class Client {
  heard = [];
  said = 0;
  #addresses;
  #socket;
  #pending;

  constructor(name, addresses) {
    this.name = name;
    this.#addresses = addresses;
  }

  /** Resolves once it has heard its own line. */
  say(text) {
    const line = `${this.name}: ${text}`;
    this.said++;
    return new Promise((resolve) => {
      this.#pending = { line, resolve };
      if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(line);
    });
  }

  connect() {
    const socket = (this.#socket = new WebSocket(this.#addresses[0]));
    socket.on('error', () => {});
    socket.on('open', () => this.#pending && socket.send(this.#pending.line));
    socket.on('message', (data) => this.#hear(JSON.parse(data)));
    socket.on('close', () => {
      this.#addresses.push(this.#addresses.shift());
      this.connect();
    });
  }

  async leave() {
    this.#socket.removeAllListeners('close').close();
    await once(this.#socket, 'close');
  }

  #hear(lines) {
    this.heard.push(...lines.filter((line) => !this.heard.includes(line)));
    if (!lines.includes(this.#pending?.line)) return;
    this.#pending.resolve();
    this.#pending = undefined;
  }
}

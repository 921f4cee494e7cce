import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { afterTest } from '../../support/cleanup.js';

/** Sits on loopback between one host and its database, and can drop, stall or swallow what passes. */
export class Proxy {
  /** The database's URL, by way of the proxy. */
  url;
  accepted = 0;
  #mode = 'open';
  #links = new Set();
  #port;
  #server;

  static async start(databaseUrl) {
    const proxy = new Proxy();
    const url = new URL(databaseUrl);
    proxy.#port = url.port;
    const server = createServer({ noDelay: true }, (near) => proxy.#link(near)).listen(0, '127.0.0.1');
    proxy.#server = server;
    await once(server, 'listening');
    url.port = server.address().port;
    proxy.url = url.href;
    afterTest(() => {
      proxy.drop();
      return new Promise((resolve) => server.close(resolve));
    });
    return proxy;
  }

  /** Closes every connection, and each new one. */
  drop() {
    this.#mode = 'dropping';
    this.cut();
  }

  /** Connections that are open now go on, and the port is closed for good. */
  refuseNew() {
    this.#server.close();
  }

  /** Holds everything back, to be delivered late, even if its sender has given up by then. */
  stall() {
    this.#mode = 'stalling';
  }

  /** Connections that are open now, or opened before `restore`, never carry anything again. */
  swallow() {
    this.swallowNew();
    this.forget();
  }

  /** Connections that are open now go on. Those opened before `restore` are accepted, and never answered. */
  swallowNew() {
    this.#mode = 'swallowing';
  }

  /** Connections that are open now never carry anything again, while new ones work, as after a NAT reset. */
  forget() {
    for (const link of this.#links) link.isDead = true;
  }

  /** Closes the connections that are open now. */
  cut() {
    for (const link of this.#links) link.close();
  }

  /** New connections go to this port, as when an address moves. Those that are open stay where they are. */
  moveTo(port) {
    this.#port = port;
  }

  restore() {
    this.#mode = 'open';
    for (const { held } of this.#links) for (const deliver of held.splice(0)) deliver();
  }

  #link(near) {
    this.accepted++;
    if (this.#mode === 'dropping') return near.destroy();
    const far = connect({ port: this.#port, host: '127.0.0.1', noDelay: true });
    const close = () => {
      near.destroy();
      far.destroy();
      this.#links.delete(link);
    };
    const link = { held: [], isDead: this.#mode === 'swallowing', close };
    this.#links.add(link);
    const pass = (deliver) => (this.#mode === 'stalling' ? link.held.push(deliver) : deliver());
    const forward = (from, to) =>
      from
        .on('data', (data) => link.isDead || pass(() => to.write(data)))
        .on('close', () => pass(() => (to.destroyed ? close() : to.end())))
        .on('error', () => {});
    forward(near, far);
    forward(far, near);
  }
}

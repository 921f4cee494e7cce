// A server that asks for PORT gets a free port on loopback instead, by which the parent reaches this one copy.
// The connections of the shared socket are then fed to it, so it never owns that socket, and can be drained
// without being closed.
import cluster from 'node:cluster';
import { type AddressInfo, Server, Socket } from 'node:net';
import { BACKLOG, decoder, encode, type Handover, type Order, type Report, VARIABLE } from '../protocol.js';
import { Connections } from './connections.js';

/** Node's handle of a server. A connection that is given to it counts as the server's own, in every way. */
interface Handle {
  /** Negative once it is closed. */
  readonly fd: number;
  onconnection(status: number, client: unknown): void;
  getsockname(into: object): number;
}

const handleOf = (server: Server): Handle | null => (server as Server & { _handle: Handle | null })._handle;

type Listen = (this: Server, ...args: unknown[]) => Server;

const listen = Reflect.get(Server.prototype, 'listen') as Listen;

/** Of the server that has the socket. */
let taker: Handle | undefined;

export function redirectListen(handover: Handover, hasSocket: boolean): void {
  const { address, fd } = handover;
  Server.prototype.listen = function (this: Server, ...args: unknown[]): Server {
    const [first] = args;
    const options = (typeof first === 'object' && first !== null ? first : { port: first }) as {
      port?: unknown;
      fd?: unknown;
      signal?: AbortSignal;
    };
    const isForSocket = Number(options.port) === address.port || (hasSocket && options.fd === fd);
    // A worker of node:cluster asks its primary, which comes here in turn.
    if (!isForSocket || cluster.isWorker) return listen.apply(this, args);
    if (!hasSocket)
      throw refusal(
        'EBADF',
        `the program that started this one closed descriptor ${fd}. Run node without it`,
      );
    if (taker !== undefined && taker.fd < 0)
      throw refusal('EADDRINUSE', 'a server has closed it. Exit, to be started again');

    const callback = args.filter((arg) => typeof arg === 'function');
    listen.call(this, { port: 0, host: '127.0.0.1', signal: options.signal }, ...callback);
    this.address = (): AddressInfo => ({ ...address });
    this.prependOnceListener('listening', () => {
      const own = Server.prototype.address.call(this) as AddressInfo;
      // node:cluster takes the handle away from the server, and asks that.
      const handle = handleOf(this)!;
      handle.getsockname = (into) => (Object.assign(into, address), 0);
      // Some libraries listen only to see whether the port is free, and Fastify listens on each address of localhost.
      if (this.listenerCount('connection') === 0) return;
      setImmediate(() => {
        if (taker === undefined && handle.fd >= 0) take(this, handle, own, handover);
      });
    });
    return this;
  };

  function refusal(code: string, why: string): Error {
    return Object.assign(
      new Error(`listen ${code}: port ${address.port} is held by populator, and ${why}.`),
      { code },
    );
  }
}

function take(server: Server, handle: Handle, own: AddressInfo, { fd, option }: Handover): void {
  taker = handle;
  // What this process starts from now on is no wrapper's server.
  delete process.env[VARIABLE];
  const rest = process.env.NODE_OPTIONS?.replace(option, '').trim();
  if (rest) process.env.NODE_OPTIONS = rest;
  else delete process.env.NODE_OPTIONS;

  const connections = new Connections(server);
  const shared = new Server();
  let state: 'waiting' | 'accepting' | 'closed' = 'waiting';
  const stopAccepting = (): void => {
    if (state === 'accepting') shared.close();
    state = 'closed';
  };
  const close = server.close.bind(server);
  server.close = (...args): Server => {
    stopAccepting();
    return close(...args);
  };

  const parent = new Socket({ fd: fd + 1 }).on('error', () => {}).unref();
  const report = (message: Report): void => void parent.write(encode(message));
  const obey = (order: Order): void => {
    if (order[0] === 'drain') {
      stopAccepting();
      report(['draining']);
      const patience = process.listenerCount(order[1]) > 0 ? order[2] : Infinity;
      connections.drain(patience, () => report(['drained']));
    } else if (state === 'waiting') {
      state = 'accepting';
      listen.call(shared, { fd }, BACKLOG).unref();
      const source = handleOf(shared);
      if (source !== null) source.onconnection = (status, client) => handle.onconnection(status, client);
    }
  };
  parent.on('data', decoder(obey));
  report(['listening', own.port, process.pid]);
}

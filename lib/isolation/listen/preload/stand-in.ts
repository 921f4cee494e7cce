// A stand-in is a server that cannot bind the port it asks for. It gets a free port on loopback, though its
// `address()` gives the port that it asked for, and the connections of that port are fed to it.
import { type AddressInfo, Server } from 'node:net';

/** Node's handle of a server. A connection that is given to it counts as the server's own, in every way. */
export interface Handle {
  /** Negative once it is closed. */
  readonly fd: number;
  onconnection(status: number, client: unknown): void;
  getsockname(into: object): number;
}

export interface ListenOptions {
  readonly port?: unknown;
  readonly host?: string;
  readonly fd?: unknown;
  readonly signal?: AbortSignal;
}

/** The `listen` of Node itself, before the preload replaces it. */
export const listen = Reflect.get(Server.prototype, 'listen') as (this: Server, ...args: unknown[]) => Server;

const handleOf = (server: Server): Handle | null => (server as Server & { _handle: Handle | null })._handle;

/** The arguments of `listen`, in whichever form they were given. */
export function optionsOf([first, second]: unknown[]): ListenOptions {
  if (typeof first === 'object' && first !== null) return first;
  return { port: first, host: typeof second === 'string' ? second : undefined };
}

/** Calls `then` with the port on loopback, unless the server is closed at once. */
export function standIn(
  server: Server,
  args: unknown[],
  address: AddressInfo,
  then: (handle: Handle, ownPort: number) => void,
): Server {
  const callback = args.filter((arg) => typeof arg === 'function');
  listen.call(server, { port: 0, host: '127.0.0.1', signal: optionsOf(args).signal }, ...callback);
  server.address = (): AddressInfo => ({ ...address });
  return server.prependOnceListener('listening', () => {
    const { port } = Server.prototype.address.call(server) as AddressInfo;
    // node:cluster takes the handle away from the server, and asks the handle for its address.
    const handle = handleOf(server)!;
    handle.getsockname = (into) => (Object.assign(into, address), 0);
    // Some libraries listen only to see whether the port is free.
    if (server.listenerCount('connection') > 0) setImmediate(() => handle.fd >= 0 && then(handle, port));
  });
}

/** Gives the connections of a `source` that listens to a stand-in. */
export function feed(source: Server, handle: Handle): void {
  const own = handleOf(source.unref());
  if (own !== null) own.onconnection = (status, client) => handle.onconnection(status, client);
}

export function beforeClose(server: Server, hook: () => void): void {
  const close = server.close.bind(server);
  server.close = (...args): Server => {
    hook();
    return close(...args);
  };
}

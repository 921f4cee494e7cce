import { once } from 'node:events';
import type { AddressInfo, Socket } from 'node:net';
import type { Server, TLSSocket } from 'node:tls';
import type { Life } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import { doNothing } from '../../core/promises.js';
import { notCloneable } from '../../isolation/serialization/serialize.js';
import { messageOf, show } from '../../text/describe.js';
import { formatAddress, type HostAndPort } from './call-settings.js';
import { Link, type LinkListener, reasonOf, STALL_MS } from './link.js';
import type { LocalChildren } from './local-children.js';
import { type Endpoint, type Frame, type Response, VERSION } from './protocol.js';
import { type Caller, Dispatcher } from './dispatcher.js';
import { createServer } from './tls.js';

const MOST_FAULTS_REMEMBERED = 1000;

/** What a listener needs of its host. */
export interface ListeningHost {
  readonly children: LocalChildren;
  readonly life: Life;
  readonly endpoint: Endpoint;
  readonly lease: number;
  onHello(from: Endpoint): void;
}

/** The port on which a host takes the calls of the others. */
export class Listener {
  readonly host: ListeningHost;
  /** By the id of the caller. */
  readonly connections = new Map<string, IncomingConnection>();
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();
  readonly #logged = new Set<string>();

  constructor(host: ListeningHost, key: Buffer) {
    this.host = host;
    this.#server = createServer(key, STALL_MS)
      .on('connection', (socket: Socket) => {
        this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)));
      })
      .on('tlsClientError', (error, socket) => {
        this.onFault(socket.remoteAddress, reasonOf(error));
        socket.destroy();
      })
      .on('secureConnection', (socket) => new IncomingConnection(this, socket));
  }

  get isOpen(): boolean {
    return this.#server.listening;
  }

  /** Resolves to the address that was bound. */
  async open(address: HostAndPort): Promise<HostAndPort> {
    try {
      await once(
        this.#server.listen({ ...address, host: address.host || undefined, exclusive: true }),
        'listening',
      );
    } catch (cause) {
      const message = `It cannot listen on ${formatAddress(address)}: ${messageOf(cause)}`;
      throw new PopulatorError('START_FAILED', message, { cause });
    }
    this.#server.on('error', (error) => this.host.life.report('could not take a connection', error));
    const { address: host, port } = this.#server.address() as AddressInfo;
    return { host, port };
  }

  /** Resolves once each caller has heard which of its messages were not begun. */
  async close(): Promise<void> {
    this.#server.close(doNothing);
    await Promise.all(Array.from(this.connections.values(), (connection) => connection.close()));
    for (const socket of this.#sockets) socket.destroy();
  }

  /** A host with the wrong secret tries again and again, so each fault is logged once for each address. */
  onFault(from: string | undefined, fault: string): void {
    const what = `closed a connection${from === undefined ? '' : ` from ${from}`}`;
    if (this.#logged.size >= MOST_FAULTS_REMEMBERED) this.#logged.clear();
    if (!this.isOpen || this.#logged.has(what + fault)) return;
    this.#logged.add(what + fault);
    this.host.life.report(what, new PopulatorError('CONNECTION_LOST', fault));
  }
}

/** One caller, which has shown that it has the key. */
class IncomingConnection implements LinkListener, Caller {
  readonly canResend = true;
  readonly #listener: Listener;
  readonly #link: Link;
  readonly #dispatcher: Dispatcher;
  readonly #address: string | undefined;
  #from: Endpoint | undefined;

  constructor(listener: Listener, socket: TLSSocket) {
    const { host } = listener;
    this.#listener = listener;
    this.#address = socket.remoteAddress;
    this.#dispatcher = new Dispatcher(host.children, this);
    this.#link = new Link(socket, host.lease, this);
  }

  onHello(from: Endpoint): void {
    const { connections, host, isOpen } = this.#listener;
    // This caller would get no goodbye, and so could not know that its messages were not begun.
    if (!isOpen) return this.#link.destroy(undefined);
    // The caller has given its earlier connection up. Messages that still came on it would be out of order.
    const earlier = connections.get(from.id);
    if (earlier !== undefined) earlier.#link.destroy(undefined);
    connections.set((this.#from = from).id, this);
    host.onHello(from);
    this.#link.post(['hello', VERSION, host.endpoint]);
  }

  onFrame({ head, value, isUnreadable }: Frame): void {
    switch (head[0]) {
      case 'send':
      case 'call':
      case 'broadcast':
        if (isUnreadable) return this.respond(['refusal', head[1]], notCloneable('The message', value));
        return this.#dispatcher.take(head, value);
      case 'cancel':
        return this.#dispatcher.cancel(head[1]);
      default:
        throw new Error(`it sent a frame of the unknown type ${show(head[0])}`);
    }
  }

  onClose(fault: string | undefined): void {
    if (this.#from !== undefined) this.#listener.connections.delete(this.#from.id);
    this.#dispatcher.cancelCalls();
    if (fault !== undefined) this.#listener.onFault(this.#address, fault);
  }

  respond(response: Response, value?: unknown): void {
    try {
      this.#link.post(response, value);
    } catch (error) {
      this.#link.post(['refusal', response[1]], notCloneable('The reply', error));
    }
  }

  close(): Promise<void> {
    this.#dispatcher.close(() => this.#listener.host.life.notAlive());
    this.#link.post(['goodbye']);
    return this.#link.close();
  }
}

import type { Life } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import { PID_REQUEST } from '../../core/messaging/inbox.js';
import { Deferred } from '../../core/promises.js';
import { now } from '../../core/time/clock.js';
import { notCloneable } from '../../isolation/serialization/serialize.js';
import { show } from '../../text/describe.js';
import { parseAddress } from './call-settings.js';
import { Link, type LinkListener } from './link.js';
import type { LocalChildren } from './local-children.js';
import { type Endpoint, type Frame, MOST_BYTES, type Request, type Response, VERSION } from './protocol.js';
import { type Caller, Dispatcher } from './dispatcher.js';
import type { Outgoing } from './route.js';
import { connect } from './tls.js';

/** For each other host: how many messages may await its response, and how many bytes may wait for it to read them. */
export const MOST_MESSAGES = 100_000;
const MOST_BACKLOG = 2 * MOST_BYTES;
const RECONNECT_MS = 200;

/** A host that this one sends to, and the messages that it has yet to respond to. */
export abstract class Peer {
  protected readonly sent = new Map<number, Outgoing>();
  #lastSerial = 0;

  /** Whether a message can be sent now. If not, the router hears when that changes. */
  abstract isReady(): boolean;
  protected abstract transmit(request: Request, outgoing: Outgoing): void;
  protected abstract transmitCancel(serial: number): void;

  send(outgoing: Outgoing, isFirst: boolean, isForDrainingShard: boolean): void {
    const serial = (outgoing.serial = ++this.#lastSerial);
    this.sent.set(serial, outgoing);
    try {
      this.transmit([outgoing.type, serial, outgoing.target, isFirst, isForDrainingShard], outgoing);
    } catch (error) {
      this.respond(['refusal', serial], error);
    }
  }

  cancel({ serial }: Outgoing): void {
    if (this.sent.delete(serial)) this.transmitCancel(serial);
  }

  respond([type, serial]: Response, value?: unknown): void {
    const outgoing = this.sent.get(serial);
    this.sent.delete(serial);
    outgoing?.route.onResponse(outgoing, type, value);
  }
}

/** This host itself. A message to it keeps its sender's async context, and is not copied. */
export class LocalPeer extends Peer implements Caller {
  readonly #dispatcher: Dispatcher;
  readonly #canResend: () => boolean;

  constructor(children: LocalChildren, canResend: () => boolean) {
    super();
    this.#dispatcher = new Dispatcher(children, this);
    this.#canResend = canResend;
  }

  get canResend(): boolean {
    return this.#canResend();
  }

  isReady(): boolean {
    return true;
  }

  protected transmit(request: Request, outgoing: Outgoing): void {
    outgoing.runInAsyncScope(() => this.#dispatcher.take(request, outgoing.message, outgoing.transfer));
  }

  protected transmitCancel(serial: number): void {
    this.#dispatcher.cancel(serial);
  }
}

/** What a remote peer needs of the host that calls it. */
export interface CallingHost {
  readonly life: Life;
  readonly endpoint: Endpoint;
  readonly lease: number;
  readonly key: Buffer;
  /** The peer has become ready, or has turned out to be unreachable. */
  onPeerChange(): void;
}

/** Another host. The connection to it is made when it is needed. */
export class RemotePeer extends Peer implements LinkListener {
  /** Why the last try to connect failed. The next hello clears it. */
  fault: PopulatorError | undefined;
  readonly #host: CallingHost;
  readonly #to: Endpoint;
  #link: Link | undefined;
  #hasSaidHello = false;
  #attempt = new Deferred<void>();
  /** It is infinite once either host has stopped. */
  #retryAt = -Infinity;

  constructor(host: CallingHost, to: Endpoint) {
    super();
    this.#host = host;
    this.#to = to;
  }

  get label(): string {
    return `the host ${show(this.#to.host)} at ${this.#to.address}`;
  }

  get isIdle(): boolean {
    return this.sent.size === 0;
  }

  /** Whether the host has fallen too far behind to be sent more. */
  get isFull(): boolean {
    return this.sent.size >= MOST_MESSAGES || (this.#link?.backlog ?? 0) > MOST_BACKLOG;
  }

  isReady(): boolean {
    if (this.#link === undefined && now() >= this.#retryAt) void this.connect();
    return this.#link !== undefined && this.#link.isOpen && !this.isFull;
  }

  /** Throws if the last try to connect has failed, and no other is under way. */
  checkReachable(): void {
    if (this.isReady()) return;
    const isConnecting = this.#link !== undefined && this.#retryAt < Infinity;
    if (this.fault !== undefined && !isConnecting) throw this.fault;
  }

  /** Resolves once the attempt has succeeded or failed. */
  connect(): Promise<void> {
    if (this.#link !== undefined) return this.#attempt.promise;
    const { life, key, lease, endpoint } = this.#host;
    this.#attempt = new Deferred();
    life.scope.context.run(() => {
      const socket = connect(parseAddress(this.#to.address!)!, key);
      const link = (this.#link = new Link(socket, lease, this));
      socket.once('secureConnect', () => link.post(['hello', VERSION, endpoint]));
    });
    return this.#attempt.promise;
  }

  async close(): Promise<void> {
    this.#retryAt = Infinity;
    this.fault = new PopulatorError('CONNECTION_LOST', 'it has stopped');
    await this.#link?.close();
  }

  onHello({ id, host }: Endpoint): void {
    if (id !== this.#to.id) throw new Error(`another host, ${show(host)}, answers there`);
    [this.#hasSaidHello, this.fault] = [true, undefined];
    this.#attempt.resolve();
    this.#host.onPeerChange();
  }

  onFrame({ head, value, isUnreadable }: Frame): void {
    switch (head[0]) {
      case 'reply':
      case 'refusal':
      case 'returned':
        if (isUnreadable) return this.respond(['refusal', head[1]], notCloneable('The reply', value));
        return this.respond(head, value);
      case 'goodbye':
        void this.close();
        for (const serial of [...this.sent.keys()]) this.respond(['returned', serial]);
        return;
      default:
        throw new Error(`it sent a frame of the unknown type ${show(head[0])}`);
    }
  }

  onDrain(): void {
    this.#host.onPeerChange();
  }

  onClose(fault = 'it was closed'): void {
    const hadSaidHello = this.#hasSaidHello;
    [this.#link, this.#hasSaidHello] = [undefined, false];
    this.#attempt.resolve();
    if (!hadSaidHello && this.#retryAt !== Infinity) this.#onUnreachable(fault);
    if (this.sent.size === 0) return;
    const message = `The connection to ${this.label} was lost: ${fault}. The message may have been handled.`;
    const error = new PopulatorError('CONNECTION_LOST', message);
    for (const serial of [...this.sent.keys()]) this.respond(['refusal', serial], error);
  }

  protected transmit(request: Request, { message, target }: Outgoing): void {
    if (message === PID_REQUEST) {
      const problem = `${show(target)} is on ${this.label}, so it has no Pid here. Call it, or use locate.`;
      throw new PopulatorError('UNSUPPORTED', problem, { id: target });
    }
    try {
      this.#link!.post(request, message);
    } catch (error) {
      throw notCloneable('The message', error);
    }
  }

  protected transmitCancel(serial: number): void {
    this.#link?.post(['cancel', serial]);
  }

  #onUnreachable(fault: string): void {
    const isFirstFailure = this.fault === undefined;
    this.#retryAt = now() + RECONNECT_MS;
    this.fault = new PopulatorError('CONNECTION_LOST', fault);
    if (isFirstFailure) this.#host.life.report(`cannot reach ${this.label}`, this.fault);
    this.#host.onPeerChange();
  }
}

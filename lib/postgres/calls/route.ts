import type { Life } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import { Envelope, type TransferList } from '../../core/messaging/envelope.js';
import { MessageQueue } from '../../core/messaging/message-queue.js';
import { now } from '../../core/time/clock.js';
import { show } from '../../text/describe.js';
import type { Peer, RemotePeer } from './peer.js';
import type { Request, Response } from './protocol.js';

const FIRST_RETRY_MS = 10;
const LONGEST_RETRY_MS = 400;

/** A message from this host, until its holder has responded. */
export class Outgoing extends Envelope {
  readonly route: Route;
  readonly type: Request[0];
  readonly target: string;
  transfer: TransferList | undefined;
  isSent = false;
  /** The child that made the call, if it came by `self.call`. */
  caller: Life | undefined;

  constructor(route: Route, type: Request[0], target: string, message: unknown, timeout: number) {
    super(message, timeout);
    this.route = route;
    this.type = type;
    this.target = target;
  }
}

/** What a route needs of its router. */
export interface Routing {
  readonly life: Life;
  /** How many messages of all routes wait to be sent. */
  unsent: number;
  /**
   * The holder, if one is known. `isFresh` says that the database was just read: this then throws if no holder
   * can come.
   */
  peerOf(route: Route, isFresh: boolean): Peer | undefined;
  /** This host, if the name is a shard that is stopping here, and still takes the calls of handlers. */
  drainingPeerOf(route: Route): Peer | undefined;
  /** Why the route's messages could not be sent, as far as this host knows. */
  whyUndelivered(route: Route): string;
  /** The route is to be flushed again when something may have changed. */
  retry(route: Route): void;
  onEmpty(route: Route): void;
}

/**
 * This host's messages to one name, in the order sent. They are with one host at a time, which keeps that order
 * through a move. Say that 1, 2 and 3 are with host A when the name moves to B:
 *
 * - A answers 1, which it had begun, and returns 2 and 3. It also returns 4, which was on its way.
 * - 5 comes meanwhile, and waits here until A has responded to all four.
 * - Then 2, 3, 4 and 5 go to B.
 */
export class Route extends MessageQueue {
  /** A name, or for broadcasts a host. */
  readonly to: string | RemotePeer;
  readonly #routing: Routing;
  #peer: Peer | undefined;
  /** How many messages are with `#peer`. */
  #sent = 0;
  /** The next message to send. Messages that were returned stand before it in the queue. */
  #next: Outgoing | undefined;
  /** Whether sending has to begin again at the head of the queue, once `#peer` has responded to all that it has. */
  #hasReturned = false;
  /** How often in a row `#peer` has returned messages, and when it may be tried again. */
  #returnsInARow = 0;
  #retryAt = -Infinity;
  /** The calls in the queue that came by `self.call`. */
  #handlerCalls: Set<Outgoing> | undefined;

  constructor(routing: Routing, to: string | RemotePeer) {
    super(routing.life);
    this.#routing = routing;
    this.to = to;
  }

  get isWaiting(): boolean {
    return this.size > this.#sent;
  }

  send(outgoing: Outgoing): void {
    this.push(outgoing);
    this.#onPushed(outgoing);
  }

  call(outgoing: Outgoing, signal?: AbortSignal): Promise<unknown> {
    const reply = this.pushCall(outgoing, signal);
    if (outgoing.caller !== undefined) (this.#handlerCalls ??= new Set()).add(outgoing);
    this.#onPushed(outgoing);
    this.startClock(outgoing);
    return reply;
  }

  /** This host is stopping, and waits no longer. */
  close(): void {
    const problem = `${show(this.life.owner.id)} has stopped. The message may have been handled.`;
    for (const outgoing of this.toArray() as Outgoing[]) {
      this.#fail(
        outgoing,
        outgoing.isSent ? new PopulatorError('CONNECTION_LOST', problem) : this.life.notAlive(),
      );
    }
  }

  /** Sends what can be sent. */
  flush(isFresh: boolean): void {
    try {
      const peer = this.#hasReturned && this.#sent > 0 ? undefined : this.#routing.peerOf(this, isFresh);
      const maySend =
        peer === this.#peer ? this.#returnsInARow === 0 || now() >= this.#retryAt : this.#sent === 0;
      if (peer !== undefined && maySend) this.#sendTo(peer);
    } catch (error) {
      for (const each of this.toArray() as Outgoing[]) if (!each.isSent) this.#fail(each, error);
    }
    if (this.isWaiting && this.#handlerCalls?.size) this.#sendToDrainingShard(this.#handlerCalls);
    if (this.isWaiting) this.#routing.retry(this);
  }

  onResponse(outgoing: Outgoing, type: Response[0], value: unknown): void {
    if (!this.has(outgoing)) return;
    if (type === 'returned') this.#onReturned(outgoing);
    else if (type === 'reply') this.answer(outgoing, value);
    else this.#fail(outgoing, value);
    if (this.isWaiting) this.#routing.retry(this);
  }

  /** Tells the holder of a timeout or an abort. The holder drops the call, or aborts the handler's signal. */
  override interrupt(outgoing: Envelope): undefined {
    if ((outgoing as Outgoing).isSent) this.#peer!.cancel(outgoing as Outgoing);
  }

  protected override take(envelope: Envelope): boolean {
    const outgoing = envelope as Outgoing;
    if (outgoing === this.#next) this.#next = outgoing.next as Outgoing | undefined;
    if (!super.take(outgoing)) return false;
    this.#handlerCalls?.delete(outgoing);
    if (outgoing.isSent) this.#sent--;
    else this.#routing.unsent--;
    if (this.size === 0) this.#routing.onEmpty(this);
    return true;
  }

  protected override timeOut(envelope: Envelope): void {
    const { target, timeout, isSent } = envelope as Outgoing;
    const late = `${show(target)} under ${show(this.life.owner.id)} did not answer within ${timeout} ms`;
    const message = `${late}.${isSent ? '' : ` The message was not delivered: ${this.#routing.whyUndelivered(this)}`}`;
    super.timeOut(envelope, () => new PopulatorError('TIMEOUT', message, { id: target }));
  }

  #onPushed(outgoing: Outgoing): void {
    this.#routing.unsent++;
    this.#next ??= outgoing;
    this.flush(false);
  }

  #sendTo(peer: Peer): void {
    if (peer !== this.#peer) [this.#peer, this.#returnsInARow] = [peer, 0];
    if (this.#hasReturned) [this.#next, this.#hasReturned] = [this.first as Outgoing | undefined, false];
    for (let outgoing; (outgoing = this.#next) && !this.#hasReturned && peer.isReady();) {
      this.#next = outgoing.next as Outgoing | undefined;
      this.#transmit(outgoing, this.#sent === 0, false);
    }
  }

  /**
   * A shard moves once its handlers are done. If those waited for keys of shards that are moving too, here or on
   * another host, the shards could wait for each other for ever. So a shard that is stopping still takes such a call,
   * and before it the messages that were sent earlier to the same key.
   */
  #sendToDrainingShard(handlerCalls: Set<Outgoing>): void {
    const lastCalls = new Map<string, Outgoing>();
    for (const call of handlerCalls)
      if (!call.isSent && call.caller!.owner.parent?.isOpen === false) lastCalls.set(call.target, call);
    if (lastCalls.size === 0) return;
    // Another host shows that the shard may be stopping there by returning its messages.
    const peer =
      this.#routing.drainingPeerOf(this) ??
      (this.#hasReturned ? this.#routing.peerOf(this, false) : undefined);
    if (peer === undefined || (peer !== this.#peer && this.#sent > 0) || !peer.isReady()) return;
    const queue = this.toArray() as Outgoing[];
    // A message that the holder has may yet be returned, so the later ones to its key wait for its response.
    for (const { isSent, target } of queue) if (isSent) lastCalls.delete(target);
    [this.#peer, this.#hasReturned] = [peer, true];
    let isFirst = true;
    for (const outgoing of queue) {
      const last = lastCalls.get(outgoing.target);
      if (last === undefined || outgoing.isSent || !this.has(outgoing)) continue;
      if (last === outgoing) lastCalls.delete(outgoing.target);
      this.#transmit(outgoing, isFirst, true);
      isFirst = false;
    }
  }

  #transmit(outgoing: Outgoing, isFirst: boolean, isForDrainingShard: boolean): void {
    outgoing.isSent = true;
    this.#sent++;
    this.#routing.unsent--;
    this.#peer!.send(outgoing, isFirst, isForDrainingShard);
  }

  #onReturned(outgoing: Outgoing): void {
    outgoing.isSent = false;
    this.#sent--;
    this.#routing.unsent++;
    if (this.#hasReturned) return;
    this.#hasReturned = true;
    this.#retryAt = now() + Math.min(FIRST_RETRY_MS * 2 ** this.#returnsInARow++, LONGEST_RETRY_MS);
  }

  #fail(outgoing: Outgoing, error: unknown): void {
    if (!outgoing.isAwaited) this.life.report(`could not send to ${show(outgoing.target)}`, error);
    this.refuse(outgoing, error);
  }
}

import { crashed, type Exit, IGNORED, KILLED, NORMAL, SHUTDOWN } from '../../core/child/exit.js';
import type { Owner } from '../../core/child/life.js';
import type { Envelope, TransferList } from '../../core/messaging/envelope.js';
import { localPeers } from '../../core/registry/peers.js';
import type { HostChannel } from '../channel/host-channel.js';
import type { JobOffer } from '../channel/job-offer.js';
import { Outbox } from '../channel/outbox.js';
import type { LifeMessage, Outcome } from '../channel/protocol.js';
import { Requests } from '../channel/requests.js';
import { IsolatedLife } from '../isolated-life.js';
import type { Setup } from '../isolation-options.js';
import { deserialize, notCloneable } from '../serialization/serialize.js';

/** What `thread` and `fork` run. */
export interface ModuleSource {
  readonly url: string;
  readonly setup: Setup;
  readonly hasFunctions?: boolean;
}

/** The host's side of a thread that is offered jobs. */
export interface Claimant {
  readonly number: number;
  onClaim(ticket: number): void;
}

const CLEAN = { normal: NORMAL, shutdown: SHUTDOWN, killed: KILLED, ignored: IGNORED };

/** The host's side of a behaviour that runs in a thread or fork. The name and the deadlines are kept here. */
export abstract class RemoteLife extends IsolatedLife {
  protected readonly source: ModuleSource;
  protected channel: HostChannel | undefined;
  protected key = 0;
  #outbox: Outbox | undefined;
  #claimant: Claimant | undefined;
  #requests: Requests | undefined;
  /** Taken to be so until the child is ready. */
  #hasHandler = true;
  /** Whether the guest has begun to stop, and so needs no telling. */
  #isEnding = false;
  #isDraining = false;

  constructor(owner: Owner, source: ModuleSource) {
    super(owner);
    this.source = source;
  }

  /** The guest has been told to stop, and is to interrupt the behaviour now. */
  protected onInterrupt(): void {}

  /** The behaviour is over, cleanups and all. */
  protected abstract onGuestExit(wasAbandoned: boolean): void;

  override get queue(): Outbox | undefined {
    return this.#outbox;
  }

  override send(message: unknown): boolean {
    if (!this.isOpen) return false;
    const outbox = this.#outboxFor(message);
    const { inbox } = this.owner;
    if (inbox !== undefined) return inbox.send(message);
    outbox.send(message);
    return true;
  }

  override call(
    message: unknown,
    timeout: number,
    signal: AbortSignal | undefined,
    transfer?: TransferList,
  ): Promise<unknown> {
    if (!this.isOpen) throw this.notAlive();
    const outbox = this.#outboxFor(message);
    return (this.inboxForCall ?? outbox).call(message, timeout, signal, transfer);
  }

  override get hasHandler(): boolean {
    return this.#hasHandler;
  }

  override accept(envelope: Envelope, transfer: TransferList | undefined): void {
    this.#outboxFor(envelope.message).accept(envelope, transfer);
  }

  /** Whether it can be offered jobs. */
  get sharesMemory(): boolean {
    return this.channel?.handle.sharesMemory ?? false;
  }

  /** `claimant.onClaim` is called just before the reply to the job that a claimed one follows. */
  offerJobs(offer: JobOffer, claimant: Claimant, maxJobs: number): void {
    this.#claimant = claimant;
    this.channel!.post(['offer', this.key, offer, claimant.number, maxJobs]);
    this.channel!.flush();
  }

  onMessage(message: LifeMessage): void {
    switch (message[0]) {
      case 'reply':
        if (message[5] !== undefined) this.#claimant!.onClaim(message[5]);
        return this.#outbox?.onReply(message[2], deserialize(message[3], message[4]));
      case 'refusal':
        return this.#outbox?.onRefusal(message[2], deserialize(message[3], message[4]));
      case 'taken':
        return void this.#outbox?.onTaken(message[2]);
      case 'cleanupError':
        return this.onCleanupError(deserialize(message[2], message[3]));
      case 'keepAlive':
        return this.countKeepAlive(message[2]);
      case 'join':
      case 'leave':
        return localPeers[message[0]](this, message[2]);
      case 'request':
        this.#requests ??= new Requests(this, this.channel!, this.key);
        return this.#requests.serve(message[2], message[5], deserialize(message[3], message[4]));
      case 'abort':
        return this.#requests?.abort(message[2]);
      case 'ready':
        this.#hasHandler = message[2];
        if (!this.#hasHandler) this.#outbox?.refuseUnhandled();
        return this.ready();
      case 'ending':
        if (this.#isDraining) this.onInterrupt();
        this.#isDraining = false;
        this.#onEnding(message[2]);
        return this.#outbox?.closeAfter(message[3], message[4]);
      case 'exit':
        this.#onEnding(message[2]);
        this.refuseCalls();
        return this.onGuestExit(message[3]);
    }
  }

  /** Starts the behaviour in `channel`. */
  protected enter(channel: HostChannel): void {
    const { id, name, args, spec } = this.owner;
    const { url, setup, hasFunctions = false } = this.source;
    const { maxMailbox, drain = false } = spec;
    const { catchesStrayErrors } = this.scope;
    const start = {
      url,
      exportName: setup.export,
      hasFunctions,
      id,
      name,
      maxMailbox,
      drain,
      catchesStrayErrors,
    };
    this.channel = channel;
    this.key = channel.admit(this);
    try {
      channel.postWith(['start', this.key, start], args);
    } catch (error) {
      channel.lives.delete(this.key);
      this.kill(crashed(notCloneable('An argument', error)));
    }
  }

  protected onStop(): void {
    if (this.#isEnding) return;
    this.#isDraining = this.drains;
    this.channel?.post([this.#isDraining ? 'drain' : 'stop', this.key, this.stopReason!]);
    if (!this.#isDraining) this.onInterrupt();
  }

  protected refuseCalls(sparesJob = false): void {
    this.#outbox?.close(sparesJob);
  }

  #outboxFor(message: unknown): Outbox {
    if (!this.#hasHandler) throw this.noHandler(message);
    return (this.#outbox ??= new Outbox(this, this.channel!, this.key));
  }

  #onEnding(outcome: Outcome): void {
    const exit: Exit =
      outcome[0] === 'crashed' ? crashed(deserialize(outcome[1], outcome[2])) : CLEAN[outcome[0]];
    this.#isEnding = true;
    this.end(exit);
  }
}

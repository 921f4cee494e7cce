import { crashed, type Exit, IGNORED, KILLED, NORMAL, SHUTDOWN } from '../../core/child/exit.js';
import type { Owner } from '../../core/child/life.js';
import type { Isolate } from '../channel/host-channel.js';
import { IsolatedLife } from '../isolated-life.js';
import type { Setup } from '../isolation-options.js';
import { Outbox } from '../channel/outbox.js';
import { notCloneable, unpack } from '../channel/serialize.js';
import type { LifeNotice, Outcome } from '../channel/protocol.js';

/** What `thread` and `fork` run. */
export interface ModuleSource {
  readonly url: string;
  readonly setup: Setup;
}

const CLEAN = { normal: NORMAL, shutdown: SHUTDOWN, killed: KILLED, ignored: IGNORED };

/** The host's side of a behaviour that runs in a thread or fork. The name and the deadlines are kept here. */
export abstract class RemoteLife extends IsolatedLife {
  protected readonly source: ModuleSource;
  protected isolate: Isolate | undefined;
  protected key = 0;
  #outbox: Outbox | undefined;
  /** Taken to be so until the child is ready. */
  #hasHandler = true;
  /** Whether the guest has begun to stop, and so needs no telling. */
  protected isEnding = false;

  constructor(owner: Owner, source: ModuleSource) {
    super(owner);
    this.source = source;
  }

  /** The behaviour is over, cleanups and all. */
  protected abstract onGuestExit(wasAbandoned: boolean): void;

  override send(message: unknown): boolean {
    if (!this.isOpen) return false;
    this.#outboxFor(message).send(message);
    return true;
  }

  override call(message: unknown, timeout: number, signal: AbortSignal | undefined): Promise<unknown> {
    if (!this.isOpen) throw this.notAlive();
    return this.#outboxFor(message).call(message, timeout, signal);
  }

  onNotice(notice: LifeNotice): void {
    switch (notice[0]) {
      case 'reply':
        return this.#outbox?.onReply(notice[2], unpack(notice[3], notice[4]));
      case 'refusal':
        return this.#outbox?.onRefusal(notice[2], unpack(notice[3], notice[4]));
      case 'taken':
        return void this.#outbox?.onTaken(notice[2]);
      case 'ready':
        this.#hasHandler = notice[2];
        if (!this.#hasHandler) this.#outbox?.refuseUnhandled();
        return this.ready();
      case 'ending':
        this.#onEnding(notice[2]);
        return this.#outbox?.close(notice[3]);
      case 'exit':
        this.#onEnding(notice[2]);
        this.refuseCalls();
        return this.onGuestExit(notice[3]);
    }
  }

  /** Starts the behaviour in `isolate`. */
  protected enter(isolate: Isolate): void {
    const { id, name, args, spec } = this.owner;
    const { url, setup } = this.source;
    const start = { url, exportName: setup.export, id, name, maxMailbox: spec.maxMailbox };
    this.isolate = isolate;
    this.key = isolate.admit(this);
    try {
      isolate.orderWith(['start', this.key, start], args);
    } catch (error) {
      isolate.lives.delete(this.key);
      this.kill(crashed(notCloneable('An argument', error)));
    }
  }

  protected refuseCalls(): void {
    this.#outbox?.close();
  }

  #outboxFor(message: unknown): Outbox {
    if (!this.#hasHandler) throw this.noHandler(message);
    return (this.#outbox ??= new Outbox(this, this.isolate!, this.key));
  }

  #onEnding(outcome: Outcome): void {
    const exit: Exit = outcome[0] === 'crashed' ? crashed(unpack(outcome[1], outcome[2])) : CLEAN[outcome[0]];
    this.isEnding = true;
    this.end(exit);
  }
}

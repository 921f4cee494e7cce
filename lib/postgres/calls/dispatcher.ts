import { isUndo } from '../../core/child/cleanup.js';
import type { TransferList } from '../../core/messaging/envelope.js';
import { type Inbox, InboxEnvelope } from '../../core/messaging/inbox.js';
import type { LocalChildren } from './local-children.js';
import type { Request, Response } from './protocol.js';

/** The host that the messages come from, which may be this one. */
export interface Caller {
  /** Whether the caller could send a returned message on to another host. */
  readonly canResend: boolean;
  respond(response: Response, value?: unknown): void;
}

/** Takes the messages of one caller to their children, and sees to it that each gets one response. */
export class Dispatcher {
  readonly caller: Caller;
  readonly #children: LocalChildren;
  readonly #accepted = new Map<number, Incoming>();
  /**
   * After one message to a name is returned, so is each later one until the caller starts over. That keeps the
   * order.
   */
  readonly #namesBeingReturned = new Set<string>();

  constructor(children: LocalChildren, caller: Caller) {
    this.#children = children;
    this.caller = caller;
  }

  take(
    [type, serial, target, isFirst, isForDrainingShard]: Request,
    message: unknown,
    transfer?: TransferList,
  ): void {
    if (type === 'broadcast')
      return this.caller.respond(['reply', serial], this.#children.broadcast(target, message));
    const name = this.#children.nameOf(target);
    if (isFirst) this.#namesBeingReturned.delete(name);
    if (this.#namesBeingReturned.has(name)) return this.giveBack(serial, name);
    try {
      const inbox = isForDrainingShard
        ? this.#children.drainingShardOf(name)?.recordOf(target)
        : this.#children.inboxOf(name, target);
      if (inbox === undefined) return this.giveBack(serial, name);
      const incoming = new Incoming(this, inbox, name, type === 'call', message);
      incoming.serial = serial;
      incoming.transfer = transfer;
      this.#accepted.set(serial, incoming);
      inbox.accept(incoming);
    } catch (error) {
      this.settle(['refusal', serial], error);
    }
  }

  cancel(serial: number): void {
    const incoming = this.#accepted.get(serial);
    this.#accepted.delete(serial);
    incoming?.inbox.withdraw(incoming);
  }

  /** The caller is gone. Its sends are still handled. */
  cancelCalls(): void {
    for (const { serial, needsReply } of this.#accepted.values()) if (needsReply) this.cancel(serial);
  }

  /** Responds to every accepted message: one that was begun fails, and the rest are returned. */
  close(makeError: () => unknown): void {
    for (const incoming of this.#accepted.values()) {
      incoming.inbox.withdraw(incoming);
      incoming.failWith(makeError);
    }
  }

  settle(response: Response, value?: unknown): void {
    this.#accepted.delete(response[1]);
    this.caller.respond(response, value);
  }

  giveBack(serial: number, name: string): void {
    this.#namesBeingReturned.add(name);
    this.settle(['returned', serial]);
  }
}

/** A caller's message, in the inbox of its child. */
class Incoming extends InboxEnvelope {
  readonly inbox: Inbox;
  readonly #dispatcher: Dispatcher;
  readonly #name: string;
  readonly #isCall: boolean;

  constructor(dispatcher: Dispatcher, inbox: Inbox, name: string, isCall: boolean, message: unknown) {
    super(message);
    this.#dispatcher = dispatcher;
    this.inbox = inbox;
    this.#name = name;
    this.#isCall = isCall;
  }

  override get isAwaited(): boolean {
    return true;
  }

  override get needsReply(): boolean {
    return this.#isCall;
  }

  override get canBeResent(): boolean {
    return this.#dispatcher.caller.canResend;
  }

  override answer(reply: unknown): void {
    this.#dispatcher.settle(['reply', this.serial], this.#isCall && !isUndo(reply) ? reply : undefined);
  }

  /** A send that fails is logged on this host, so its sender hears only that it is done. */
  override fail(error: unknown): void {
    if (this.#isCall) this.#dispatcher.settle(['refusal', this.serial], error);
    else this.answer(undefined);
  }

  override failWith(makeError: () => unknown): void {
    if (this.isTaken) this.fail(makeError());
    else this.#dispatcher.giveBack(this.serial, this.#name);
  }
}

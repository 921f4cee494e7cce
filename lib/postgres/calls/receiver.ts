import { isUndo } from '../../core/child/cleanup.js';
import type { TransferList } from '../../core/messaging/envelope.js';
import { type Inbox, InboxEnvelope } from '../../core/messaging/inbox.js';
import type { LocalChildren } from './local-children.js';
import type { Request, Response } from './protocol.js';

/** The host that the messages come from, which may be this one. */
export interface Caller {
  /** Whether it can take a message that is returned to another host. */
  readonly canResend: boolean;
  respond(response: Response, value?: unknown): void;
}

/** Takes the messages of one caller to their children, and sees to it that each gets one response. */
export class Receiver {
  readonly caller: Caller;
  readonly #children: LocalChildren;
  readonly #accepted = new Map<number, Incoming>();
  /** Once a message has been returned, so are those to its name that were sent before the caller heard of that. */
  readonly #returning = new Set<string>();

  constructor(children: LocalChildren, caller: Caller) {
    this.#children = children;
    this.caller = caller;
  }

  take(
    [type, serial, target, isFirst]: Request,
    message: unknown,
    transfer?: TransferList,
    isUrgent = false,
  ): void {
    if (type === 'broadcast')
      return this.caller.respond(['reply', serial], this.#children.broadcast(target, message));
    const name = this.#children.nameOf(target);
    if (isFirst) this.#returning.delete(name);
    try {
      const inbox = isUrgent
        ? this.#children.drainingShardOf(name)?.recordOf(target)
        : !this.#returning.has(name) && this.#children.inboxOf(name, target);
      if (!inbox) return this.giveBack(serial, name);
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

  /** Takes back what no child has responded to, so that the caller may be told that nothing else was begun. */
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
    this.#returning.add(name);
    this.settle(['returned', serial]);
  }
}

/** A caller's message, in the inbox of its child. */
class Incoming extends InboxEnvelope {
  readonly inbox: Inbox;
  readonly #receiver: Receiver;
  readonly #name: string;
  readonly #isCall: boolean;

  constructor(receiver: Receiver, inbox: Inbox, name: string, isCall: boolean, message: unknown) {
    super(message);
    this.#receiver = receiver;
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
    return this.#receiver.caller.canResend;
  }

  override answer(reply: unknown): void {
    this.#receiver.settle(['reply', this.serial], this.#isCall && !isUndo(reply) ? reply : undefined);
  }

  /** What became of a send has been logged on this host. */
  override fail(error: unknown): void {
    if (this.#isCall) this.#receiver.settle(['refusal', this.serial], error);
    else this.answer(undefined);
  }

  override failWith(makeError: () => unknown): void {
    if (this.isTaken) this.fail(makeError());
    else this.#receiver.giveBack(this.serial, this.#name);
  }
}

import { onAbort } from '../../core/abort.js';
import type { Life } from '../../core/child/life.js';
import { Pid } from '../../core/child/pid.js';
import { hasCode } from '../../core/errors.js';
import type { Address, CallByNameOptions } from '../../core/registry/address.js';
import { checkCallByName } from '../../core/registry/by-name.js';
import { localPeers, type Peers } from '../../core/registry/peers.js';
import { show } from '../../text/describe.js';
import type { Request } from '../channel/protocol.js';
import { notCloneable, serialize } from '../serialization/serialize.js';
import type { GuestOwner } from './guest-owner.js';
import type { HostLink } from './host-link.js';

type Outcome = [isRejected: boolean, value: unknown];

const keyOf = (life: Life): number => (life.owner as GuestOwner).key;

const isNamed = (to: Address): to is Request['to'] => !((Array.isArray(to) ? to[0] : to) instanceof Pid);

/** The host's registry, as the children in a thread or fork reach it. A Pid here is one of this side. */
export class HostPeers implements Peers {
  readonly #link: HostLink;
  readonly #pending = new Map<number, (outcome: Outcome) => void>();
  #lastNumber = 0;

  constructor(link: HostLink) {
    this.#link = link;
  }

  join(life: Life, group: string): void {
    this.#link.post(['join', keyOf(life), group]);
  }

  leave(life: Life, group: string): void {
    this.#link.post(['leave', keyOf(life), group]);
  }

  send(life: Life, to: Address, message: unknown): Promise<boolean> {
    if (!isNamed(to)) return localPeers.send(life, to, message);
    return this.#tell(life, { verb: 'send', to }, message, false);
  }

  broadcast(life: Life, group: string, message: unknown): Promise<number> {
    return this.#tell(life, { verb: 'broadcast', to: group }, message, 0);
  }

  async call(life: Life, to: Address, message: unknown, options: CallByNameOptions = {}): Promise<unknown> {
    if (!isNamed(to)) return localPeers.call(life, to, message, options);
    checkCallByName(options);
    const { signal, transfer, ...rest } = options;
    signal?.throwIfAborted();
    const number = ++this.#lastNumber;
    const answered = this.#ask(
      life,
      number,
      { verb: 'call', to, options: rest, transfer, isAbortable: signal !== undefined },
      message,
    );
    const giveUp = (): void => {
      this.#link.post(['abort', keyOf(life), number]);
      this.settle(number, true, signal!.reason);
    };
    const unlisten = signal && onAbort(signal, giveUp);
    const [isRejected, value] = await answered;
    unlisten?.();
    if (!isRejected) return value;
    // The host's stack does not show where the call is awaited.
    if (hasCode(value, 'TIMEOUT') || hasCode(value, 'NOT_ALIVE')) Error.captureStackTrace(value);
    throw value;
  }

  settle(number: number, isRejected: boolean, value: unknown): void {
    this.#pending.get(number)?.([isRejected, value]);
    this.#pending.delete(number);
  }

  /** It never rejects, as few await it. */
  async #tell<T>(life: Life, request: Request, message: unknown, ifFailed: T): Promise<T> {
    const [isRejected, value] = await this.#ask(life, ++this.#lastNumber, request, message);
    if (!isRejected) return value as T;
    life.report(`could not send to ${show(request.to)}`, value);
    return ifFailed;
  }

  #ask(life: Life, number: number, request: Request, message: unknown): Promise<Outcome> {
    const link = this.#link;
    try {
      const moved = request.transfer?.length && link.sharesMemory ? new Set(request.transfer) : undefined;
      const [value, extras] = serialize(message, link.clone, moved);
      if (extras?.mayBeDeep) link.post(['announce', keyOf(life), number, 'request']);
      link.post(
        ['request', keyOf(life), number, value, extras, { ...request, transfer: moved && [...moved] }],
        moved,
      );
    } catch (error) {
      return Promise.resolve([true, notCloneable('The message', error)]);
    }
    return new Promise((resolve) => this.#pending.set(number, resolve));
  }
}

import type { Life } from '../../core/child/life.js';
import { localPeers } from '../../core/registry/peers.js';
import { notCloneable, serializeThrown } from '../serialization/serialize.js';
import type { HostChannel } from './host-channel.js';
import type { Request } from './protocol.js';

/** Carries out, in the host, the `self.send`, `self.call` and `self.broadcast` of one life in a thread or fork. */
export class Requests {
  readonly #life: Life;
  readonly #channel: HostChannel;
  readonly #key: number;
  /** The calls that the guest may give up. */
  readonly #abortable = new Map<number, AbortController>();

  constructor(life: Life, channel: HostChannel, key: number) {
    this.#life = life;
    this.#channel = channel;
    this.#key = key;
  }

  serve(number: number, request: Request, message: unknown): void {
    // No async context crosses from the guest. The channel's own is that of the one request that started the child.
    const { context } = this.#life.scope;
    new Promise((resolve) => resolve(context.run(() => this.#perform(number, request, message))))
      .finally(() => this.#abortable.delete(number))
      .then(
        (value) => this.#respond(number, value),
        (error) => this.#reject(number, error),
      );
  }

  abort(number: number): void {
    this.#abortable.get(number)?.abort();
  }

  #perform(number: number, { verb, to, options, isAbortable, transfer }: Request, message: unknown): unknown {
    if (verb !== 'call') return localPeers[verb](this.#life, to as string, message);
    if (isAbortable) this.#abortable.set(number, new AbortController());
    const signal = this.#abortable.get(number)?.signal;
    return localPeers.call(this.#life, to, message, { ...options, signal, transfer });
  }

  #respond(number: number, value: unknown): void {
    try {
      this.#channel.postWith(['response', this.#key, number], value);
    } catch (error) {
      this.#reject(number, notCloneable('The reply', error));
    }
  }

  #reject(number: number, error: unknown): void {
    const { handle } = this.#channel;
    this.#channel.flush();
    handle.post([['rejection', this.#key, number, ...serializeThrown(error, handle.clone)]], false);
  }
}

import { setImmediate } from 'node:timers';
import { crashed, KILLED, SHUTDOWN } from '../../core/child/exit.js';
import { isAbortError, StopSignal } from '../../core/child/stop-signal.js';
import type { GuestMessage, HostMessage, Start } from '../channel/protocol.js';
import { deserialize, serializeThrown } from '../channel/serialize.js';
import { GuestLife } from './guest-life.js';
import { GuestOwner } from './guest-owner.js';
import { behaviourIn, loadModule } from './load.js';

type Exports = Record<string, unknown>;

/** Whether `error` is the abort of some child's `self.signal`, rather than of any other signal. */
function isFromStop(error: unknown): boolean {
  // All children share one reason.
  const stop = new StopSignal();
  stop.raise();
  return isAbortError(error) && [error, (error as Error).cause].includes(stop.signal.reason);
}

/** The code inside a thread or fork. It runs one life and ends with it or, if it is shared, runs many. */
export class Guest {
  readonly post: (message: GuestMessage) => void;
  readonly #isShared: boolean;
  readonly #owners = new Map<number, GuestOwner>();
  readonly #modules = new Map<string, Exports>();
  readonly #loading = new Map<string, Promise<Exports>>();
  #wasAskedToStop = false;

  constructor(post: (message: GuestMessage) => void, isShared: boolean) {
    this.post = post;
    this.#isShared = isShared;
    process.on('uncaughtException', this.#onUncaught).on('unhandledRejection', this.#onUncaught);
    post(['online']);
  }

  readonly receive = (message: HostMessage): void => {
    if (message[0] === 'ping') return this.post(['pong']);
    if (message[0] === 'start')
      return this.#admit(message[1], message[2], deserialize(message[3], message[4]) as unknown[]);
    const owner = this.#owners.get(message[1]);
    if (owner === undefined) return;
    const { life } = owner;
    switch (message[0]) {
      case 'stop':
        this.#wasAskedToStop = !this.#isShared;
        return life ? life.stop() : owner.onExit(life, SHUTDOWN);
      case 'kill':
        return life ? life.kill() : owner.onExit(life, KILLED);
      default:
        if (life === undefined) (owner.early ??= []).push(message);
        else if (message[0] === 'cancel') life.cancel(message[2]);
        else life.deliver(message[2], message[0] === 'call', deserialize(message[3], message[4]));
    }
  };

  release(owner: GuestOwner): void {
    this.#owners.delete(owner.key);
    // What the child's last step has set going in this turn may still be reported.
    if (!this.#isShared) setImmediate(() => process.exit(0));
  }

  #admit(key: number, start: Start, args: unknown[]): void {
    const owner = new GuestOwner(this, key, start, args);
    this.#owners.set(key, owner);
    const module = this.#modules.get(start.url);
    if (module !== undefined) return this.#begin(owner, start, module);
    this.#load(start.url).then(
      (loaded) => this.#begin(owner, start, loaded),
      (error) => this.#fail(owner, error),
    );
  }

  #load(url: string): Promise<Exports> {
    let loading = this.#loading.get(url);
    if (loading !== undefined) return loading;
    this.post(['loading', this.#loading.size + 1]);
    loading = loadModule(url).finally(() => {
      this.#loading.delete(url);
      this.post(['loading', this.#loading.size]);
    });
    this.#loading.set(url, loading);
    return loading;
  }

  #begin(owner: GuestOwner, { url, exportName }: Start, module: Exports): void {
    this.#modules.set(url, module);
    if (!this.#owners.has(owner.key)) return;
    try {
      owner.life = new GuestLife(owner, behaviourIn(module, url, exportName));
    } catch (error) {
      return this.#fail(owner, error);
    }
    owner.early?.forEach(this.receive);
    owner.early = undefined;
    owner.life.start();
  }

  #fail(owner: GuestOwner, error: unknown): void {
    if (this.#owners.has(owner.key)) owner.onExit(undefined, crashed(error));
  }

  readonly #onUncaught = (error: unknown): void => {
    if (this.#isShared) return this.#collapse(error);
    const [owner] = this.#owners.values();
    if (owner === undefined || this.#wasAskedToStop) {
      if (!isAbortError(error))
        this.post(['report', 0, 'failed while it stopped', ...serializeThrown(error)]);
    } else if (owner.life === undefined) {
      this.#fail(owner, error);
    } else {
      owner.life.crashUncaught(error);
    }
  };

  /** Nothing says which child is to blame, or what state the others are left in. */
  #collapse(error: unknown): void {
    // It comes from a child that was stopped, and under a thread of its own would be a clean stop.
    if (isFromStop(error)) return;
    this.post(['uncaught', ...serializeThrown(error)]);
    process.exit(1);
  }
}

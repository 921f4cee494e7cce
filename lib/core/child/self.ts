import { show } from '../../text/describe.js';
import type { TransferList } from '../messaging/envelope.js';
import { callSafely, isThenable } from '../promises.js';
import {
  type Address,
  addressOf,
  type CallByNameOptions,
  type CallOptionsOf,
  type KeyAddress,
  type MessageOf,
  type NamedSpec,
  type ReplyOf,
} from '../registry/address.js';
import { aFunction, aName, aTime, checkValue, invalid, oneOf, rule } from '../validation/rules.js';
import { type ExitReason, NORMAL, SHUTDOWN } from './exit.js';
import type { FunctionLife } from './function-life.js';
import { type ErrorEmitter, linkEmitter } from './link.js';
import { aPid, aTransferList, type Pid } from './pid.js';

/** What a guarded callback gives: its own result, or `undefined` if it failed. */
type Guarded<Result> = Result extends PromiseLike<infer T> ? Promise<T | undefined> : Result | undefined;

const aCleanReason = oneOf('normal', 'shutdown');
const anAddress = rule(
  'a name, a spec that has one, or a Pid',
  (value) => aName.test(value) || aPid.test(value),
);
const aLink = rule('a promise or an event emitter', (value) => {
  const emitter = value as Partial<ErrorEmitter> | undefined;
  return (
    isThenable(value) || (typeof emitter?.on === 'function' && typeof emitter.removeListener === 'function')
  );
});

/** @internal What resolves `self.stopping`, once that has been asked for. */
export let stoppingResolverOf: (self: Self | undefined) => (() => void) | undefined;

/**
 * A child's view of its own life, given to each of its callbacks.
 *
 * @example
 * async function tick(self: Self) {
 *   self.defer(() => console.log('stopped'));
 *   while (true) await self.sleep(1000);
 * }
 */
export class Self<State = unknown> {
  readonly #life: FunctionLife;
  /** The result of `start`, for the child to change as it likes. */
  state = undefined as State;
  // Here and not with the signal, as many children only await this, and should not pay for one more object.
  #stopping: Promise<void> | undefined;
  #resolveStopping: (() => void) | undefined;

  static {
    stoppingResolverOf = (self) => self && self.#resolveStopping;
  }

  /** @internal */
  constructor(life: FunctionLife) {
    this.#life = life;
  }

  get pid(): Pid {
    return this.#life.pid;
  }

  get name(): string | undefined {
    return this.#life.owner.name;
  }

  /** Aborts when the child must stop or has exited. */
  get signal(): AbortSignal {
    return this.#life.signal;
  }

  /** Resolves when `signal` aborts. In a loop, use `race`: each `Promise.race` with this is held until the stop. */
  get stopping(): Promise<void> {
    return (this.#stopping ??= this.#life.mustStop
      ? Promise.resolve()
      : new Promise((resolve) => (this.#resolveStopping = resolve)));
  }

  /** `undefined` while it runs, and then the `reason` that its Exit will have. A cleanup can tell a crash by it. */
  get stopReason(): ExitReason | undefined {
    return this.#life.stopReason;
  }

  /** Keeps the child from counting as idle, until the function that this returns is called. */
  keepAlive(): () => void {
    let isHeld = true;
    this.#life.countKeepAlive(1);
    return () => {
      if (isHeld) this.#life.countKeepAlive(-1);
      isHeld = false;
    };
  }

  /** Waits, but rejects with an `AbortError` when the child must stop. Left uncaught, that is a clean stop. */
  sleep(ms: number): Promise<void> {
    checkValue('self.sleep', 'the time', ms, aTime);
    return this.#life.stopSignal.sleep(ms);
  }

  /** Settles as `work` does, or rejects like `sleep` when the child must stop. The work itself goes on. */
  race<T>(work: T | PromiseLike<T>): Promise<T> {
    if (typeof work === 'function') throw invalid('self.race', 'give it a promise, not a function.');
    return this.#life.stopSignal.race(work);
  }

  /**
   * Adds a cleanup, and returns a function that takes it back.
   * They run last in, first out, on every kind of exit; after the exit, at once.
   */
  defer(cleanup: () => unknown): () => void {
    checkValue('self.defer', 'the cleanup', cleanup, aFunction);
    return this.#life.defer(cleanup);
  }

  /** Ends this life cleanly. It returns, so the code after it still runs. */
  exit(reason: 'normal' | 'shutdown' = 'normal'): void {
    checkValue('self.exit', 'the reason', reason, aCleanReason);
    this.#life.end(reason === 'normal' ? NORMAL : SHUTDOWN);
  }

  /** Ends this life as `crashed`. It returns, so the code after it still runs. */
  crash(error: unknown): void {
    this.#life.crash(error);
  }

  /** Crashes this child if the promise rejects, or the emitter emits `error`. Returns what it was given. */
  link<T extends PromiseLike<unknown> | ErrorEmitter>(source: T): T {
    checkValue('self.link', 'the source', source, aLink);
    if (isThenable(source)) source.then(undefined, (error) => this.crash(error));
    else linkEmitter(this.#life, source);
    return source;
  }

  /** Joins a group of the tree's registry, until `leave` or the exit. */
  join(group: string): void {
    checkValue('self.join', 'the group', group, aName);
    this.#life.peers.join(this.#life, group);
  }

  leave(group: string): void {
    checkValue('self.leave', 'the group', group, aName);
    this.#life.peers.leave(this.#life, group);
  }

  /** Sends by name in the tree's registry, also from a thread or fork. Resolves to whether it was taken, and never rejects. */
  send<P extends Pid>(to: NamedSpec<P> | P | KeyAddress<P>, message: NoInfer<MessageOf<P>>): Promise<boolean>;
  send<Message = unknown>(
    name: string | readonly [string, string],
    message: NoInfer<Message>,
  ): Promise<boolean>;
  send(to: unknown, message: unknown): Promise<boolean> {
    let address: Address;
    try {
      address = checkedAddress('self.send', to);
    } catch (error) {
      // A key often comes from outside, and a bad key must not crash the sender.
      if (!Array.isArray(to)) throw error;
      this.#life.report(`could not send to ${show(to)}`, error);
      return Promise.resolve(false);
    }
    return this.#life.alive ? this.#life.peers.send(this.#life, address, message) : Promise.resolve(false);
  }

  /** Calls by name in the tree's registry, also from a thread or fork. */
  call<P extends Pid>(
    to: NamedSpec<P> | P | KeyAddress<P>,
    message: NoInfer<MessageOf<P>>,
    options?: NoInfer<CallOptionsOf<P>>,
  ): Promise<ReplyOf<P>>;
  call<Message = unknown, Reply = unknown>(
    name: string | readonly [string, string],
    message: NoInfer<Message>,
    options?: CallByNameOptions,
  ): Promise<NoInfer<Reply>>;
  call(to: unknown, message: unknown, options?: CallByNameOptions): Promise<unknown> {
    try {
      if (!this.#life.alive) throw this.#life.notAlive();
      return this.#life.peers.call(this.#life, checkedAddress('self.call', to), message, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Sends to every member of a group, this child too if it is one. Resolves to how many took it. */
  broadcast<Message = unknown>(group: string, message: NoInfer<Message>): Promise<number> {
    checkValue('self.broadcast', 'the group', group, aName);
    return this.#life.alive ? this.#life.peers.broadcast(this.#life, group, message) : Promise.resolve(0);
  }

  /** Returns `reply`. In a thread, the answer to the message in hand then moves these buffers instead of copying them. */
  transfer<Reply>(reply: Reply, list: TransferList): Reply {
    checkValue('self.transfer', 'the list', list, aTransferList);
    this.#life.transferWithReply(list);
    return reply;
  }

  /** Wraps a callback, so that what it throws or rejects with crashes this child instead of the process. */
  guard<Args extends unknown[], Result>(
    callback: (...args: Args) => Result,
  ): (...args: Args) => Guarded<Result> {
    checkValue('self.guard', 'the callback', callback, aFunction);
    const life = this.#life;
    const crash = (error: unknown): void => life.crash(error);
    return function (this: unknown, ...args) {
      return callSafely(() => life.asOwnCode(() => callback.apply(this, args)), crash) as Guarded<Result>;
    };
  }
}

function checkedAddress(where: string, to: unknown): Address {
  const address = addressOf(where, to);
  if (!Array.isArray(address)) checkValue(where, 'the address', address, anAddress);
  return address;
}

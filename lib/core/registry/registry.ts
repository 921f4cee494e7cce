import { show } from '../../text/describe.js';
import { DEFAULT_CALL_TIMEOUT } from '../child/life.js';
import { aPid, lifeOf, type Pid } from '../child/pid.js';
import { now } from '../time/clock.js';
import { markAsOwn, otherCopyHint } from '../validation/package-copy.js';
import { aFunction, aName, aTime, checkOptions, checkValue, invalid, rule } from '../validation/rules.js';
import {
  addressOf,
  type CallByNameOptions,
  type CallOptionsOf,
  type KeyAddress,
  type MessageOf,
  type NamedSpec,
  type ReplyOf,
} from './address.js';
import { awaitHolder, callTo, holderOf, keysOf, sendTo } from './by-name.js';
import { NameTable } from './name-table.js';

/** A class of Pids, such as `Agent` or `DynamicSupervisor`. */
type PidClass<P extends Pid> = abstract new (...args: never[]) => P;

/** A name, or the name of a supervisor and a key. */
type Name = string | readonly [supervisor: string, key: string];

/** @internal */
export let namesOf: (registry: Registry) => NameTable;

/**
 * Names for Pids. A name goes when its holder exits.
 *
 * @example
 * const names = new Registry();
 * await Agent.start(() => 0, { name: 'hits', registry: names });
 * names.whereis('hits', Agent);
 */
export class Registry {
  readonly #names = new NameTable();
  /** For each name given by `register`, what undoes it. */
  readonly #undo = new Map<string, () => void>();

  static {
    namesOf = (registry) => registry.#names;
    markAsOwn(this);
  }

  /** The holder of a name, or the child that a key has now. Given a class, it throws `INVALID_OPTION` if the holder is of another. */
  whereis<P extends Pid>(spec: NamedSpec<P> | KeyAddress<P>): P | undefined;
  whereis<P extends Pid = Pid>(name: Name): NoInfer<P> | undefined;
  whereis<P extends Pid>(name: Name, kind: PidClass<P>): P | undefined;
  whereis(address: unknown, kind?: PidClass<Pid>): Pid | undefined {
    const name = addressOf('whereis', address);
    const holder = holderOf(this.#names, name);
    const pid = holder && Array.isArray(name) ? keysOf(lifeOf(holder)).whereis(name[1]) : holder;
    if (kind === undefined) return pid;
    checkValue('whereis', 'the kind', kind, aFunction);
    const found = pid?.constructor.name;
    if (pid === undefined || pid instanceof kind) return pid;
    const hint = otherCopyHint(kind);
    if (hint !== '') throw invalid('whereis', `${show(name)} cannot be checked against ${kind.name}.${hint}`);
    throw invalid('whereis', `${show(name)} is of the kind ${found}, not ${kind.name}.${otherCopyHint(pid)}`);
  }

  /** Sends to the holder of a name, or to a key. False if nothing holds the name. */
  send<P extends Pid>(spec: NamedSpec<P> | KeyAddress<P>, message: NoInfer<MessageOf<P>>): boolean;
  send<Message = unknown>(name: Name, message: NoInfer<Message>): boolean;
  send(to: unknown, message: unknown): boolean {
    return sendTo(this.#names, addressOf('send', to), message);
  }

  /** Calls the holder of a name, or a key. Rejects with `NOT_FOUND` if nothing holds the name, unless it is to `wait`. */
  call<P extends Pid>(
    spec: NamedSpec<P> | KeyAddress<P>,
    message: NoInfer<MessageOf<P>>,
    options?: NoInfer<CallOptionsOf<P>>,
  ): Promise<ReplyOf<P>>;
  call<Message = unknown, Reply = unknown>(
    name: Name,
    message: NoInfer<Message>,
    options?: CallByNameOptions,
  ): Promise<NoInfer<Reply>>;
  call(to: unknown, message: unknown, options?: CallByNameOptions): Promise<unknown> {
    try {
      return callTo(this.#names, addressOf('call', to), message, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** The children that have joined a group, in the order in which they did. */
  members<P extends Pid = Pid>(group: string): NoInfer<P>[] {
    checkValue('members', 'the group', group, aName);
    return this.#names.groups.members(group) as P[];
  }

  /** Sends to every member of a group, and returns how many took it. One full mailbox stops no other. */
  broadcast<Message = unknown>(group: string, message: NoInfer<Message>): number {
    checkValue('broadcast', 'the group', group, aName);
    return this.#names.groups.broadcast(group, message);
  }

  /** Every name in use. */
  registered(): string[] {
    return [...this.#names.holders.keys()];
  }

  /** Gives a name to one life of a child. The `name` option names every life. */
  register(name: string, pid: Pid): void {
    checkValue('register', 'the name', name, aName);
    checkValue('register', 'the holder', pid, aPid);
    const life = lifeOf(pid);
    const refusal = life.alive ? this.#names.claim(name, pid) : life.notAlive();
    if (refusal !== undefined) throw refusal;
    this.#undo.set(
      name,
      life.onExit(() => this.unregister(name)),
    );
  }

  /** Frees a name, and leaves its holder running. Returns whether the name was in use. */
  unregister(name: string): boolean {
    this.#undo.get(name)?.();
    this.#undo.delete(name);
    return this.#names.holders.delete(name);
  }

  /**
   * Resolves to the holder of a name as soon as there is one, or rejects with `TIMEOUT` (5000 by default).
   * For a key, it starts the child if need be, and resolves once that is ready.
   */
  waitFor<P extends Pid>(spec: NamedSpec<P> | KeyAddress<P>, options?: { timeout?: number }): Promise<P>;
  waitFor<P extends Pid = Pid>(name: Name, options?: { timeout?: number }): Promise<NoInfer<P>>;
  async waitFor(address: unknown, options: { timeout?: number } = {}): Promise<Pid> {
    const to = addressOf('waitFor', address);
    const name = (Array.isArray(to) ? to[0] : to) as string;
    if (!Array.isArray(to)) checkValue('waitFor', 'the name', name, aName);
    checkOptions('waitFor', options, { timeout: aTime });
    const { timeout = DEFAULT_CALL_TIMEOUT } = options;
    const late = `Nothing was registered as ${show(name)} within ${timeout} ms.`;
    const began = now();
    const holder =
      holderOf(this.#names, to) ?? (await awaitHolder(this.#names, name, false, timeout, late)).pid;
    if (!Array.isArray(to)) return holder;
    return keysOf(lifeOf(holder)).waitFor(to[1], Math.max(0, Math.ceil(timeout - (now() - began))));
  }
}

/** @internal */
export const aRegistry = rule('a Registry', (value) => value instanceof Registry);

/** The registry of every tree that is not given its own. */
export const registry = new Registry();

/** The holder of a name in the default registry: `whereis('pool', DynamicSupervisor)`. */
export const whereis: Registry['whereis'] = registry.whereis.bind(registry);
/** Sends by name in the default registry: `send('loader', 'populate')`. */
export const send: Registry['send'] = registry.send.bind(registry);
/** Calls by name in the default registry: `await call('cache', { get: 'key' })`. */
export const call: Registry['call'] = registry.call.bind(registry);
/** Every name in the default registry. */
export const registered: Registry['registered'] = registry.registered.bind(registry);
/** Waits for the holder of a name in the default registry: `await waitFor('cache')`. */
export const waitFor: Registry['waitFor'] = registry.waitFor.bind(registry);
/** The members of a group in the default registry: `members('room:7').length`. */
export const members: Registry['members'] = registry.members.bind(registry);
/** Sends to a group in the default registry: `broadcast('room:7', { text })`. */
export const broadcast: Registry['broadcast'] = registry.broadcast.bind(registry);

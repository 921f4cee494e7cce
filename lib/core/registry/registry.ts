import { show } from '../../text/describe.js';
import { aPid, type CallOptions, lifeOf, type Pid } from '../child/pid.js';
import { PopulatorError } from '../errors.js';
import { rejectInCallersStack } from '../promises.js';
import { Timer } from '../time/clock.js';
import { markAsOwn, otherCopyHint } from '../validation/package-copy.js';
import { aFunction, aName, aTime, checkOptions, checkValue, invalid, rule } from '../validation/rules.js';
import { NameTable } from './name-table.js';

/** A class of Pids, such as `Agent` or `DynamicSupervisor`. */
type PidClass<P extends Pid> = abstract new (...args: never[]) => P;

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

  /** The holder of a name. Given a class, it throws `INVALID_OPTION` if the holder is of another. */
  whereis(name: string): Pid | undefined;
  whereis<P extends Pid>(name: string, kind: PidClass<P>): P | undefined;
  whereis(name: string, kind?: PidClass<Pid>): Pid | undefined {
    const pid = this.#names.holders.get(name);
    if (kind === undefined) return pid;
    checkValue('whereis', 'the kind', kind, aFunction);
    const found = pid?.constructor.name;
    if (pid === undefined || pid instanceof kind) return pid;
    const hint = otherCopyHint(kind);
    if (hint !== '') throw invalid('whereis', `${show(name)} cannot be checked against ${kind.name}.${hint}`);
    throw invalid('whereis', `${show(name)} is of the kind ${found}, not ${kind.name}.${otherCopyHint(pid)}`);
  }

  /** Sends to the holder of a name. False if there is none. */
  send(name: string, message: unknown): boolean {
    return this.whereis(name)?.send(message) ?? false;
  }

  /** Calls the holder of a name. Rejects with `NOT_FOUND` if there is none. */
  call(name: string, message: unknown, options?: CallOptions): Promise<unknown> {
    return (
      this.whereis(name)?.call(message, options) ??
      Promise.reject(new PopulatorError('NOT_FOUND', `Nothing is registered as ${show(name)}.`))
    );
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

  /** Resolves to the holder of a name as soon as there is one, or rejects with `TIMEOUT` (5000 by default). */
  waitFor(name: string, options: { timeout?: number } = {}): Promise<Pid> {
    return new Promise((resolve, reject) => {
      checkValue('waitFor', 'the name', name, aName);
      checkOptions('waitFor', options, { timeout: aTime });
      const holder = this.whereis(name);
      if (holder !== undefined) return resolve(holder);

      const { timeout = 5000 } = options;
      const unwatch = this.#names.watch(name, (pid) => {
        unwatch();
        timer.cancel();
        resolve(pid);
      });
      const timer = new Timer(timeout, () => {
        unwatch();
        const message = `Nothing was registered as ${show(name)} within ${timeout} ms.`;
        rejectInCallersStack(resolve, reject, () => new PopulatorError('TIMEOUT', message));
      });
    });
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

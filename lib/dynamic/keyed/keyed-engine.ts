import type { Life, Owner } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import { type Spec, toSpec } from '../../core/child/spec.js';
import { PopulatorError } from '../../core/errors.js';
import { knownCaller } from '../../core/messaging/caller.js';
import type { TransferList } from '../../core/messaging/envelope.js';
import { Deferred, doNothing, isThenable } from '../../core/promises.js';
import type { Keys } from '../../core/registry/keys.js';
import { now } from '../../core/time/clock.js';
import { invalid } from '../../core/validation/rules.js';
import type { Child } from '../../supervisor/engine/child.js';
import { Engine } from '../../supervisor/engine/engine.js';
import type { Settings } from '../../supervisor/supervisor-options.js';
import { messageOf, show } from '../../text/describe.js';
import { drainTimeOf, KeyRecord } from './key-record.js';
import { noteLateCleanups } from './late-cleanups.js';
import type { Occupancy } from './occupancy.js';

/** The life of a KeyedSupervisor. Each life of a key is a child of its own, which the engine never restarts. */
export class KeyedEngine extends Engine implements Keys {
  /** The keys that have a child, a message or a delay. */
  readonly records = new Map<string, KeyRecord>();
  readonly occupancy: Occupancy;
  readonly #childSpec: (key: string) => unknown;
  #lateCleanups = 0;
  #stopBegan = 0;
  #emptied: Deferred<void> | undefined;

  constructor(
    owner: Owner,
    settings: Settings,
    PidClass: new (life: Life) => Pid,
    childSpec: (key: string) => unknown,
    occupancy: Occupancy,
  ) {
    super(owner, settings, PidClass);
    this.#childSpec = childSpec;
    this.occupancy = occupancy;
  }

  override get keys(): Keys {
    return this;
  }

  /** Asked before each start and each message. It may turn false only when a stop is about to follow. */
  get mayWork(): boolean {
    return true;
  }

  /**
   * In a stop, a message that was accepted may need another key. Refusing that call would crash the caller, and cost
   * its save. The time limit ends a chain of calls that nobody awaits.
   */
  get takesCall(): boolean {
    if (this.isOpen) return true;
    const caller = knownCaller();
    if (caller?.owner.parent !== this || !caller.isOpen) return false;
    return now() - this.#stopBegan < drainTimeOf(caller.owner.spec);
  }

  /** Only cleanups count, as a key's next life waits for those and not for an abandoned handler. */
  override get isAtWork(): boolean {
    return this.#lateCleanups > 0;
  }

  onLateCleanups(key: string, cleanups: Promise<unknown>): void {
    noteLateCleanups(this, key, cleanups);
    this.#lateCleanups++;
    void cleanups.then(() => this.#lateCleanups--);
  }

  /** A new record is kept only once it has taken a message. May throw. */
  recordOf(key: string): KeyRecord {
    const known = this.records.get(key);
    if (known !== undefined) return known;
    // `childSpec` is asked before the child's turn to start, since the spec says how many messages may wait.
    const spec = this.scope.context.run(() => this.specFor(key));
    return this.records.get(key) ?? new KeyRecord(this, key, spec);
  }

  sendTo(key: string, message: unknown): boolean {
    return this.isOpen && this.recordOf(key).send(message);
  }

  callTo(
    key: string,
    message: unknown,
    timeout: number,
    signal: AbortSignal | undefined,
    transfer: TransferList | undefined,
  ): Promise<unknown> {
    if (!this.takesCall) throw this.notAlive();
    return this.recordOf(key).call(message, timeout, signal, transfer);
  }

  whereis(key: string): Pid | undefined {
    return this.records.get(key)?.pid;
  }

  waitFor(key: string, timeout: number): Promise<Pid> {
    if (!this.isOpen) throw this.notAlive();
    return this.recordOf(key).waitFor(timeout);
  }

  specFor(key: string): Spec {
    try {
      const given = this.#childSpec(key);
      if (isThenable(given)) {
        given.then(undefined, doNothing);
        throw invalid(
          'childSpec',
          'it must return a spec, not a promise. Await things in the start of the child.',
        );
      }
      const spec = toSpec('childSpec', given);
      if (spec.significant) throw invalid('childSpec', 'the child of a key cannot be significant.');
      return spec;
    } catch (cause) {
      const message = `The childSpec of ${show(this.owner.id)} failed for ${show(key)}: ${messageOf(cause)}`;
      throw new PopulatorError('START_FAILED', message, { id: key, cause });
    }
  }

  forgetKey(record: KeyRecord): void {
    if (this.records.get(record.id) === record) this.records.delete(record.id);
    if (this.records.size > 0) return;
    this.#emptied?.resolve();
    this.#emptied = undefined;
  }

  /** Resolves once no key is left. It gives nothing if there is none now. */
  emptied(): Promise<void> | undefined {
    return this.records.size > 0 ? (this.#emptied ??= new Deferred()).promise : undefined;
  }

  override checkSpec(where: string): never {
    throw invalid(where, `${show(this.owner.id)} starts a child only for a message to its key.`);
  }

  override onChildKeepAlive(child: Child): void {
    (child.controller as KeyRecord).onKeepAlive(child);
  }

  override onOwnExit(child: Child): void {
    this.forget(child);
  }

  protected override finishWork(): Promise<void> | undefined {
    const emptied = this.emptied();
    if (emptied === undefined) return undefined;
    this.#stopBegan = now();
    // A microtask later, as a key may be gone at once, and the engine must be waiting by then.
    return Promise.resolve().then(() => {
      for (const record of this.records.values()) record.drain();
      return emptied;
    });
  }

  protected override onKill(): void {
    for (const record of this.records.values()) record.kill();
    super.onKill();
  }
}

import type { Life, Owner } from '../core/child/life.js';
import type { Pid } from '../core/child/pid.js';
import type { ScopeOptions } from '../core/child/scope.js';
import { type Spec, withOptions } from '../core/child/spec.js';
import { Deferred } from '../core/promises.js';
import { SerialQueue } from '../core/serial-queue.js';
import type { Child } from '../supervisor/engine/child.js';
import { Engine } from '../supervisor/engine/engine.js';
import { startSpec, stopChild } from '../supervisor/engine/operations.js';
import { settingsFrom } from '../supervisor/supervisor-options.js';
import { route } from './routing.js';

export interface PartitionSettings extends ScopeOptions {
  readonly catchStrayErrors: boolean | undefined;
  readonly partitions: number;
  readonly hash: ((key: never) => unknown) | undefined;
  /** The spec of each partition, but for its id. */
  readonly partition: Spec;
}

/** The life of a PartitionSupervisor: a supervisor whose children are the partitions. */
export class PartitionEngine extends Engine {
  /** Told when children may be missing or misplaced: after a partition has restarted, and after a resize. */
  readonly onReshape = new Set<() => void>();
  /** How many partitions keys are routed to. */
  count: number;
  readonly #settings: PartitionSettings;
  readonly #resizes = new SerialQueue();
  #partitionReady: Deferred<void> | undefined;

  constructor(owner: Owner, settings: PartitionSettings, PidClass: new (life: Life) => Pid) {
    const { registry, logger, catchStrayErrors, partitions } = settings;
    const children = (): Spec[] => Array.from({ length: partitions }, (_, index) => this.#specFor(index));
    // The user's limits are for each partition. A partition that gives up must never take the others down with it.
    super(
      owner,
      {
        ...settingsFrom({ registry, logger, catchStrayErrors, maxRestarts: Infinity }),
        isDynamic: true,
        children,
      },
      PidClass,
    );
    this.#settings = settings;
    this.count = partitions;
    this.onExit(() => this.#partitionReady?.resolve());
  }

  /** The latest life of each partition, those that a resize is adding or removing too. */
  get partitions(): Engine[] {
    return this.table.children.toArray().flatMap(({ life }) => (life === undefined ? [] : [life as Engine]));
  }

  indexFor(key: unknown): number {
    return route(key, this.count, this.#settings.hash);
  }

  /** The latest life of a partition, which may be over. There is none before the boot or after the stop. */
  partitionAt(index: number): Engine | undefined {
    return this.table.withId(this.#idFor(index))?.life as Engine | undefined;
  }

  /** Runs `operation` on the key's partition, and first waits for it if it is between lives. */
  withPartition<T>(key: unknown, operation: (partition: Engine) => T | Promise<T>): T | Promise<T> {
    if (!this.isOpen) throw this.notAlive();
    const partition = this.partitionAt(this.indexFor(key));
    if (partition?.phase === 'running') return operation(partition);
    return (this.#partitionReady ??= new Deferred()).promise.then(() => this.withPartition(key, operation));
  }

  resize(count: number): Promise<void> {
    return this.#resizes.run(async () => {
      await this.started;
      if (!this.isOpen) throw this.notAlive();
      try {
        for (let index = this.count; index < count; index++) await startSpec(this, this.#specFor(index));
        this.count = count;
        this.#wakeWaiting();
      } finally {
        // The surplus of a shrink, or what a failed growth has left.
        const surplus = this.table.children.toArray().slice(this.count);
        await Promise.all(surplus.map(async (child) => stopChild(child, 'dismissing')));
      }
      this.onReshape.forEach((notify) => notify());
    });
  }

  override onChildReady(child: Child, life: Life): void {
    super.onChildReady(child, life);
    this.#wakeWaiting();
    if (child.restarts > 0) this.onReshape.forEach((notify) => notify());
  }

  protected override onStop(): void {
    this.#wakeWaiting();
    super.onStop();
  }

  #wakeWaiting(): void {
    this.#partitionReady?.resolve();
    this.#partitionReady = undefined;
  }

  #idFor(index: number): string {
    return `${this.owner.id}.${index}`;
  }

  #specFor(index: number): Spec {
    return withOptions('PartitionSupervisor', this.#settings.partition, { id: this.#idFor(index) });
  }
}

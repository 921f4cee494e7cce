import type { ChildOptions } from '../core/child/child-options.js';
import { lifeOf, type Pid } from '../core/child/pid.js';
import { createRoot, startRoot } from '../core/child/root.js';
import { type After, type ChildSpec, type Kind, makeSpec, NO_ARGS, type Spec } from '../core/child/spec.js';
import {
  aBoolean,
  aFunction,
  checkSettings,
  checkValue,
  required,
  rule,
  type Rules,
} from '../core/validation/rules.js';
import { BaseSupervisor, type ChildAddress } from '../supervisor/base-supervisor.js';
import type { Engine } from '../supervisor/engine/engine.js';
import { ensureChild } from '../supervisor/engine/ensure.js';
import {
  deleteChild,
  notFound,
  restartChild,
  startSpec,
  terminateChild,
} from '../supervisor/engine/operations.js';
import {
  type ChildCounts,
  type ChildInfo,
  countChildren,
  listChildren,
} from '../supervisor/inspect/views.js';
import { withChildRules } from '../supervisor/supervisor-options.js';
import {
  dynamicRules,
  dynamicSettingsFrom,
  type DynamicSupervisorOptions,
  requestedSpec,
} from './dynamic-options.js';
import { dynamicKind, type DynamicSupervisor } from './dynamic-supervisor.js';
import { PartitionEngine, type PartitionSettings } from './partition-engine.js';
import { threadPartitionSpec } from './thread-partition.js';

/** What the default hash takes. */
export type PartitionKey = string | number | bigint;

/** The options of a DynamicSupervisor hold for each partition. */
export interface PartitionSupervisorOptions<
  P extends Pid = Pid,
  Args extends readonly unknown[] = readonly unknown[],
  Extra extends readonly unknown[] = [],
  Key = PartitionKey,
> extends DynamicSupervisorOptions<P, Args, Extra> {
  /** How many DynamicSupervisors to run. */
  partitions: number;
  /** Gives a whole number, 0 or more, which is taken modulo `partitions`. */
  hash?: (key: Key) => number;
  /** Gives each partition a worker thread, which all its children share. They must be `thread(...)` specs. */
  threads?: boolean;
}

type AnyOptions = PartitionSupervisorOptions<Pid, never, readonly unknown[], never>;

const MOST_PARTITIONS = 65_536;

const wholeNumber = (least: number, most: number): Rules[string] =>
  rule(
    `a whole number from ${least} to ${most}`,
    (value) => Number.isInteger(value) && (value as number) >= least && (value as number) <= most,
  );

const aCount = wholeNumber(1, MOST_PARTITIONS);
const startRules: Rules = {
  partitions: required(aCount),
  hash: aFunction,
  threads: aBoolean,
  ...dynamicRules,
};
const specRules = withChildRules(startRules);

const kind: Kind<PartitionSettings> = {
  type: 'supervisor',
  create: (owner, settings) => new PartitionEngine(owner, settings, PartitionSupervisor),
};

/**
 * Runs several DynamicSupervisors and routes each child to one by a key. A partition that gives up is
 * restarted, empty, while the others run on.
 *
 * @example
 * const tenants = await PartitionSupervisor.start({ partitions: 8, template: worker(sync) });
 * await tenants.startChild('acme', [account]);
 */
export class PartitionSupervisor<
  P extends Pid = Pid,
  Args extends readonly unknown[] = readonly unknown[],
  Extra extends readonly unknown[] = [],
  Key = PartitionKey,
> extends BaseSupervisor {
  /** Starts one with no parent. */
  static async start<
    P extends Pid = Pid,
    Args extends readonly unknown[] = readonly unknown[],
    Extra extends readonly unknown[] = [],
    Key = PartitionKey,
  >(
    options: PartitionSupervisorOptions<P, Args, Extra, Key>,
  ): Promise<PartitionSupervisor<P, After<Args, Extra>, Extra, Key>> {
    checkSettings('PartitionSupervisor.start', options, startRules);
    return startRoot(createRoot(partitionSpec('PartitionSupervisor.start', options), 'partitions'));
  }

  /** Describes one for a parent to start. */
  static spec<
    P extends Pid = Pid,
    Args extends readonly unknown[] = readonly unknown[],
    Extra extends readonly unknown[] = [],
    Key = PartitionKey,
  >(
    options: PartitionSupervisorOptions<P, Args, Extra, Key> & ChildOptions<PartitionSupervisor>,
  ): ChildSpec<PartitionSupervisor<P, After<Args, Extra>, Extra, Key>> {
    checkSettings('PartitionSupervisor.spec', options, specRules);
    return partitionSpec('PartitionSupervisor.spec', options);
  }

  /** How many partitions there are. */
  get partitions(): number {
    return this.#engine.count;
  }

  /** The index of a key's partition. */
  partitionFor(key: Key): number {
    return this.#engine.indexFor(key);
  }

  /** The present life of a key's partition. Look it up each time, as a partition may restart. */
  partition(key: Key): DynamicSupervisor<P, Args, Extra> {
    const partition = this.#engine.partitionAt(this.partitionFor(key));
    if (partition === undefined) throw this.#engine.notAlive();
    return partition.pid as DynamicSupervisor<P, Args, Extra>;
  }

  /** Starts a child in the key's partition. If that is restarting, this waits for it. */
  startChild<Started extends Pid>(key: Key, spec: ChildSpec<Started, Extra>): Promise<Started | undefined>;
  /** Starts a child from the `template`, with `args` after the template's own. */
  startChild(key: Key, args: Readonly<Args>, options?: ChildOptions<P>): Promise<P | undefined>;
  startChild(key: Key, request: unknown, options?: ChildOptions<never>): Promise<Pid | undefined> {
    return this.#engine.inTurn(() =>
      this.#engine.withPartition(key, (partition) =>
        startSpec(partition, requestedSpec('startChild', partition.settings, request, options)),
      ),
    );
  }

  /** Resolves to the running child of the key's partition with the spec's id or name, and starts it if there is none. */
  ensureChild<Started extends Pid>(key: Key, spec: ChildSpec<Started, Extra>): Promise<Started | undefined>;
  /** Likewise from the `template`, with the id or name in `options`. */
  ensureChild(key: Key, args: Readonly<Args>, options: ChildOptions<P>): Promise<P | undefined>;
  async ensureChild(key: Key, request: unknown, options?: ChildOptions<never>): Promise<Pid | undefined> {
    return this.#engine.withPartition(key, (partition) =>
      ensureChild(partition, requestedSpec('ensureChild', partition.settings, request, options)),
    );
  }

  /** Without an index, every partition is searched. */
  override terminateChild(child: ChildAddress, index?: number): Promise<void> {
    return this.#engine.inTurn(() => terminateChild(this.#holderOf(child, index), child));
  }

  override restartChild(child: ChildAddress, index?: number): Promise<Pid | undefined> {
    return this.#engine.inTurn(() => restartChild(this.#holderOf(child, index), child));
  }

  override deleteChild(child: ChildAddress, index?: number): Promise<void> {
    return this.#engine.inTurn(() => deleteChild(this.#holderOf(child, index), child));
  }

  /** The children of one partition, or of all, partition by partition. */
  override whichChildren(index?: number): ChildInfo[] {
    return this.#select(index).flatMap(listChildren);
  }

  override countChildren(index?: number): ChildCounts {
    const all = this.#select(index).map(countChildren);
    const sum = (key: keyof ChildCounts): number => all.reduce((total, counts) => total + counts[key], 0);
    return {
      specs: sum('specs'),
      active: sum('active'),
      supervisors: sum('supervisors'),
      workers: sum('workers'),
    };
  }

  /** Adds partitions, or stops the last ones with their children. No child moves, except by a populator. */
  async resize(count: number): Promise<void> {
    checkValue('resize', 'the count', count, aCount);
    return this.#engine.resize(count);
  }

  get #engine(): PartitionEngine {
    return lifeOf(this) as PartitionEngine;
  }

  #select(index: number | undefined): Engine[] {
    if (index === undefined) return this.#engine.partitions;
    checkValue('PartitionSupervisor', 'the index', index, wholeNumber(0, this.partitions - 1));
    const partition = this.#engine.partitionAt(index);
    return partition === undefined ? [] : [partition];
  }

  #holderOf(child: ChildAddress, index: number | undefined): Engine {
    if (!this.#engine.isOpen) throw this.#engine.notAlive();
    const holder = this.#select(index).find(({ table }) => table.find(child) !== undefined);
    if (holder === undefined) throw notFound(this.#engine, child);
    return holder;
  }
}

function partitionSpec(where: string, options: AnyOptions): Spec & ChildSpec<never> {
  const { partitions, hash, threads, registry, logger, catchStrayErrors } = options;
  // The partitions inherit the registry and logger, and so share one limit on reports.
  const each = dynamicSettingsFrom(where, { ...options, registry: undefined, logger: undefined });
  const partition = threads
    ? threadPartitionSpec(where, each)
    : makeSpec(where, dynamicKind, each, NO_ARGS, {});
  return makeSpec(
    where,
    kind,
    { partitions, hash, registry, logger, catchStrayErrors, partition },
    NO_ARGS,
    options,
  );
}

import type { ChildOptions } from '../../core/child/child-options.js';
import { lifeOf, type Pid } from '../../core/child/pid.js';
import { createRoot, startRoot } from '../../core/child/root.js';
import { type ChildSpec, type Kind, makeSpec, NO_ARGS, type Spec } from '../../core/child/spec.js';
import { invalid, isRecord } from '../../core/validation/rules.js';
import { DynamicSupervisor } from '../dynamic-supervisor.js';
import type { SchedulingOptions } from '../jobs/job-options.js';
import type { ModulePool } from './module-pool.js';
import { PoolEngine, type PoolSettings } from './pool-engine.js';
import {
  type JobOptions,
  type ModulePoolOptions,
  type PoolOptions,
  poolSettingsFrom,
  type PoolSize,
  rangeFrom,
} from './pool-options.js';

export interface PoolStats {
  /** How many children it has, running or not. */
  readonly size: number;
  /** How many of them have a job. */
  readonly busy: number;
  /** How many jobs wait. */
  readonly queued: number;
}

const kind: Kind<PoolSettings> = {
  type: 'supervisor',
  create: (owner, settings) => new PoolEngine(owner, settings, Pool),
};

/** A DynamicSupervisor without the types of its static methods, which those of a Pool do not fit. */
const Base = DynamicSupervisor as new <P extends Pid>(life: unknown) => DynamicSupervisor<P, []>;

/**
 * A DynamicSupervisor whose `call` and `send` are jobs. Each goes to one free child, in order.
 *
 * @example
 * const pool = await Pool.start<typeof import('./resize.js')>({ module: new URL('./resize.js', import.meta.url) });
 * const small = await pool.call({ image, width: 200 });
 */
export class Pool<Message = unknown, Reply = unknown> extends Base<Pid<Message, Reply>> {
  /** Starts threads that run a module of plain functions. Give the module's type to have the jobs checked. */
  static start<Module = unknown, Name extends string = 'default'>(
    options: ModulePoolOptions<Name>,
  ): Promise<NoInfer<ModulePool<Module, Name>>>;
  /** Starts one with no parent, and resolves once its children are ready. */
  static start<Message = unknown, Reply = unknown, Extra extends readonly unknown[] = []>(
    options?: PoolOptions<Message, Reply, Extra>,
  ): Promise<Pool<Message, Reply>>;
  static async start(options: unknown = {}): Promise<unknown> {
    return startRoot(createRoot(poolSpec('Pool.start', options), 'pool'));
  }

  /** Describes a pool of threads that run a module of plain functions, for a parent to start. */
  static spec<Module = unknown, Name extends string = 'default'>(
    options: ModulePoolOptions<Name> & ChildOptions<NoInfer<ModulePool<Module, Name>>>,
  ): NoInfer<ChildSpec<ModulePool<Module, Name>>>;
  /** Describes one for a parent to start. */
  static spec<Message = unknown, Reply = unknown, Extra extends readonly unknown[] = []>(
    options?: PoolOptions<Message, Reply, Extra> & ChildOptions<NoInfer<Pool<Message, Reply>>>,
  ): ChildSpec<Pool<Message, Reply>>;
  static spec(options: unknown = {}): ChildSpec<never> {
    return poolSpec('Pool.spec', options);
  }

  /** Queues a job that nobody waits for. What it throws is logged. False if the pool is stopping or dead. */
  override send(message: Message, options?: SchedulingOptions): boolean {
    // As a callback, such as that of `forEach`, it is given a second argument that is no options.
    return this.#engine.send(message, isRecord(options) ? options : undefined);
  }

  /** Queues a job, and resolves to its reply or rejects with its error. It has no timeout unless it is given one. */
  override call(message: Message, options?: JobOptions): Promise<Reply> {
    try {
      return this.#engine.callWith(message, options) as Promise<Reply>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Starts or stops children of the `template` or `module`. A child that is to stop finishes its job first. */
  async resize(size: PoolSize): Promise<void> {
    const range = rangeFrom('resize', size);
    if (this.#engine.settings.template !== undefined) return this.#engine.sizing.resize(range);
    throw invalid('resize', 'this pool has no template. Change the list of the populator that fills it.');
  }

  /** Resolves once no job is in hand or waiting. */
  onIdle(): Promise<void> {
    return this.#engine.onIdle();
  }

  /** Resolves once fewer than `count` jobs wait. Await it before each `call`, to keep the queue short. */
  async onRoom(count: number): Promise<void> {
    await this.#engine.onRoom(count);
  }

  stats(): PoolStats {
    const { table, busy, jobs } = this.#engine;
    return { size: table.children.size, busy, queued: jobs.queued };
  }

  get #engine(): PoolEngine {
    return lifeOf(this) as PoolEngine;
  }
}

function poolSpec(where: 'Pool.start' | 'Pool.spec', options: unknown): Spec & ChildSpec<never> {
  const [settings, childOptions] = poolSettingsFrom(where, options);
  return makeSpec(where, kind, settings, NO_ARGS, childOptions);
}

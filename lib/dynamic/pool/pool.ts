import type { ChildOptions } from '../../core/child/child-options.js';
import { type CallOptions, lifeOf, type Pid } from '../../core/child/pid.js';
import { createRoot, startRoot } from '../../core/child/root.js';
import {
  type ChildSpec,
  type Kind,
  makeSpec,
  NO_ARGS,
  type Spec,
  withDefaults,
} from '../../core/child/spec.js';
import { checkOptions, checkValue, invalid, rule, type Rules } from '../../core/validation/rules.js';
import { withChildRules } from '../../supervisor/supervisor-options.js';
import { dynamicRules, dynamicSettingsFrom, type DynamicSupervisorOptions } from '../dynamic-options.js';
import { DynamicSupervisor } from '../dynamic-supervisor.js';
import { type QueueOptions, queueRules, queueSettingsFrom } from '../jobs/job-options.js';
import { PoolEngine, type PoolSettings } from './pool-engine.js';
import { resize } from './resize.js';

export interface PoolOptions<Message = unknown, Reply = unknown, Extra extends readonly unknown[] = []>
  extends Omit<DynamicSupervisorOptions, 'template' | 'extraArguments'>, QueueOptions {
  /** The spec of every child. Leave it out, with `size`, for a pool that a populator fills. */
  template?: ChildSpec<Pid<Message, Reply>, NoInfer<Extra>>;
  /** How many children to start from the `template`. */
  size?: number;
  /** Put before each child's `args`. */
  extraArguments?: readonly [...Extra] | readonly unknown[];
}

export interface PoolStats {
  /** How many children it has, running or not. */
  readonly size: number;
  /** How many of them have a job. */
  readonly busy: number;
  /** How many jobs wait. */
  readonly queued: number;
}

/** Quicker to return than other children, as a crash here is mostly the fault of one job, and others wait. */
const BACKOFF = { min: 50, max: 5000, resetAfter: 1000 };

const aSize = rule(
  'a whole number, 0 or more',
  (value) => Number.isSafeInteger(value) && (value as number) >= 0,
);
const startRules: Rules = { ...dynamicRules, size: aSize, ...queueRules };
const specRules = withChildRules(startRules);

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
 * const pool = await Pool.start({ size: 4, template: thread<typeof import('./resize.js')>(url) });
 * const small = await pool.call({ image, width: 200 });
 */
export class Pool<Message = unknown, Reply = unknown> extends Base<Pid<Message, Reply>> {
  /** Starts one with no parent, and resolves once its children are ready. */
  static async start<Message = unknown, Reply = unknown, Extra extends readonly unknown[] = []>(
    options: PoolOptions<Message, Reply, Extra> = {},
  ): Promise<Pool<Message, Reply>> {
    checkOptions('Pool.start', options, startRules);
    return startRoot(createRoot(poolSpec('Pool.start', options), 'pool'));
  }

  /** Describes one for a parent to start. */
  static spec<Message = unknown, Reply = unknown, Extra extends readonly unknown[] = []>(
    options: PoolOptions<Message, Reply, Extra> & ChildOptions<NoInfer<Pool<Message, Reply>>> = {},
  ): ChildSpec<Pool<Message, Reply>> {
    checkOptions('Pool.spec', options, specRules);
    return poolSpec('Pool.spec', options);
  }

  /** Queues a job that nobody waits for. What it throws is logged. False if the pool is stopping or dead. */
  override send(message: Message): boolean {
    return super.send(message);
  }

  /** Queues a job, and resolves to its reply or rejects with its error. It has no timeout unless it is given one. */
  override call(message: Message, options?: CallOptions): Promise<Reply> {
    return super.call(message, options) as Promise<Reply>;
  }

  /** Starts or stops children of the `template`. One that is to stop finishes its job first. */
  async resize(size: number): Promise<void> {
    checkValue('resize', 'the size', size, aSize);
    if (this.#engine.settings.template !== undefined) return resize(this.#engine, size);
    throw invalid('resize', 'this pool has no template. Change the list of the populator that fills it.');
  }

  stats(): PoolStats {
    const { table, busy, jobs } = this.#engine;
    return { size: table.children.size, busy, queued: jobs.queued };
  }

  get #engine(): PoolEngine {
    return lifeOf(this) as PoolEngine;
  }
}

function poolSpec(
  where: string,
  options: PoolOptions<never, unknown, never> & ChildOptions<never>,
): Spec & ChildSpec<never> {
  const { size } = options;
  if ((size === undefined) !== (options.template === undefined)) {
    throw invalid(where, 'give both template and size, or neither for a pool that a populator fills.');
  }
  const settings = dynamicSettingsFrom(where, options);
  const template = settings.template && withDefaults(where, settings.template, { backoff: BACKOFF });
  return makeSpec(
    where,
    kind,
    { ...settings, template, size: size ?? 0, ...queueSettingsFrom(options) },
    NO_ARGS,
    options,
  );
}

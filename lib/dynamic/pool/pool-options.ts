import type { ChildOptions } from '../../core/child/child-options.js';
import type { CallOptions, Pid } from '../../core/child/pid.js';
import { type ChildSpec, withDefaults } from '../../core/child/spec.js';
import { usableCores } from '../../core/cores.js';
import {
  aBoolean,
  anObject,
  anything,
  aTime,
  checkOptions,
  checkValue,
  countFrom,
  either,
  invalid,
  isRecord,
  rule,
  type Rules,
} from '../../core/validation/rules.js';
import { functionsRules, functionsSpec, type FunctionsOptions } from '../../isolation/module/functions.js';
import { withChildRules } from '../../supervisor/supervisor-options.js';
import { dynamicRules, dynamicSettingsFrom, type DynamicSupervisorOptions } from '../dynamic-options.js';
import {
  type QueueOptions,
  queueRules,
  queueSettingsFrom,
  type SchedulingOptions,
} from '../jobs/job-options.js';
import type { PoolSettings } from './pool-engine.js';
import type { SizeRange } from './sizing.js';

/** A number of children, or the range in which a pool grows and shrinks: by default from 0 to the usable cores. */
export type PoolSize = number | { min?: number; max?: number };

interface CommonOptions extends Omit<DynamicSupervisorOptions, 'template' | 'extraArguments'>, QueueOptions {
  /** How many children to start. With `{ min, max }`, the pool grows while jobs wait. */
  size?: PoolSize;
  /** A child above `size.min` stops once it has been idle this long; 30000 by default. */
  idleTimeout?: number;
  /** A child is replaced after this many jobs; no limit by default. */
  maxJobs?: number;
  /** Lets the process end while no job is in hand or waiting. */
  unrefWhenIdle?: boolean;
}

export interface PoolOptions<
  Message = unknown,
  Reply = unknown,
  Extra extends readonly unknown[] = [],
> extends CommonOptions {
  /** The spec of every child. Leave it out, with `size`, for a pool that a populator fills. */
  template?: ChildSpec<Pid<Message, Reply>, NoInfer<Extra>>;
  /** Put before each child's `args`. */
  extraArguments?: readonly [...Extra] | readonly unknown[];
}

/** `shutdown`, `startTimeout` and `backoff` are those of each thread. `size` is the usable cores by default. */
export interface ModulePoolOptions<Name extends string = string> extends CommonOptions, FunctionsOptions {
  /** A module of plain functions, which each thread loads. */
  module: string | URL;
  /** The function for jobs that name none; `'default'` by default. Give it as the second type argument too. */
  export?: Name;
}

export interface JobOptions extends CallOptions, SchedulingOptions {}

/** Quicker to return than other children, as a crash here is mostly the fault of one job, and others wait. */
const BACKOFF = { min: 50, max: 5000, resetAfter: 1000 };

const aCount = rule(
  'a whole number, 0 or more',
  (value) => Number.isSafeInteger(value) && (value as number) >= 0,
);
const aSize = either(aCount, { ...anObject, allowed: '{ min, max }' });
const rangeRules: Rules = { min: aCount, max: aCount };

const { template: aTemplate, extraArguments, ...supervisorRules } = dynamicRules;
const commonRules: Rules = {
  ...supervisorRules,
  module: anything,
  size: aSize,
  idleTimeout: aTime,
  maxJobs: countFrom(1),
  unrefWhenIdle: aBoolean,
  ...queueRules,
};
const templateRules: Rules = { ...commonRules, template: aTemplate!, extraArguments: extraArguments! };
const moduleRules: Rules = { ...commonRules, ...functionsRules };

/** @internal */
export function rangeFrom(where: string, size: PoolSize): SizeRange {
  checkValue(where, 'the size', size, aSize);
  if (typeof size === 'number') return { min: size, max: size };
  checkOptions(`${where}, size`, size, rangeRules);
  const { min = 0, max = Math.max(min, usableCores()) } = size;
  if (min > max) throw invalid(`${where}, size`, `min (${min}) must not be more than max (${max}).`);
  return { min, max };
}

/** @internal Checks the options. Returns the pool's settings, and the options by which its parent treats it. */
export function poolSettingsFrom(
  where: 'Pool.start' | 'Pool.spec',
  given: unknown,
): [PoolSettings, ChildOptions<never>] {
  const hasModule = isRecord(given) && given.module !== undefined;
  if (hasModule && given.template !== undefined)
    throw invalid(where, 'give a module or a template, not both.');
  const rules = hasModule ? moduleRules : templateRules;
  checkOptions(where, given, where === 'Pool.spec' ? withChildRules(rules) : rules);
  const options = hasModule
    ? withTemplate(where, given as unknown as ModulePoolOptions)
    : (given as PoolOptions<never, unknown, never>);

  const { size, idleTimeout = 30_000, maxJobs = Infinity, unrefWhenIdle = false } = options;
  if ((size === undefined) !== (options.template === undefined)) {
    throw invalid(
      where,
      'give a module, or both template and size, or none for a pool that a populator fills.',
    );
  }
  const dynamic = dynamicSettingsFrom(where, options);
  const template = dynamic.template && withDefaults(where, dynamic.template, { backoff: BACKOFF });
  const own = { size: rangeFrom(where, size ?? 0), hasModule, idleTimeout, maxJobs, unrefWhenIdle };
  return [{ ...dynamic, ...queueSettingsFrom(options), template, ...own }, options];
}

/** Moves the options that are for the threads into a template. */
function withTemplate(
  where: string,
  { module, ...options }: ModulePoolOptions,
): PoolOptions<never, unknown, never> {
  const optionsFor = (owner: 'pool' | 'thread'): object =>
    Object.fromEntries(
      Object.entries(options).filter(([key]) => key in functionsRules === (owner === 'thread')),
    );
  return {
    ...optionsFor('pool'),
    size: options.size ?? usableCores(),
    template: functionsSpec(where, module, optionsFor('thread')),
  };
}

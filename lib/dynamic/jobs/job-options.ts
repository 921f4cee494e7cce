import { aBoolean, aTime, countFrom, rule, type Rules } from '../../core/validation/rules.js';

/** The options of the queue of a Pool or a TaskSupervisor. */
export interface QueueOptions {
  /** How many may wait; 100000 by default. Past it, `MAILBOX_FULL`. */
  maxQueue?: number;
  /** How long each may wait for its turn, where it does not say; no limit by default. */
  queueTimeout?: number;
  /** How long each may run, where it does not say; no limit by default. */
  runTimeout?: number;
  /** Makes a stop wait for those that run and those that are queued. */
  drain?: boolean;
}

/** How one job or task is queued. */
export interface SchedulingOptions {
  /** Higher goes first, and equals go in order; 0 by default. */
  priority?: number;
  /** How long it may wait for its turn. One that fails by this has not begun, and never will. */
  queueTimeout?: number;
  /** How long it may run, from when it begins. */
  runTimeout?: number;
}

/** @internal */
export type QueueSettings = Readonly<Required<Omit<QueueOptions, 'drain'>>>;

const limitRules: Rules = { queueTimeout: aTime, runTimeout: aTime };

/** @internal */
export const queueRules: Rules = { maxQueue: countFrom(0), ...limitRules, drain: aBoolean };

/** @internal */
export const schedulingRules: Rules = {
  priority: rule('a number', (value) => typeof value === 'number' && !Number.isNaN(value)),
  ...limitRules,
};

/** @internal */
export function queueSettingsFrom(options: QueueOptions): QueueSettings {
  const { maxQueue = 100_000, queueTimeout = Infinity, runTimeout = Infinity } = options;
  return { maxQueue, queueTimeout, runTimeout };
}

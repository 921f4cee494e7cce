import { aBoolean, aTime, countFrom, rule, type Rules } from '../../core/validation/rules.js';

/** The options of the queue of a Pool or a TaskSupervisor. */
export interface QueueOptions {
  /** How many jobs may wait; 100000 by default. Past it, `MAILBOX_FULL`. */
  maxQueue?: number;
  /** The `queueTimeout` of a job that sets none; no limit by default. */
  queueTimeout?: number;
  /** The `runTimeout` of a job that sets none; no limit by default. */
  runTimeout?: number;
  /** Makes a stop wait for the running and the queued jobs. */
  drain?: boolean;
}

/** How one job or task is queued. */
export interface SchedulingOptions {
  /** Higher goes first, and equals go in order; 0 by default. */
  priority?: number;
  /** How long the job may wait for its turn. A job that fails by this limit has not begun, and never will. */
  queueTimeout?: number;
  /** How long the job may run, from when it begins. */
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

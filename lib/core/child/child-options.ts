import {
  aBoolean,
  aFunction,
  aName,
  anObject,
  aPeriod,
  aTime,
  checkOptions,
  checkSettings,
  countFrom,
  either,
  invalid,
  oneOf,
  required,
  rule,
  type Rules,
} from '../validation/rules.js';
import type { Pid } from './pid.js';

/** When a child is started again: always, after an abnormal exit, or never. */
export type Restart = 'permanent' | 'transient' | 'temporary';

export interface BackoffOptions {
  /** The first delay; 100 by default. */
  min?: number;
  /** The longest delay; 30000 by default. */
  max?: number;
  /** How much each delay grows; 2 by default. */
  factor?: number;
  /** The share by which a delay is moved at random, either way; 0.2 by default. */
  jitter?: number;
  /** A life that lasts this long begins the count anew; 10000 by default. */
  resetAfter?: number;
  /** Past this many restarts in a row the supervisor gives up; `Infinity` by default. */
  maxAttempts?: number;
  /** Retries a first start that fails too. The boot or `startChild` waits for it. */
  atStart?: boolean;
}

/** A `backoff` with its defaults filled in. */
export type BackoffSettings = Readonly<
  Required<Omit<BackoffOptions, 'atStart'>> & Pick<BackoffOptions, 'atStart'>
>;

export interface HealthOptions<P extends Pid = Pid> {
  /** Fails by throwing, by giving `false`, or by taking too long. */
  check(this: void, pid: P): unknown;
  /** From the end of one check to the next; 10000 by default. */
  interval?: number;
  /** How long a check may take; 5000 by default. */
  timeout?: number;
  /** How many failures in a row crash the child; 3 by default. */
  failures?: number;
}

/** How a supervisor treats a child, whatever its kind. */
export interface ChildOptions<P extends Pid = Pid> {
  /** Its key in the supervisor. By default `name`, else the function's name, else generated. */
  id?: string | number;
  /** Registered from before `start` until the exit, on every life. */
  name?: string;
  /** `'permanent'` by default. */
  restart?: Restart;
  /** Time to stop; 5000 by default, `Infinity` for supervisors. */
  shutdown?: number | 'brutal_kill';
  /** Time to become ready; 30000 by default, `Infinity` for supervisors. */
  startTimeout?: number;
  /** Whether its end counts for the supervisor's `autoShutdown`. */
  significant?: boolean;
  /** Makes restarts wait, and spend `maxAttempts` instead of the supervisor's budget. */
  backoff?: boolean | BackoffOptions;
  /** Checks the child while it runs, and crashes it if it stays unwell. */
  health?: false | HealthOptions<P>;
  /** How many messages may wait; 100000 by default. */
  maxMailbox?: number;
  /** Makes a populator start this version beside the old one, which stops only once this one is accepted. */
  overlap?: boolean;
  /** Makes a stop wait, within `shutdown`, for the messages that the child has accepted. */
  drain?: boolean;
}

/** @internal */
export const DEFAULT_SHUTDOWN = 5000;

/** @internal */
export const childRules: Rules = {
  id: either(aName, rule('a number', Number.isFinite)),
  name: aName,
  restart: oneOf('permanent', 'transient', 'temporary'),
  shutdown: either(aTime, oneOf('brutal_kill')),
  startTimeout: aTime,
  significant: aBoolean,
  backoff: either(aBoolean, anObject),
  health: either(oneOf(false), anObject),
  maxMailbox: countFrom(1),
  overlap: aBoolean,
  drain: aBoolean,
};

const numberWithin = (least: number, most: number, allowed: string): Rules[string] =>
  rule(allowed, (value) => typeof value === 'number' && value >= least && value <= most);

const backoffRules: Rules = {
  min: aTime,
  max: aTime,
  factor: numberWithin(1, Number.MAX_VALUE, 'a number, 1 or more'),
  jitter: numberWithin(0, 1, 'a number from 0 to 1'),
  resetAfter: aTime,
  maxAttempts: countFrom(0),
  atStart: aBoolean,
};

const healthRules: Rules = {
  check: required(aFunction),
  interval: aPeriod,
  timeout: aPeriod,
  failures: countFrom(1),
};

/** @internal */
export const DEFAULT_BACKOFF: BackoffSettings = Object.freeze({
  min: 100,
  max: 30_000,
  factor: 2,
  jitter: 0.2,
  resetAfter: 10_000,
  maxAttempts: Infinity,
});

/** @internal */
export function backoffFrom(where: string, given: boolean | BackoffOptions): false | BackoffSettings {
  if (typeof given === 'boolean') return given && DEFAULT_BACKOFF;
  checkOptions(`${where}, backoff`, given, backoffRules);
  // Either bound moves the default of the other out of its way.
  const min = given.min ?? Math.min(DEFAULT_BACKOFF.min, given.max ?? Infinity);
  const max = given.max ?? Math.max(DEFAULT_BACKOFF.max, min);
  if (min > max) throw invalid(`${where}, backoff`, `min (${min}) must not be more than max (${max}).`);
  return Object.freeze({
    min,
    max,
    factor: given.factor ?? DEFAULT_BACKOFF.factor,
    jitter: given.jitter ?? DEFAULT_BACKOFF.jitter,
    resetAfter: given.resetAfter ?? DEFAULT_BACKOFF.resetAfter,
    maxAttempts: given.maxAttempts ?? DEFAULT_BACKOFF.maxAttempts,
    ...(given.atStart && { atStart: true }),
  });
}

/** @internal */
export function healthFrom(where: string, given: false | HealthOptions): false | Required<HealthOptions> {
  if (given === false) return false;
  checkSettings(`${where}, health`, given, healthRules);
  const { check, interval = 10_000, timeout = 5000, failures = 3 } = given;
  return Object.freeze({ check, interval, timeout, failures });
}

// What a failed step means for its record.
import type { SharedSpec } from '../../core/child/spec.js';
import { PopulatorError } from '../../core/errors.js';
import { now } from '../../core/time/clock.js';
import { backoffDelay } from '../../supervisor/engine/policy.js';
import { messageOf, show } from '../../text/describe.js';
import type { Outcome } from './edit.js';
import { type EntryRecord, History, type Version } from './record.js';

/** For a first start whose spec has no `backoff`. */
const RETRY_START = { min: 1000, max: 30_000, factor: 2, jitter: 0 };
/** Each try of a refused version takes a working child down, so tries soon become rare. */
const RETRY_VERSION = { min: 1000, max: 300_000, factor: 2, jitter: 0 };
/** A version that takes long to fail must not keep the old one down for most of the time. */
const RETRY_DELAY_FACTOR = 10;

/** What a step has come to. */
export interface Result {
  /** There is none for a step that only prepares the wanted one, or stands in for it. */
  readonly outcome?: Outcome;
  readonly error?: PopulatorError;
  /** Set if the error counts against a version. `trialTook` is there if an older version was to be replaced. */
  readonly attempt?: { readonly version: Version; readonly spec?: SharedSpec; readonly trialTook?: number };
  /** Whether the step was ended from outside, or could not be taken. The name then waits for the next pass. */
  readonly wasCutShort?: boolean;
  /** Whether it was given up before it did anything, as another host has come first. */
  readonly wasTakenBack?: boolean;
}

export function failed(id: string, cause: unknown): Result & { error: PopulatorError } {
  const message = `${show(id)} failed to start: ${messageOf(cause)}`;
  const error =
    cause instanceof PopulatorError ? cause : new PopulatorError('START_FAILED', message, { id, cause });
  return { outcome: 'failed', error };
}

/** Sets the time of the next try, if the version is still wanted. */
export function noteFailure(
  record: EntryRecord,
  error: PopulatorError,
  attempt: Result['attempt'] & {},
): void {
  const { name: id, owner, wish } = record;
  const { version, spec, trialTook } = attempt;
  if (wish?.version === undefined || !Object.is(wish.version.snapshot, version.snapshot)) return;
  const isTrial = trialTook !== undefined;
  const attempts = (record.failure?.attempts ?? 0) + 1;
  const delay = isTrial
    ? Math.max(backoffDelay(RETRY_VERSION, attempts, 0), trialTook * RETRY_DELAY_FACTOR)
    : backoffDelay(spec?.backoff || RETRY_START, attempts, Math.random());
  const retryAt = now() + delay;
  record.failure = { error, attempts, retryAt, mustWait: isTrial || Boolean(spec?.backoff), isDue: false };
  if (isTrial) record.group.failed.add(record);
  else (record.history ??= new History()).failedStarts++;

  const isLastTry = spec?.restart === 'temporary' || (spec?.backoff && attempts > spec.backoff.maxAttempts);
  if (owner.settings.rerun !== false || !isLastTry || record.child !== undefined)
    return owner.loop?.retryAt(retryAt);
  // Under `rerun: false`, a version with nothing else in its place ends for good where a restart would.
  record.assign(undefined, version, false);
  const message = `${show(id)} stays down, as it has used up backoff.maxAttempts. Last, ${error.message}`;
  const usedUp = new PopulatorError('MAX_RESTARTS', message, { id, cause: error.cause });
  record.finish(spec.restart === 'temporary' ? error : usedUp);
}

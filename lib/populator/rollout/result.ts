// What the end of a step means for its record, and for the reports that wait for it.
import type { SharedSpec } from '../../core/child/spec.js';
import { PopulatorError } from '../../core/errors.js';
import { now } from '../../core/time/clock.js';
import { backoffDelay } from '../../supervisor/engine/policy.js';
import { messageOf, show } from '../../text/describe.js';
import { type Outcome, unwatch, type Wish } from './edit.js';
import { type EntryRecord, History, type Step, type Version } from './record.js';
import type { RecordTable } from './table.js';

/** For a first start whose spec has no `backoff`. */
const RETRY_START = { min: 1000, max: 30_000, factor: 2, jitter: 0 };
/** Each try of a refused version takes a working child down, so tries soon become rare. */
const RETRY_VERSION = { min: 1000, max: 300_000, factor: 2, jitter: 0 };
/** A version that takes long to fail must not keep the old one down for most of the time. */
const RETRY_DELAY_FACTOR = 10;

/** How a step has ended. */
export interface Result {
  /** There is none for a step that only prepares the wanted one, or stands in for it. */
  readonly outcome?: Outcome;
  readonly error?: PopulatorError;
  /** Set if the error counts against a version. `trialTook` is there if an older version was to be replaced. */
  readonly attempt?: { readonly version: Version; readonly spec?: SharedSpec; readonly trialTook?: number };
  /** Whether the step was ended from outside, or could not be taken. The name then waits for the next pass. */
  readonly wasCutShort?: boolean;
  /** Whether the step was given up before it did anything, as another host has come first. */
  readonly wasTakenBack?: boolean;
}

export function failed(id: string, cause: unknown): Result & { error: PopulatorError } {
  const message = `${show(id)} failed to start: ${messageOf(cause)}`;
  const error =
    cause instanceof PopulatorError ? cause : new PopulatorError('START_FAILED', message, { id, cause });
  return { outcome: 'failed', error };
}

export function noteResult(record: EntryRecord, step: Step, result: Result, table: RecordTable): void {
  const { kind, wish, restart, edit } = step;
  const { outcome, error, attempt, wasCutShort } = result;
  if (record.wish !== wish) unwatch(wish);
  if (result.wasTakenBack) {
    if (step.progress !== undefined && edit.replacementsIn.has(record.group))
      edit.replacementsIn.get(record.group)!.begun--;
    if (record.restart !== restart) unwatch(restart);
    return wasCutShort ? conclude(record, 'deferred') : undefined;
  }
  if (attempt !== undefined && wish !== undefined)
    wish.hasFailedEarly = step.progress === undefined && step.isEarly;
  if (attempt !== undefined && wish?.hasFailedEarly) {
    // The start is tried again after its list's replacements, and uses up no attempt. A backoff also retries it sooner.
    const { backoff, restart } = attempt.spec ?? {};
    if (backoff && backoff.maxAttempts === Infinity && restart !== 'temporary')
      noteFailure(record, error!, attempt);
    return;
  }
  if (attempt !== undefined) noteFailure(record, error!, attempt);
  if (kind === 'stop') edit.stoppedAt = now();
  if (kind === 'refill' && wish !== undefined) wish.wasRefilled = record.isUp;
  if (kind === 'evict' && wish !== undefined) wish.wasEvicted = true;
  // A restart is news only to the one report that has asked for it.
  const isAskedFor = step.progress !== undefined && step.isRestartOnly && restart?.isWatched;
  answer(wish, isAskedFor ? { outcome: 'unchanged' } : result);
  if (restart !== undefined) noteRestart(record, restart, step, result);

  const isMet = outcome !== undefined && attempt === undefined && !wasCutShort;
  if (isMet || wasCutShort) unwatch(wish);
  if (isMet && record.wish === wish && !record.isLeaving) table.setWish(record, undefined);
}

/** Makes the outcomes final. A restart that is not made now is not made later, unless a pause is all that stops it. */
export function conclude(record: EntryRecord, outcome: Outcome): void {
  const { wish, restart, failure } = record;
  if (wish?.outcome === 'deferred') answer(wish, { outcome, error: failure?.error ?? wish.fault });
  unwatch(wish);
  unwatch(restart);
  if (record.wait?.reason !== 'pause') record.restart = undefined;
}

function answer(wish: Wish | undefined, { outcome, error }: Result): void {
  if (wish === undefined || outcome === undefined) return;
  wish.outcome = outcome;
  if (error !== undefined) wish.error = error;
}

function noteRestart(record: EntryRecord, restart: Wish, { kind }: Step, result: Result): void {
  const { group, failure, owner } = record;
  if (result.error === undefined) {
    // A restart often follows a repair, so a version that was refused is tried again without its wait.
    if (kind === 'restart' && failure !== undefined) owner.loop?.retryAt((failure.retryAt = now()));
  } else if (result.attempt === undefined && group.label !== undefined && record.hasFallback) {
    restart.edit.restart!.halted.add(group);
  }
  answer(restart, result);
  unwatch(restart);
  if (record.restart === restart) record.restart = undefined;
}

/** Sets the time of the next try, if the version is still wanted. */
function noteFailure(record: EntryRecord, error: PopulatorError, attempt: Result['attempt'] & {}): void {
  const { name: id, owner, wish } = record;
  const { version, spec, trialTook } = attempt;
  if (wish?.version === undefined || !Object.is(wish.version.snapshot, version.snapshot)) return;
  const isTrial = trialTook !== undefined;
  const attempts = (record.failure?.attempts ?? 0) + 1;
  const delay = isTrial
    ? Math.max(backoffDelay(RETRY_VERSION, attempts, 0), trialTook * RETRY_DELAY_FACTOR)
    : backoffDelay(spec?.backoff || RETRY_START, attempts, Math.random());
  const retryAt = now() + delay;
  const [since, mustWait] = [record.failure?.since ?? now(), isTrial || Boolean(spec?.backoff)];
  record.failure = { error, attempts, since, retryAt, mustWait, isDue: false };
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

import { PopulatorError } from '../../core/errors.js';
import type { Linked, List } from '../../core/list.js';
import type { Trial } from '../../supervisor/replacement/trial.js';
import { messageOf, show } from '../../text/describe.js';
import type { Change } from '../reconcile/plan.js';
import type { EntryRecord, Version } from '../reconcile/record.js';
import type { Group } from './group.js';
import type { PlanExecutor } from './plan-executor.js';

/** Under which heading of the report a task ends up. One that was `skipped` is under none. */
export type Outcome =
  'started' | 'stopped' | 'replaced' | 'restarted' | 'unchanged' | 'failed' | 'deferred' | 'skipped';

/** Where tasks wait in order: a pass, for `concurrency`, or a group, for `maxUnavailable`. */
export interface Lane {
  readonly queue: List<Task>;
  /** Whether the scheduler is to look at its first task. */
  isWoken: boolean;
}

/** What one pass wants of one record. What that takes is decided only when its turn comes. */
export class Task implements Linked<Task> {
  previous: Task | undefined;
  next: Task | undefined;
  readonly pass: PlanExecutor;
  readonly record: EntryRecord;
  readonly change: Change;
  /** The record's group, as of this pass. */
  readonly group: Group;
  /**
   * `held` until its phase of the pass; `queued` in a lane; `parked` behind an earlier task or a resource; and
   * `lingering` once the pass has stopped waiting for a slow stop.
   */
  state: 'held' | 'queued' | 'parked' | 'running' | 'lingering' | 'over' = 'held';
  lane: Lane | undefined;
  /** The record that has a resource which it is parked for, or whose step a stop has to follow. */
  rival: EntryRecord | undefined;
  /** The version that it is putting in place, and its trial. */
  version: Version | undefined;
  trial: Trial | undefined;
  /** Which of its group's replacements it is, from 1. */
  position: number | undefined;
  /** The end of a stop that has outlasted `maxStopWait`. */
  lingering: Promise<unknown> | undefined;
  outcome: Outcome | undefined;
  error: PopulatorError | undefined;
  /** Whether the old version was started again, since the wanted one has to wait. */
  hasRefilled = false;

  constructor(pass: PlanExecutor, record: EntryRecord, change: Change) {
    this.pass = pass;
    this.record = record;
    this.change = change;
    this.group = record.group;
  }

  get goal(): Change['goal'] {
    return this.change.goal;
  }

  get isWaiting(): boolean {
    return this.state === 'held' || this.state === 'queued' || this.state === 'parked';
  }

  /** Whether it is a restart that leaves a change of version to the rollout. */
  get isPlainRestart(): boolean {
    return this.goal === 'restart' && !this.pass.takesLatest;
  }

  fail(error: unknown): Outcome {
    const id = this.record.name;
    this.error =
      error instanceof PopulatorError
        ? error
        : new PopulatorError('START_FAILED', `${show(id)} failed to start: ${messageOf(error)}`, {
            id,
            cause: error,
          });
    return 'failed';
  }
}

// What one pass has asked for, and what has come of it.
import type { PopulatorError } from '../../core/errors.js';
import { now } from '../../core/time/clock.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import type { EntryOwner, Slots } from './owner.js';
import type { EntryRecord, Group, Version } from './record.js';

/** Under which heading of the report a name ends up. A name that was `skipped` is under none. */
export type Outcome =
  'started' | 'stopped' | 'replaced' | 'restarted' | 'unchanged' | 'failed' | 'deferred' | 'skipped';

/** What a list or a restart wants of one name. */
export interface Wish {
  readonly name: string;
  readonly edit: Edit;
  /** There is none for a name that is to stop. */
  version: Version | undefined;
  /** Whether its pass is waiting for it. A step begins only for a wish that is watched, so that each is reported. */
  isWatched: boolean;
  outcome: Outcome;
  error?: PopulatorError;
  wasMissing: boolean;
  wasRefilled?: boolean;
  wasEvicted?: boolean;
  /** The wish of an evicted child that cannot start until this name has moved, perhaps after others. */
  awaitedBy?: Wish;
  /** The entry that a first start has to wait for. */
  blocker?: string;
  /** Whether a stop is waiting for this first start, which keeps a shared resource open. */
  isSuccessor?: boolean;
  /** Whether a first start has failed while the replacements of its list were under way. */
  hasFailedEarly?: boolean;
  /** Why the entry cannot be compared with the one that runs. */
  fault?: PopulatorError;
  /** For a stop: those with the same `stopOrder` and with the next lower one, and the new entries that come first. */
  order?: { readonly level: Batch; readonly after?: Batch; readonly successors: EntryRecord[] };
}

/** An object literal, which V8 learns to allocate in its old generation. That spares a large pass two copies of each. */
export function wishFor(name: string, edit: Edit, version: Version | undefined): Wish {
  return {
    name,
    edit,
    version,
    isWatched: false,
    outcome: version ? 'deferred' : 'skipped',
    wasMissing: false,
  };
}

/** Makes the outcome final. */
export function unwatch(wish: Wish | undefined): void {
  if (!wish?.isWatched) return;
  wish.isWatched = false;
  wish.edit.watched--;
}

/** Names that others wait for, until the last of them is done. */
export class Batch {
  readonly records: EntryRecord[] = [];
  begun = 0;
  #next = 0;

  /** The first record that is not done. A record that is done stays so, which makes this O(1) on average. */
  firstLeft(isLeft: (record: EntryRecord) => boolean): EntryRecord | undefined {
    while (this.#next < this.records.length && !isLeft(this.records[this.#next]!)) this.#next++;
    return this.records[this.#next];
  }
}

/** The changes that one list or restart has made. It keeps no list, and owns no work. */
export class Edit {
  readonly owner: EntryOwner;
  readonly wishes: Wish[] = [];
  unchanged = 0;
  /** How many wishes are watched, and how many of those have a step under way. */
  watched = 0;
  active = 0;
  /** The index of the wish that was last found to be moving, where the next search begins. */
  cursor = 0;
  /** The edits that were watching some of the same wishes. Those are left to them, and so cost nothing here. */
  readonly earlier = new Set<Edit>();
  /** Called when the edit has become a rollout, or only waits for the steps of others. */
  onLongWait: (() => void) | undefined;

  readonly stops = new Batch();
  /** When the latest of the stops ended, or else when the list came. */
  stoppedAt = now();
  readonly replacements = new Batch();
  readonly replacementsIn = new Map<Group, Batch>();
  /** For a restart: whether it takes the listed versions, its own `concurrency`, and the groups where it has failed. */
  restart: { readonly isLatest: boolean; readonly slots?: Slots; readonly halted: Set<Group> } | undefined;

  constructor(owner: EntryOwner) {
    this.owner = owner;
  }

  /** Adds a name whose outcome is known already. */
  note(name: string, outcome: Outcome, error?: PopulatorError): void {
    this.wishes.push({ ...wishFor(name, this, undefined), outcome, error });
  }

  report(): PopulateReport {
    const report = { ...emptyReport(false), unchanged: this.unchanged };
    const deferred: string[] = [];
    for (const { name, outcome, error, wasMissing, wasRefilled } of this.wishes) {
      const isNew = wasMissing && (outcome === 'replaced' || wasRefilled);
      if (isNew) report.started.push(name);
      if (outcome === 'unchanged') report.unchanged++;
      else if (outcome === 'failed') report.failed.push({ name, error: error! });
      else if (outcome === 'deferred') deferred.push(name);
      else if (outcome !== 'skipped' && !isNew) report[outcome].push(name);
    }
    return deferred.length === 0 ? report : { ...report, deferred };
  }
}

export function emptyReport(stationary: boolean): PopulateReport {
  return { stationary, started: [], stopped: [], replaced: [], restarted: [], unchanged: 0, failed: [] };
}

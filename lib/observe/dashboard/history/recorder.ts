import type { Exit } from '../../../core/child/exit.js';
import type { Life } from '../../../core/child/life.js';
import { now, Timer } from '../../../core/time/clock.js';
import type { Child } from '../../../supervisor/engine/child.js';
import type { ChildObserver } from '../../../supervisor/events/event-bus.js';
import type { PopulateReport, SupervisorEvents } from '../../../supervisor/events/events.js';
import { isCrash } from '../../census/verdicts.js';
import { Onsets } from './onsets.js';
import { Rates } from './rates.js';
import { Sample } from './sample.js';

/** How many events of one kind are kept from one batch. The others are only counted. */
const BATCH_SIZE = 50;
/** A restart says little that its crash does not, and would push that out of view. */
const RESTARTS_IN_A_BATCH = 20;
const BATCH_MS = 500;

export type RawEvent = { readonly serial: number; readonly time: number } & (
  | { readonly kind: 'crash' | 'exit'; readonly child: Child; readonly exit: Exit }
  | { readonly kind: 'restart'; readonly child: Child }
  | { readonly kind: 'pass'; readonly origin: Life; readonly report: PopulateReport }
  | { readonly kind: 'failedPass'; readonly origin: Life; readonly error: unknown }
);

export interface Batch {
  /** Oldest first. */
  readonly events: RawEvent[];
  /** How many crashes, restarts and passes it leaves out. */
  readonly dropped: number;
}

export const CHANGES = ['started', 'stopped', 'replaced', 'restarted', 'failed', 'deferred'] as const;

/** The part of the history that runs on every restart. It only counts and takes references, for a batch to word. */
export class Recorder implements ChildObserver {
  readonly rates = new Rates();
  readonly onsets = new Onsets();
  // A sample for each kind, so that a flood of one hides none of the others.
  readonly #crashes = new Sample<RawEvent>(BATCH_SIZE);
  readonly #exits = new Sample<RawEvent>(BATCH_SIZE);
  readonly #restarts = new Sample<RawEvent>(RESTARTS_IN_A_BATCH);
  readonly #passes = new Sample<RawEvent>(BATCH_SIZE);
  readonly #onBatch: () => void;
  #timer: Timer | undefined;
  #serial = 0;

  /** `onBatch` is to call `take`, so that no child which has left is kept in memory for long. */
  constructor(onBatch: () => void) {
    this.#onBatch = onBatch;
  }

  onExit(child: Child, exit: Exit): void {
    const kind = isCrash(child, exit) ? 'crash' : 'exit';
    const sample = kind === 'crash' ? this.#crashes : this.#exits;
    if (sample.wantsNext()) sample.add({ kind, child, exit, ...this.#stamp() });
    if (kind === 'crash') this.rates.current.crashes++;
    // A permanent child that finishes is down for its backoff too.
    if (
      kind === 'crash' ||
      (child.spec.backoff && child.state === 'running' && child.spec.restart === 'permanent' && !child.inbox)
    )
      this.onsets.note(child);
  }

  onRestart(child: Child): void {
    if (this.#restarts.wantsNext()) this.#restarts.add({ kind: 'restart', child, ...this.#stamp() });
    this.rates.current.restarts++;
  }

  onEvent(event: keyof SupervisorEvents, payload: unknown, origin: Life): void {
    if (event === 'populateError' && this.#passes.wantsNext())
      this.#passes.add({ kind: 'failedPass', origin, error: payload, ...this.#stamp() });
    if (event !== 'populate' && event !== 'populateError') return;
    const report = payload as PopulateReport;
    // A pass that had nothing to do is only counted.
    if (event === 'populate' && CHANGES.some((what) => report[what]?.length) && this.#passes.wantsNext())
      this.#passes.add({ kind: 'pass', origin, report, ...this.#stamp() });
    this.rates.moveTo(now());
    this.rates.current.passes++;
  }

  take(): Batch {
    this.#timer?.cancel();
    this.#timer = undefined;
    const shown = [this.#crashes.take(), this.#restarts.take(), this.#passes.take()];
    const events = [...shown, this.#exits.take()].flatMap(({ items }) => items);
    return {
      events: events.sort((a, b) => a.serial - b.serial),
      dropped: shown.reduce((sum, { dropped }) => sum + dropped, 0),
    };
  }

  /** Only an event that is kept reads the clock. The others count towards the second of the one before. */
  #stamp(): { serial: number; time: number } {
    const time = now();
    this.rates.moveTo(time);
    this.#timer ??= new Timer(BATCH_MS, this.#onBatch).unref();
    return { serial: ++this.#serial, time };
  }
}

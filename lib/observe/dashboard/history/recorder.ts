import { type Exit, isFailure } from '../../../core/child/exit.js';
import { now, Timer } from '../../../core/time/clock.js';
import type { Child } from '../../../supervisor/engine/child.js';
import type { ChildObserver } from '../../../supervisor/events/event-bus.js';
import type { PopulateReport } from '../../../supervisor/events/events.js';
import { Rates } from './rates.js';
import { Ring } from './ring.js';

/** How many events of one kind are kept from one batch. The others are only counted. */
const BATCH_SIZE = 50;
/** A restart says little that its crash does not, and would push that out of view. */
const RESTARTS_IN_A_BATCH = 20;
const BATCH_MS = 500;
const EVENTS_PER_CLOCK_READ = 64;

export type RawEvent = { readonly serial: number; readonly time: number } & (
  | { readonly kind: 'crash' | 'exit'; readonly child: Child; readonly exit: Exit }
  | { readonly kind: 'restart'; readonly child: Child }
  | { readonly kind: 'pass'; readonly report: PopulateReport }
  | { readonly kind: 'failedPass'; readonly error: unknown }
);

export interface Batch {
  /** Oldest first. */
  readonly events: RawEvent[];
  /** How many crashes, restarts and passes it leaves out. */
  readonly dropped: number;
}

/** Whether an exit is a fault. A stop that `brutal_kill` made a kill is none. */
export function isFault({ spec, state, parent }: Child, exit: Exit): boolean {
  if (exit.reason !== 'killed' || spec.shutdown !== 'brutal_kill' || 'error' in exit) return isFailure(exit);
  return state === 'running' && parent.isOpen;
}

/** The part of the history that runs on every restart. It only counts and takes references, for a batch to word. */
export class Recorder implements ChildObserver {
  readonly rates = new Rates();
  // A ring for each kind, so that a flood of one hides none of the others.
  readonly #crashes = new Ring<RawEvent>(BATCH_SIZE);
  readonly #exits = new Ring<RawEvent>(BATCH_SIZE);
  readonly #restarts = new Ring<RawEvent>(RESTARTS_IN_A_BATCH);
  readonly #passes = new Ring<RawEvent>(BATCH_SIZE);
  readonly #onBatch: () => void;
  #timer: Timer | undefined;
  /** Which event of the batch is in hand, and its time. */
  #serial = 0;
  #time = 0;

  /** `onBatch` is to call `take`, so that no child which has left is kept in memory for long. */
  constructor(onBatch: () => void) {
    this.#onBatch = onBatch;
  }

  onExit(child: Child, exit: Exit): void {
    const time = this.#tick();
    if (!isFault(child, exit))
      return this.#exits.add({ kind: 'exit', serial: this.#serial, time, child, exit });
    this.rates.at(time).crashes++;
    this.#crashes.add({ kind: 'crash', serial: this.#serial, time, child, exit });
  }

  onRestart(child: Child): void {
    const time = this.#tick();
    this.rates.at(time).restarts++;
    this.#restarts.add({ kind: 'restart', serial: this.#serial, time, child });
  }

  onPass(result: { kind: 'pass'; report: PopulateReport } | { kind: 'failedPass'; error: unknown }): void {
    const time = this.#tick();
    this.rates.at(time).passes++;
    this.#passes.add({ ...result, serial: this.#serial, time });
  }

  take(): Batch {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#serial = 0;
    const shown = [this.#crashes.take(), this.#restarts.take(), this.#passes.take()];
    const events = [...shown, this.#exits.take()].flatMap(({ items }) => items);
    return {
      events: events.sort((a, b) => a.serial - b.serial),
      dropped: shown.reduce((sum, { dropped }) => sum + dropped, 0),
    };
  }

  /** Begins an event. In a storm most share a time, as reading the clock would be the greater part of their cost. */
  #tick(): number {
    this.#timer ??= new Timer(BATCH_MS, this.#onBatch).unref();
    if (++this.#serial < EVENTS_PER_CLOCK_READ || this.#serial % EVENTS_PER_CLOCK_READ === 0)
      this.#time = Math.floor(now());
    return this.#time;
  }
}

import type { Exit } from '../../../core/child/exit.js';
import { SerialQueue } from '../../../core/serial-queue.js';
import { now } from '../../../core/time/clock.js';
import { paced, type Pausable } from '../../../core/time/pacing.js';
import type { Child } from '../../../supervisor/engine/child.js';
import type { PopulateReport } from '../../../supervisor/events/events.js';
import type { Paths } from '../paths.js';
import type { ExitInfo, TimelineItem } from '../protocol.js';
import { RecentMap } from '../recent-map.js';
import { type ErrorTexts, labelOf, reasonOf } from '../texts.js';
import type { Rates } from './rates.js';
import { type RawEvent, Recorder } from './recorder.js';

const TIMELINE_ITEMS = 500;
const CHILDREN_WITH_EXITS = 500;
const EXITS_OF_A_CHILD = 5;
const EVENTS_IN_A_STEP = 16;

/** What has happened in a subtree since this was made, within a fixed amount of memory. */
export class History {
  /** Oldest first. */
  readonly timeline: TimelineItem[] = [];
  readonly #recorder = new Recorder(() => void this.catchUp());
  readonly #exits = new RecentMap<string, ExitInfo[]>(CHILDREN_WITH_EXITS);
  /** For each child, the latest of its exits that was put among `#exits`. */
  readonly #latestNoted = new WeakMap<Child, Exit>();
  readonly #batches = new SerialQueue();
  readonly #paths: Paths;
  readonly #texts: ErrorTexts;
  #serial = 0;

  constructor(paths: Paths, texts: ErrorTexts) {
    this.#paths = paths;
    this.#texts = texts;
    paths.root.bus.observe(this.#recorder);
  }

  get rates(): Rates {
    return this.#recorder.rates;
  }

  /** Puts all that was recorded so far into words. */
  catchUp(): Promise<void> {
    return this.#batches.run(() => paced(this.#wordBatch()));
  }

  /** The latest first. A child knows its last exit itself, so no storm loses that one. */
  exitsOf(key: string, child: Child | undefined): ExitInfo[] {
    const noted = this.#exits.get(key) ?? [];
    const last = child?.lastExit;
    if (last === undefined || this.#latestNoted.get(child!) === last) return noted;
    return [this.describe(last, child!.id), ...noted].slice(0, EXITS_OF_A_CHILD);
  }

  describe(exit: Exit, id: string): ExitInfo {
    const info = { reason: reasonOf(exit), isFailure: exit.reason === 'killed' };
    if (!('error' in exit)) return info;
    const [message, stack] = [this.#texts.fullMessage(exit.error, id), this.#texts.stack(exit.error, id)];
    return { ...info, isFailure: true, message, stack };
  }

  *#wordBatch(): Pausable<void> {
    const { events, dropped } = this.#recorder.take();
    const wallClock = Date.now() - now();
    for (const [index, event] of events.entries()) {
      this.#note(event, Math.round(wallClock + event.time));
      if ((index + 1) % EVENTS_IN_A_STEP === 0) yield;
    }
    if (dropped === 0) return;
    const time = Math.round(wallClock + events.at(-1)!.time);
    this.#add({ kind: 'gap', time, text: `${dropped.toLocaleString('en')} more events, too many to list` });
  }

  #note(event: RawEvent, time: number): void {
    if (event.kind === 'pass') return this.#add({ kind: 'pass', time, text: summaryOf(event.report) });
    if (event.kind === 'failedPass')
      return this.#add({ kind: 'failedPass', time, text: this.#texts.message(event.error, undefined) });

    const { child } = event;
    const path = this.#paths.pathOf(child)!;
    // Tasks and connections come and go by the thousand. They must not push the crashes out of memory.
    if (event.kind === 'exit' && this.#paths.childAt(path) === undefined) return;
    const about = { time, key: this.#paths.keyOf(path), label: labelOf(child) };
    if (event.kind === 'restart') return this.#add({ kind: 'restart', ...about, text: 'restarted' });

    const info = { ...this.describe(event.exit, child.id), time, isFailure: event.kind === 'crash' };
    this.#exits.set(about.key, [info, ...(this.#exits.get(about.key) ?? [])].slice(0, EXITS_OF_A_CHILD));
    this.#latestNoted.set(child, event.exit);
    if (event.kind === 'crash')
      this.#add({ kind: 'crash', ...about, text: this.#texts.exit(event.exit, child.id) });
  }

  #add(item: Omit<TimelineItem, 'serial' | 'count'>): void {
    const last = this.timeline.at(-1);
    const isRepeat = last?.kind === item.kind && last.key === item.key && last.text === item.text;
    if (isRepeat)
      this.timeline[this.timeline.length - 1] = { ...last, time: item.time, count: last.count + 1 };
    else if (this.timeline.push({ ...item, serial: ++this.#serial, count: 1 }) > TIMELINE_ITEMS)
      this.timeline.shift();
  }
}

function summaryOf(report: PopulateReport): string {
  if (report.stationary) return 'stationary';
  const changes = (['started', 'stopped', 'replaced', 'restarted', 'failed', 'deferred'] as const).flatMap(
    (what) => (report[what]?.length ? `${report[what].length.toLocaleString('en')} ${what}` : []),
  );
  return [...changes, `${report.unchanged.toLocaleString('en')} unchanged`].join(', ');
}

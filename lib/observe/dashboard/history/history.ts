import type { Exit } from '../../../core/child/exit.js';
import type { Life } from '../../../core/child/life.js';
import { SerialQueue } from '../../../core/serial-queue.js';
import { paced, type Pausable } from '../../../core/time/pacing.js';
import { LoopLife } from '../../../populator/loop/loop-life.js';
import type { Child } from '../../../supervisor/engine/child.js';
import type { PopulateReport } from '../../../supervisor/events/events.js';
import { outerOwner } from '../../census/clusters.js';
import type { Paths } from '../paths.js';
import type { ExitInfo, Shown } from '../protocol.js';
import { RecentMap } from '../recent-map.js';
import { type ErrorTexts, joined, labelOf, reasonOf, shortName, words } from '../texts.js';
import { wallTime } from '../wall-clock.js';
import type { Onsets } from './onsets.js';
import type { Rates } from './rates.js';
import { CHANGES, type RawEvent, Recorder } from './recorder.js';
import { Timeline } from './timeline.js';

const NAMES_OF_A_CHANGE = 3;
const CHILDREN_WITH_EXITS = 500;
const EXITS_OF_A_CHILD = 5;
const EVENTS_IN_A_STEP = 16;

/** What has happened in a subtree since this was made, within a fixed amount of memory. */
export class History {
  readonly timeline = new Timeline();
  readonly #recorder = new Recorder(() => void this.catchUp());
  readonly #exits = new RecentMap<string, ExitInfo[]>(CHILDREN_WITH_EXITS);
  /** For each child, the latest of its exits that was put among `#exits`. */
  readonly #latestNoted = new WeakMap<Child, Exit>();
  readonly #batches = new SerialQueue();
  readonly #paths: Paths;
  readonly #texts: ErrorTexts;

  constructor(paths: Paths, texts: ErrorTexts) {
    this.#paths = paths;
    this.#texts = texts;
    paths.root.bus.observe(this.#recorder);
  }

  get rates(): Rates {
    return this.#recorder.rates;
  }

  get onsets(): Onsets {
    return this.#recorder.onsets;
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
    for (const [index, event] of events.entries()) {
      this.#note(event, wallTime(event.time));
      if ((index + 1) % EVENTS_IN_A_STEP === 0) yield;
    }
    if (dropped === 0) return;
    const time = wallTime(events.at(-1)!.time);
    this.timeline.add({ kind: 'gap', time, text: words`${dropped} more events, too many to list` });
  }

  #note(event: RawEvent, time: number): void {
    if (event.kind === 'pass' || event.kind === 'failedPass') return this.#notePass(event, time);

    const { child } = event;
    const path = this.#paths.pathOf(child)!;
    // Tasks and connections come and go by the thousand. They must not push the crashes out of memory.
    if (event.kind === 'exit' && this.#paths.childAt(path) === undefined) return;
    const about = { time, key: this.#paths.keyOf(path), label: labelOf(child) };
    if (event.kind === 'restart')
      return this.timeline.add({ kind: 'restart', ...about, text: words`restarted` });

    const info = { ...this.describe(event.exit, child.id), time, isFailure: event.kind === 'crash' };
    this.#exits.set(about.key, [info, ...(this.#exits.get(about.key) ?? [])].slice(0, EXITS_OF_A_CHILD));
    this.#latestNoted.set(child, event.exit);
    if (event.kind === 'crash')
      this.timeline.add({ kind: 'crash', ...about, text: this.#texts.exit(event.exit, child.id) });
  }

  #notePass(event: Extract<RawEvent, { origin: Life }>, time: number): void {
    const owner = outerOwner(event.origin.owner);
    // `Populator.run` has no life of its own, and reports through the supervisor that it fills.
    const label =
      event.origin instanceof LoopLife ? labelOf(owner) : words`Populator.run on ${labelOf(owner)}`;
    const path = this.#paths.pathOf(owner);
    const about = { kind: event.kind, time, label, key: path && this.#paths.keyOf(path) };
    if (event.kind === 'pass') this.timeline.add({ ...about, ...summaryOf(event.report) });
    else this.timeline.add({ ...about, text: this.#texts.message(event.error, undefined) });
  }
}

/** As `2 started, 5 unchanged` and `started news, sport`. */
function summaryOf(report: PopulateReport): { text: Shown; names: Shown } {
  const changes = CHANGES.filter((what) => report[what]?.length);
  const counts = changes.map((what) => words`${report[what]!.length} ${shortName(what)}`);
  const names = changes.map((what) => {
    const { length } = report[what]!;
    const first = report[what]!.slice(0, NAMES_OF_A_CHANGE).map((each) =>
      shortName(typeof each === 'string' ? each : each.name),
    );
    const listed = words`${shortName(what)} ${joined(first, ', ')}`;
    return length > first.length ? words`${listed} and ${length - first.length} more` : listed;
  });
  return {
    text: joined([...counts, words`${report.unchanged} unchanged`], ', '),
    names: joined(names, '; '),
  };
}

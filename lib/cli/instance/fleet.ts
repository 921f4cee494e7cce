import { setTimeout as sleep } from 'node:timers/promises';
import {
  type ChildEvent,
  type ChildInfo,
  type ChildSpec,
  type DynamicSupervisor,
  type ExitEvent,
  ignore,
  type Pid,
  type PopulateReport,
  worker,
} from '../../index.js';
import { Career } from './career.js';
import { type Entry, isSameVersion, type Listing } from './listing.js';
import type { Narrator } from './narrator.js';
import { Postponed } from './postponed.js';
import { Roll } from './roll.js';

const POLL_MS = 25;
const DECLINED = worker({ start: () => ignore });

type MakeSpec = (entry: Entry, token: number | undefined) => ChildSpec<Pid, never>;

/** The workers of this instance. It answers the populator's `childSpec`, and knows which version each runs. */
export class Fleet {
  readonly supervisor: DynamicSupervisor;
  readonly #listing: Listing;
  readonly #narrator: Narrator;
  readonly #makeSpec: MakeSpec;
  readonly #careers = new Map<string, Career>();
  readonly #roll = new Roll();
  #isClosing = false;

  constructor(supervisor: DynamicSupervisor, listing: Listing, narrator: Narrator, makeSpec: MakeSpec) {
    this.supervisor = supervisor;
    this.#listing = listing;
    this.#narrator = narrator;
    this.#makeSpec = makeSpec;
    supervisor
      .on('start', (event) => this.#onStart(event))
      .on('exit', (event) => this.#onExit(event))
      .on('populate', (report) => this.#onReport(report))
      .on('populateError', (error) => this.#isClosing || narrator.onFailedPass(error));
  }

  get isClosing(): boolean {
    return this.#isClosing;
  }

  careerOf(name: string): Career | undefined {
    return this.#careers.get(name);
  }

  /** The careers of the supervisor's children. */
  get serving(): Career[] {
    return this.supervisor.whichChildren().flatMap(({ id }) => this.#careers.get(id) ?? []);
  }

  childSpec(entry: Entry, token: number | undefined): ChildSpec<Pid, never> {
    const { name } = entry;
    const child = this.#child(name);
    // Replacements come one at a time, so the last is over when the next is asked for.
    if (child && this.#roll.trial) this.#settle(this.#roll.trial.isUndone);
    if (this.#isClosing || !this.#listing.isCurrent(entry)) throw new Postponed('outdated');

    const known = this.#careers.get(name);
    const isKnown = !child && known !== undefined && isSameVersion(known.entry, entry);
    if (isKnown && known.end) return DECLINED;
    if (child) this.#checkSiblings(entry);
    this.#checkPort(entry);

    const spec = this.#makeSpec(entry, token);
    const career = isKnown ? known : new Career(entry, token !== undefined);
    career.holdsUpPass = true;
    if (child && known) {
      const refused = this.#roll.refused.get(entry.worker);
      if (refused && isSameVersion(refused.entry, entry)) career.failedStarts = refused.failedStarts;
      const trial = { old: known, next: career, oldLife: child.pid, hasCrashed: false, isUndone: false };
      const outdated = (): number => this.serving.filter((c) => !this.#listing.isCurrent(c.entry)).length;
      this.#narrator.onReplace(known.entry, entry, this.#roll.begin(trial, outdated));
    }
    this.#careers.set(name, career);
    return spec;
  }

  /** Cuts short a replacement that would keep the next pass waiting in vain: an outdated one, or a mere retry. */
  makeWay(): void {
    const career = this.#roll.trial?.next;
    if (!career?.holdsUpPass) return;
    const { status, pid } = this.#child(career.entry.name) ?? {};
    if (status !== 'starting') return;
    if (career.failedStarts > 0 || !this.#listing.isCurrent(career.entry)) void pid?.stop();
  }

  /** Stops the changed copies that were never ready. They are no version to go back to, so they start afresh. */
  async dropFalseStarts(): Promise<void> {
    const entries = this.serving.flatMap((career) =>
      career.wasEverReady || career === this.#roll.trial?.next ? [] : career.entry,
    );
    const changed = entries.filter(
      (each) => this.#listing.copies.has(each.name) && !this.#listing.isCurrent(each),
    );
    await Promise.all(changed.map(({ name }) => this.#terminate(name)));
  }

  /** Waits until the first life of a career has lasted `ms` or has ended, and says whether it went well. */
  async lasts(career: Career, ms: number): Promise<boolean> {
    const { name } = career.entry;
    const isThere = (): boolean => this.#careers.get(name) === career && this.#child(name) !== undefined;
    while (career.outlook(ms) === 'open' && isThere()) await sleep(POLL_MS);
    return career.outlook(ms) === 'good';
  }

  /** Stops the workers from the end of the file to its top, and the copies of each together. */
  async stop(): Promise<void> {
    this.#isClosing = true;
    this.#narrator.onStop();
    const workers = new Set([...this.#listing.copies.values()].map((copy) => copy.worker));
    for (const name of [...workers].reverse()) {
      const copies = this.serving.filter(({ entry }) => entry.worker === name);
      await Promise.all(copies.map(({ entry }) => this.#terminate(entry.name)));
    }
  }

  #child(name: string): ChildInfo | undefined {
    return this.supervisor.whichChildren().find(({ id }) => id === name);
  }

  /** It may have ended by itself, or the supervisor may be stopping it. */
  async #terminate(name: string): Promise<void> {
    await Promise.allSettled([this.supervisor.terminateChild(name)]);
  }

  #checkSiblings({ name, worker }: Entry): void {
    const refused = this.#roll.refused.get(worker)?.entry;
    if (refused && refused.name !== name && this.#listing.isCurrent(refused) && this.#child(refused.name)) {
      const message = `The other copies of ${worker} are left as they are until ${refused.name} can be replaced.`;
      throw new Postponed('sibling', message);
    }
  }

  #checkPort({ name, definition: { port } }: Entry): void {
    if (port === undefined) return;
    const holders = new Map(this.serving.map(({ entry }) => [entry.definition.port, entry.name]));
    const holder = holders.get(port);
    if (holder === undefined || holder === name) return;

    // Copies that trade ports wait for each other in a ring, until one of them is stopped.
    const waiting = new Set<string>();
    let link: string | undefined = holder;
    while (link !== undefined && !waiting.has(link) && this.#child(link)?.status !== 'stopping') {
      waiting.add(link);
      const wanted: number | undefined = this.#listing.copies.get(link)?.definition.port;
      link = wanted === undefined ? undefined : holders.get(wanted);
    }
    if (link === holder && waiting.has(name)) void this.#terminate(holder);
    throw new Postponed('port', `${name} waits for ${holder} to leave port ${port}.`);
  }

  #onStart(event: ChildEvent): void {
    const career = this.#careers.get(event.id);
    career?.onStart();
    this.#roll.onStart(career);
    this.#narrator.onStart(event);
  }

  #onExit(event: ExitEvent): void {
    const career = this.#roll.careerOf(event.id, event.pid) ?? this.#careers.get(event.id);
    if (career === undefined) return;
    this.#narrator.onExit(event, career);
    career.onExit(event, this.#mayHaveStopped(career, event));
    this.#roll.onExit(career, event);
    if (this.#roll.trial?.next.entry.name !== event.id) this.#giveUpIfDue(career);
  }

  #mayHaveStopped(career: Career, { id, wasReady }: ExitEvent): boolean {
    const isLeaving =
      career === this.#roll.trial?.old || career.end !== undefined || !this.#listing.isKept(id);
    return isLeaving || !wasReady || career.isShared || this.#isClosing;
  }

  #giveUpIfDue(career: Career): void {
    if (career.end !== 'given-up') return;
    this.#narrator.onGiveUp(career.entry);
    void this.#terminate(career.entry.name);
  }

  #settle(wasUndone: boolean): void {
    const { next } = this.#roll.trial!;
    const career = this.#roll.settle(wasUndone);
    this.#careers.set(career.entry.name, career);
    if (!wasUndone) return this.#giveUpIfDue(career);
    career.lastExit = next.lastExit ?? career.lastExit;
    if (!this.#isClosing) this.#narrator.onUndo(career.entry, next);
  }

  #onReport(report: PopulateReport): void {
    const name = this.#roll.trial?.next.entry.name;
    const hasFailed = report.failed.some((failure) => failure.name === name);
    if (name !== undefined && (hasFailed || report.replaced.includes(name))) this.#settle(hasFailed);
    // In a cluster, a report on names that moved may come in the middle of a roll.
    if (this.#roll.trial === undefined) this.#roll.onPassEnd();

    const serving = new Set(this.serving.map(({ entry }) => entry.name));
    for (const each of this.#careers.keys()) {
      if (!serving.has(each) && !this.#listing.copies.has(each)) this.#careers.delete(each);
    }
    for (const each of report.started) {
      const career = this.#careers.get(each);
      if (!career?.holdsUpPass || !serving.has(each)) continue;
      career.holdsUpPass = false;
      this.#narrator.info('slowStart', `${each} is not ready yet`, each);
    }
    if (!this.#isClosing) this.#narrator.onReport(report, (each) => serving.has(each));
  }
}

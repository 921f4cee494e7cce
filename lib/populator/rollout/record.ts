import { type Exit, IGNORED, isFailure } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import type { PopulatorError } from '../../core/errors.js';
import { now } from '../../core/time/clock.js';
import type { PartitionKey } from '../../dynamic/partition-supervisor.js';
import type { Child, Controller } from '../../supervisor/engine/child.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import type { Trial } from '../../supervisor/replacement/trial.js';
import type { Edit, Wish } from './edit.js';
import type { EntryOwner, Slots } from './owner.js';
import type { Label, Resource } from './resources.js';
import type { Wait, WaitList } from './wait-lists.js';

/** A life that lasts this long was no part of a crash loop, however long `minUptime` is. */
const LONG_LIFE_MS = 10_000;
/** A version that has lasted once is in a crash loop only after this many short lives. */
const LIVES_KEPT = 3;

export interface Version {
  readonly entry: unknown;
  /** What it is compared by. Equal versions of a name share one snapshot, so `Object.is` tells them apart. */
  readonly snapshot: unknown;
  readonly key: PartitionKey;
  readonly resources: readonly Resource[];
  /** The partition that its key leads to. An adopted child has none, and stays where it was found. */
  readonly home: Engine | undefined;
}

export type StepKind =
  | 'stop'
  | 'start'
  // A trial of the wanted version; or of the accepted one, where a restart is owed and the wanted one has to wait.
  | 'replace'
  | 'restart'
  // The start of a child that its supervisor has kept stopped; or of an old version that it is waiting to retry.
  | 'revive'
  | 'restore'
  // The start of the accepted version in place of a missing child, where the wanted one has to wait.
  | 'refill'
  // A stop that breaks a cycle of resources.
  | 'evict';

/** What is being done to a name's child, and for which wish and restart. */
export type Step = {
  readonly wish?: Wish;
  readonly restart?: Wish;
  readonly edit: Edit;
  readonly slots: Slots;
} & (
  | {
      readonly kind: Exclude<StepKind, 'replace' | 'restart'>;
      /** Whether the step starts a new entry while the replacements of its list are going on. */
      readonly isEarly: boolean;
      trial?: undefined;
      readonly progress?: undefined;
    }
  | {
      readonly kind: 'replace' | 'restart';
      /** Whether the version stays the same. */
      readonly isRestartOnly: boolean;
      readonly progress: { readonly position: number; readonly total: number };
      trial?: Trial;
    }
);

/** The latest failure of the wanted version. */
export interface Failure {
  readonly error: PopulatorError;
  readonly attempts: number;
  /** When the first of those attempts failed. */
  readonly since: number;
  /** When the next try is due, and whether a pass that comes sooner has to leave it alone. */
  retryAt: number;
  readonly mustWait: boolean;
  /** Set by the pass that asks for the next try. */
  isDue: boolean;
}

/** Entries that are replaced in turn, within `maxUnavailable`. All entries that have no label form one group. */
export interface Group {
  readonly label: Label | undefined;
  size: number;
  /** The members whose wanted version has failed its trial, in the order of their first failures. */
  readonly failed: Set<EntryRecord>;
  /** The members that a rollout has down, or may have left down. `countGroup` removes those that are back. */
  readonly down: Set<EntryRecord>;
  /** The key of the wait list for members that wait to break a resource cycle. */
  readonly cycleTurns: symbol;
}

/** Made on first use, as most children never exit. */
export class History {
  /** The latest exit that nobody asked for. */
  lastExit: Exit | undefined;
  failedStarts = 0;
  /** The lengths of the latest lives that ended by themselves. */
  uptimes: readonly number[] = [];
  /** When a rollout took the child down and left it so. It is unset once a life has lasted since. */
  downSince: number | undefined;
}

/** All that is known of one name. It outlasts the child, the populator, and a restart of the supervisor. */
export class EntryRecord implements Controller {
  /** Its place in a wait list, or in the executor's queue. */
  previous: EntryRecord | undefined;
  next: EntryRecord | undefined;
  list: WaitList<EntryRecord> | undefined;

  readonly name: string;
  owner: EntryOwner;
  group: Group;
  /** What the latest list wants of it, and the restart that it owes, each until that is done. */
  wish: Wish | undefined;
  restart: Wish | undefined;
  step: Step | undefined;
  /** The end of a stop that has outlasted `maxStopWait`. Its step holds up only the name and its resources. */
  overdue: Promise<unknown> | undefined;
  /** Why the latest `decide` gave no step. */
  wait: Wait | undefined;
  failure: Failure | undefined;

  /** The version that runs, or that ran last. Its child tells how to start it again, even once it is gone. */
  accepted: Version | undefined;
  lastChild: Child | undefined;
  hasBeenReady = false;
  /** Set once that version has ended for good. */
  end: { readonly error?: PopulatorError } | undefined;
  history: History | undefined;
  mayStart: Controller['mayStart'];
  /** Hears of a child that has become ready, crashed or ended for good, with no step under way. */
  readonly #onChange: (record: EntryRecord) => void;

  constructor(name: string, owner: EntryOwner, group: Group, onChange: (record: EntryRecord) => void) {
    this.name = name;
    this.owner = owner;
    this.group = group;
    this.#onChange = onChange;
  }

  get child(): Child | undefined {
    return this.lastChild?.state === 'gone' ? undefined : this.lastChild;
  }

  get isUp(): boolean {
    return this.lastChild?.life?.phase === 'running';
  }

  /** The wish that a pass is waiting for. While a restart reports this name, the list's wish is not watched. */
  get watched(): Wish | undefined {
    return this.wish?.isWatched ? this.wish : this.restart?.isWatched ? this.restart : undefined;
  }

  get isLeaving(): boolean {
    return this.wish !== undefined && this.wish.version === undefined;
  }

  /** Whether the accepted version is the wanted one, and its child is where it belongs. */
  get isCurrent(): boolean {
    const wanted = this.wish?.version;
    if (this.accepted === undefined || wanted === undefined) return this.accepted !== undefined;
    return Object.is(wanted.snapshot, this.accepted.snapshot) && this.isAt(wanted.home);
  }

  /** Whether its version is worth going back to, should another fail. */
  get hasFallback(): boolean {
    return this.hasBeenReady && this.end === undefined;
  }

  /** Whether its version has ended, and no pass will start it again. */
  get hasEndedForGood(): boolean {
    return this.end !== undefined && this.owner.settings.rerun === false;
  }

  /** Whether its version keeps crashing just after its start, so that any other version is as good. */
  get isCrashLooping(): boolean {
    const { uptimes = [], downSince } = this.history ?? {};
    if ((downSince ?? this.end) !== undefined || !uptimes.every((ms) => this.#isShort(ms))) return false;
    return this.isUp ? uptimes.length > 1 && this.#isShort(this.lastChild!.life!.uptime) : uptimes.length > 0;
  }

  /** Whether a rollout has left it down. A child that came back only to crash counts as up once it has stayed up. */
  get isLeftDown(): boolean {
    if (this.history?.downSince === undefined || this.end !== undefined) return false;
    return !this.isUp || (this.history.uptimes.length > 0 && this.#isShort(this.lastChild!.life!.uptime));
  }

  /** Whether the child, if there is one, may stay where it is while its key leads to `home`. */
  isAt(home: Engine | undefined): boolean {
    return home === undefined || this.accepted?.home === undefined || (this.child?.parent ?? home) === home;
  }

  /** From now on `child` runs `version`. */
  assign(child: Child | undefined, version: Version | undefined, hasBeenReady: boolean): void {
    this.lastChild = child;
    this.accepted = version;
    this.hasBeenReady = hasBeenReady;
    this.end = undefined;
  }

  /** A rollout has taken the child down. If it was down from an earlier try, its time down counts from that try. */
  noteTakenDown(wasLeftDown: boolean): void {
    const history = (this.history ??= new History());
    // A child that did not last when it was restored before must not count as up as soon as it is ready.
    if (history.downSince === undefined) history.uptimes = [];
    if (!wasLeftDown || history.downSince === undefined) history.downSince = now();
    this.group.down.add(this);
  }

  finish(error?: PopulatorError): void {
    this.end = error === undefined ? {} : { error };
    if (this.owner.settings.rerun === false) this.owner.emit('entryEnd', { name: this.name, ...this.end });
    if (this.step === undefined) this.#onChange(this);
  }

  onReady(child: Child): void {
    if (child !== this.lastChild || child.state !== 'running') return;
    this.hasBeenReady = true;
    this.end = undefined;
    if (this.step === undefined) this.#onChange(this);
  }

  onExit(child: Child, life: Life, exit: Exit): void {
    const isOwnExit = ['running', 'relaunching'].includes(child.state) && child.parent.isOpen;
    if (!isOwnExit && !('error' in exit)) return;
    const history = (this.history ??= new History());
    history.lastExit = exit;
    if (!isOwnExit || child !== this.lastChild) return;
    history.uptimes = [...history.uptimes, life.uptime].slice(-LIVES_KEPT);
    if (!this.#isShort(life.uptime)) history.downSince = undefined;
    if (history.downSince !== undefined) this.group.down.add(this);
    if (this.step === undefined && this.wish !== undefined) this.#onChange(this);
  }

  onEnd(child: Child, exit: Exit): void {
    if (child !== this.lastChild) return;
    if (exit !== IGNORED) (this.history ??= new History()).lastExit = exit;
    this.finish(isFailure(exit) ? child.life!.notAlive() : undefined);
  }

  onLastAttempt(child: Child, error: PopulatorError): boolean {
    if (this.owner.settings.rerun !== false) return false;
    if (child === this.lastChild) this.finish(error);
    return true;
  }

  /** A request to stop the child also ends the trial of a version that runs beside it. */
  onStopRequest(child: Child): void {
    if (child === this.lastChild && child.state !== 'replacing') this.step?.trial?.callOff();
  }

  #isShort(uptime: number): boolean {
    return uptime < Math.min(this.owner.settings.minUptime ?? 0, LONG_LIFE_MS);
  }
}

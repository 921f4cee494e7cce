import { type Exit, IGNORED, isFailure } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import type { PopulatorError } from '../../core/errors.js';
import type { Child, Controller } from '../../supervisor/engine/child.js';
import type { Group } from '../rollout/group.js';
import type { Task } from '../rollout/task.js';
import { type Claim, NO_RESOURCES } from './callbacks.js';
import type { RecordOwner } from './context.js';

/** A life that lasts this long was no part of a crash loop, however long `minUptime` is. */
const LONG_LIFE_MS = 10_000;
/** A version that has lasted once is in a crash loop only after this many short lives. */
const LIVES_KEPT = 3;

/** One version of an entry. */
export interface Version {
  readonly entry: unknown;
  /** What it is compared by. */
  readonly snapshot: unknown;
  readonly resources: readonly Claim[];
  /** False for a child that was adopted, and so stays in the partition where it was found. */
  readonly isRouted: boolean;
}

/** The latest failure to put a version in place. */
export interface Failure {
  readonly snapshot: unknown;
  readonly error: PopulatorError;
  readonly attempts: number;
  /** When the next try is due, by the monotonic clock. */
  readonly retryAt: number;
  /** Whether a pass that comes sooner has to leave it alone. */
  readonly mustWait: boolean;
}

/** What keeps an entry's change waiting: its group's failure, `maxUnavailable`, a resource or `blockedBy`. `name` is to blame. */
export interface Obstacle {
  readonly kind: 'group' | 'maxUnavailable' | 'resource' | 'blockedBy';
  readonly name: string;
}

/** Made on first use, as most children never exit. */
class History {
  /** The latest exit that nobody asked for. */
  lastExit: Exit | undefined;
  failedStarts = 0;
  /** How long its latest lives lasted, of those that ended by themselves. */
  uptimes: readonly number[] = [];
  /** Whether it was put back after a failed replacement, and has not lasted since. */
  wasRestored = false;
}

/** All that is known of one name. It outlasts the child, the populator, and a restart of the supervisor. */
export class EntryRecord implements Controller {
  readonly name: string;
  /** The populator that was last in charge of it. */
  owner: RecordOwner;
  group: Group;
  /** The version that runs, or that ran last. */
  version: Version | undefined;
  /** The child of that version. Once it is gone, it still tells how to start the version again. */
  lastChild: Child | undefined;
  /** Whether that version was ever ready. */
  hasBeenReady = false;
  /** What is wanted of it, oldest first. Only the first may be under way. */
  tasks: Task[] | undefined;
  failure: Failure | undefined;
  obstacle: Obstacle | 'pause' | undefined;
  /** Set once the version has ended for good. */
  end: { readonly error?: PopulatorError } | undefined;
  history: History | undefined;
  mayStart: Controller['mayStart'];

  constructor(name: string, owner: RecordOwner, group: Group) {
    this.name = name;
    this.owner = owner;
    this.group = group;
  }

  get child(): Child | undefined {
    return this.lastChild?.state === 'gone' ? undefined : this.lastChild;
  }

  get isUp(): boolean {
    return this.lastChild?.life?.phase === 'running';
  }

  /** Whether the latest list has dropped it. */
  get isLeaving(): boolean {
    return this.tasks?.at(-1)!.goal === 'stop';
  }

  /** Whether its version is worth going back to, should another fail. */
  get hasFallback(): boolean {
    return this.hasBeenReady && this.end === undefined;
  }

  /** Whether the child is missing, and its last version could be started in its place. */
  get canRefill(): boolean {
    if (this.child !== undefined || !this.hasFallback) return false;
    return this.owner.table.resources.rivalFor(this, this.version!.resources) === undefined;
  }

  /** Whether its version keeps crashing just after its start, so that any other is as good. */
  get isCrashLooping(): boolean {
    const { uptimes = [], wasRestored } = this.history ?? {};
    if (wasRestored || this.end !== undefined || !uptimes.every((ms) => this.#isShort(ms))) return false;
    return this.isUp ? uptimes.length > 1 && this.#isShort(this.lastChild!.life!.uptime) : uptimes.length > 0;
  }

  /** Whether it is still down from a failed replacement. One that has crashed since then must first last. */
  get isLeftDown(): boolean {
    if (!this.history?.wasRestored || this.end !== undefined) return false;
    return !this.isUp || (this.history.uptimes.length > 0 && this.#isShort(this.lastChild!.life!.uptime));
  }

  /** From now on `child` runs `version`. */
  assign(child: Child | undefined, version: Version | undefined, hasBeenReady: boolean): void {
    this.lastChild = child;
    this.version = version;
    this.hasBeenReady = hasBeenReady;
    this.end = undefined;
  }

  fail(failure: Failure, isReplacement: boolean): void {
    this.failure = failure;
    if (isReplacement) this.group.failed.add(this);
    else (this.history ??= new History()).failedStarts++;
  }

  clearFailure(): void {
    this.failure = undefined;
    this.group.failed.delete(this);
  }

  /** A replacement took it down, and failed. */
  noteRestored(): void {
    const history = (this.history ??= new History());
    // One that did not last when it was put back before must not seem to be back now, or ever more would go down.
    if (!history.wasRestored) history.uptimes = [];
    history.wasRestored = true;
    this.group.restored.add(this);
  }

  finish(error?: PopulatorError): void {
    const end = (this.end = error === undefined ? {} : { error });
    const { table, rerun, listener } = this.owner;
    const hadResources = table.resources.heldBy(this).length > 0;
    table.resources.hold(this, NO_RESOURCES);
    if (rerun) return;
    this.owner.emit('entryEnd', { name: this.name, ...end });
    if (hadResources) listener?.onUnblocked();
  }

  onReady(child: Child): void {
    if (child !== this.lastChild || child.state !== 'running') return;
    this.hasBeenReady = true;
    this.end = undefined;
    if (this.group.restored.has(this) && this.tasks === undefined) this.owner.listener?.onUnblocked();
  }

  onExit(child: Child, life: Life, exit: Exit): void {
    const isOwnExit = ['running', 'relaunching'].includes(child.state) && child.parent.isOpen;
    if (!isOwnExit && !('error' in exit)) return;
    const history = (this.history ??= new History());
    history.lastExit = exit;
    if (!isOwnExit || child !== this.lastChild) return;
    history.uptimes = [...history.uptimes, life.uptime].slice(-LIVES_KEPT);
    history.wasRestored &&= this.#isShort(life.uptime);
    if (history.wasRestored) this.group.restored.add(this);
  }

  onEnd(child: Child, exit: Exit): void {
    if (child !== this.lastChild) return;
    if (exit !== IGNORED) (this.history ??= new History()).lastExit = exit;
    this.finish(isFailure(exit) ? child.life!.notAlive() : undefined);
  }

  onLastAttempt(child: Child, error: PopulatorError): boolean {
    if (this.owner.rerun) return false;
    if (child === this.lastChild) this.finish(error);
    return true;
  }

  /** A version that is on trial beside the child must not outlive such a request. */
  onStopRequest(child: Child): void {
    if (child === this.lastChild && child.state !== 'replacing') this.tasks?.[0]!.trial?.callOff();
  }

  #isShort(uptime: number): boolean {
    return uptime < Math.min(this.owner.minUptime, LONG_LIFE_MS);
  }
}

import { setImmediate } from 'node:timers';
import { List } from '../../core/list.js';
import { Deferred, soon } from '../../core/promises.js';
import { Timer } from '../../core/time/clock.js';
import { paced, type Pausable, STRIDE } from '../../core/time/pacing.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import { type Action, actionFor } from '../reconcile/action.js';
import type { PassContext } from '../reconcile/context.js';
import type { Desired } from '../reconcile/desired.js';
import type { Change, Plan } from '../reconcile/plan.js';
import type { EntryRecord } from '../reconcile/record.js';
import type { Group } from './group.js';
import { reportOf } from './report.js';
import { attach } from './takeover.js';
import type { Lane, Outcome, Task } from './task.js';

export interface ExecutionOptions {
  /** After it aborts, nothing more begins. */
  readonly signal?: AbortSignal;
  /** False leaves what an earlier pass is still doing to that pass, where true waits to report its result. */
  readonly isAwaited?: boolean;
  /** Whether a restart gives an entry its listed version, where that is still waiting. */
  readonly takesLatest?: boolean;
  /** Called once only long waits are left, during which a newer list may take over. */
  readonly onYield?: () => void;
}

/** The replacements of one pass in one group, and the new entries that follow them. */
class GroupWork {
  total = 0;
  begun = 0;
  readonly open = new Set<Task>();
  readonly starts: Task[] = [];
}

/** Carries out one plan: stops, then replacements, then starts. An entry that fails is noted, and the others go on. */
export class PlanExecutor implements Lane {
  readonly context: PassContext;
  readonly list: Desired;
  readonly takesLatest: boolean;
  readonly queue = new List<Task>();
  isWoken = false;
  /** For each group in which a restart has failed, the member that it failed for. */
  readonly failedRestarts = new Map<Group, EntryRecord>();
  isPaused = false;
  readonly #options: ExecutionOptions;
  readonly #tasks: Task[] = [];
  readonly #groups = new Map<Group, GroupWork>();
  /** The names that an earlier pass has in hand. */
  readonly #leftToOthers: string[] = [];
  readonly #counts: Record<Task['state'], number> = {
    held: 0,
    queued: 0,
    parked: 0,
    running: 0,
    lingering: 0,
    over: 0,
  };
  #changed: Deferred<void> | undefined;

  constructor(context: PassContext, list: Desired, options: ExecutionOptions) {
    this.context = context;
    this.list = list;
    this.takesLatest = options.takesLatest ?? false;
    this.#options = options;
  }

  get mayGoOn(): boolean {
    return this.context.pool.supervisor.isOpen && !this.#options.signal?.aborted;
  }

  get isFull(): boolean {
    return this.#counts.running >= (this.context.settings.concurrency ?? 64);
  }

  async run(plan: Plan): Promise<PopulateReport> {
    const { supervisor } = this.context.pool;
    const { signal } = this.#options;
    const cancel = (): void => soon(() => this.#cancelAll());
    const unhook = supervisor.onExit(cancel);
    signal?.addEventListener('abort', cancel);
    try {
      await this.#runPhases(plan);
    } finally {
      // None is left, unless a callback of the user's has thrown on the way.
      if (this.#counts.held > 0) this.#cancelAll();
      unhook();
      signal?.removeEventListener('abort', cancel);
    }
    signal?.throwIfAborted();
    if (!supervisor.isOpen) throw supervisor.notAlive();
    return reportOf(this.#tasks, plan.unchanged, this.#leftToOthers);
  }

  /** No more replacements begin. */
  pause(): void {
    this.isPaused = true;
    if (this.#groups.size === 0) return;
    // From the last, so that the end of one lets no other begin.
    for (const task of this.#tasks.toReversed()) {
      if (task.change.action === 'replace' || task.state !== 'queued')
        this.context.table.scheduler.pause(task);
    }
  }

  actionFor({ record, goal }: Task): Action {
    const { name } = record;
    const { permits } = this.context.settings;
    const isRevoked = permits !== undefined && goal !== 'stop' && permits.guardOf(name) === undefined;
    return isRevoked ? 'skip' : actionFor(record, name, goal, this.context, this.list);
  }

  /** Counts a replacement as begun, and returns which of its group's it is. */
  countBegun(group: Group): number {
    const work = this.#workOf(group);
    work.total = Math.max(work.total, ++work.begun);
    return work.begun;
  }

  totalOf(group: Group): number {
    return this.#workOf(group).total;
  }

  move(task: Task, state: Task['state']): void {
    this.#counts[task.state]--;
    this.#counts[(task.state = state)]++;
    if (this.#counts.queued + this.#counts.running === 0) this.#changed?.resolve();
  }

  settle(task: Task, outcome: Outcome, state: 'lingering' | 'over'): void {
    task.outcome = outcome;
    this.move(task, state);
    const work = this.#groups.get(task.group);
    if (work?.open.delete(task) && work.open.size === 0) this.#submit(work.starts.splice(0));
  }

  async #runPhases(plan: Plan): Promise<void> {
    const [stops, tasks] = await this.#takeOver(plan);
    await paced(this.#submitAll(stops));
    await this.#until(() => this.#counts.queued + this.#counts.running === 0);

    const replacements = tasks.filter(({ change }) => change.action === 'replace');
    for (const task of replacements) {
      const work = this.#workOf(task.group);
      work.total++;
      if (task.record.tasks?.[0] === task) work.open.add(task);
    }
    // Children that are down cost nothing to replace, and the rest of a group wait for a member that has failed.
    const rankOf = ({ record }: Task): number => (!record.isUp ? 0 : record.failure ? 1 : 2);
    await paced(
      this.#submitAll(tasks.filter(({ change }) => change.action === 'wait' || change.action === 'none')),
    );
    await paced(this.#submitAll(replacements.sort((a, b) => rankOf(a) - rankOf(b))));
    const isRolling = replacements.length > 0 && !(await this.#isIdleWithinTurn());
    if (isRolling) this.#options.onYield?.();

    const timer = new Timer(isRolling ? (this.context.settings.maxStopWait ?? Infinity) : Infinity, () => {
      for (const { starts } of this.#groups.values()) this.#submit(starts.splice(0));
    });
    await paced(this.#submitAll(tasks.filter(({ change }) => change.action === 'revive')));
    await paced(this.#submitAll(tasks.filter((task) => task.state === 'held' && !this.#holdBack(task))));
    await this.#until(() => this.#counts.queued + this.#counts.running === 0);
    const isOver = (): boolean => this.#counts.lingering + this.#counts.over === this.#tasks.length;
    if (!isOver()) this.#options.onYield?.();
    await this.#until(isOver);
    timer.cancel();
  }

  /** A new entry follows the replacements of its group, as it may need what they give up. A refill does not. */
  #holdBack(task: Task): boolean {
    const work = this.#groups.get(task.group);
    if (task.change.action !== 'start' || task.record.hasBeenReady || !work?.open.size) return false;
    work.starts.push(task);
    return true;
  }

  /** The end of one task of an older list must not let another begin, which is about to be called off too. */
  async #takeOver({ stops, changes }: Plan): Promise<[stops: Task[], others: Task[]]> {
    const release = this.context.table.scheduler.hold();
    try {
      return [await paced(this.#attachAll(stops)), await paced(this.#attachAll(changes))];
    } finally {
      release();
    }
  }

  *#attachAll(changes: readonly Change[]): Pausable<Task[]> {
    const from = this.#tasks.length;
    for (const [index, change] of changes.entries()) {
      const task = attach(this, change, this.#options.isAwaited ?? true);
      if (task === undefined) {
        this.#leftToOthers.push(change.name);
      } else {
        this.#tasks.push(task);
        this.#counts.held++;
      }
      if (index % STRIDE === STRIDE - 1) yield;
    }
    return this.#tasks.slice(from);
  }

  *#submitAll(tasks: readonly Task[]): Pausable<void> {
    for (let from = 0; from < tasks.length; from += STRIDE) {
      if (from > 0) yield;
      this.#submit(tasks.slice(from, from + STRIDE));
    }
  }

  #submit(tasks: readonly Task[]): void {
    for (const task of tasks) this.context.table.scheduler.submit(task);
  }

  #cancelAll(): void {
    for (const task of this.#tasks.toReversed()) this.context.table.scheduler.cancel(task, 'skipped');
  }

  async #until(isDone: () => boolean): Promise<void> {
    while (!isDone()) await (this.#changed = new Deferred()).promise;
  }

  /** Replacements that need no waiting keep their place in the order, before the starts. */
  #isIdleWithinTurn(): Promise<boolean> {
    const isIdle = (): boolean => this.#counts.queued + this.#counts.running === 0;
    if (isIdle()) return Promise.resolve(true);
    return new Promise((resolve) => {
      setImmediate(() => resolve(isIdle()));
      void (this.#changed = new Deferred()).promise.then(() => isIdle() && resolve(true));
    });
  }

  #workOf(group: Group): GroupWork {
    let work = this.#groups.get(group);
    if (work === undefined) this.#groups.set(group, (work = new GroupWork()));
    return work;
  }
}

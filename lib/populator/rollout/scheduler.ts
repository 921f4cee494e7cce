import { nextSlice, sliceIsSpent } from '../../core/time/time-slice.js';
import type { Action } from '../reconcile/action.js';
import type { EntryRecord, Obstacle } from '../reconcile/record.js';
import { Group } from './group.js';
import { perform } from './steps.js';
import type { Lane, Outcome, Task } from './task.js';
import { makeWay, refillThen } from './versions.js';

/** A pass's first steps do not yield, so that a few replacements begin together, and two children can swap ports. */
const STEPS_IN_A_ROW = 32;

/** Decides when each task of a supervisor may act, whichever pass it belongs to. */
export class Scheduler {
  /** The lanes whose first task may be able to go. */
  readonly #woken: Lane[] = [];
  #isAdvancing = false;
  #holds = 0;
  /** Since the latest pass has brought its tasks. */
  #steps = 0;
  /** The tasks that are parked for each record's resources, or for the end of its step. */
  readonly #waiters = new Map<EntryRecord, Set<Task>>();
  /** The records whose children are being stopped to break a ring. */
  readonly #makingWay = new Set<EntryRecord>();

  /** Lets a task that was held or parked wait for its turn. */
  submit(task: Task): void {
    if (task.state !== 'held' && task.state !== 'parked') return;
    if (task.record.tasks![0] === task) this.#enqueue(task, task.pass);
    else task.pass.move(task, 'parked');
  }

  /** Lets no task begin until the function that it returns is called. */
  hold(): () => void {
    this.#holds++;
    this.#steps = 0;
    return () => {
      this.#holds--;
      if (!this.#isAdvancing) this.#advanceAll();
    };
  }

  /** Ends a task, unless it has begun. */
  cancel(task: Task, outcome: Outcome): void {
    if (task.isWaiting) this.#finish(task, outcome);
  }

  /** Ends a task, unless it has begun, as its populator has become stationary. */
  pause(task: Task): void {
    if (task.isWaiting) this.#deferForPause(task);
  }

  #enqueue(task: Task, lane: Lane): void {
    this.#unlink(task);
    // The rest of a group wait for a member that has failed, so that one goes first.
    const isFirst = lane instanceof Group && lane.failed.has(task.record) && !lane.blockerOf(task.record);
    lane.queue.insertAfter(isFirst ? undefined : lane.queue.last, task);
    task.lane = lane;
    task.pass.move(task, 'queued');
    this.#wake(lane);
  }

  #unlink(task: Task): void {
    const { lane, rival } = task;
    task.lane = task.rival = undefined;
    if (rival !== undefined) this.#waiters.get(rival)?.delete(task);
    if (lane?.queue.delete(task)) this.#note(lane);
  }

  // A flag on the lane, as a Set that is added to and deleted from for each task keeps rebuilding itself.
  #note(lane: Lane): void {
    if (lane.isWoken || lane.queue.first === undefined) return;
    lane.isWoken = true;
    this.#woken.push(lane);
  }

  #wake(lane: Lane): void {
    this.#note(lane);
    if (!this.#isAdvancing) this.#advanceAll();
  }

  readonly #advanceAll = (): void => {
    this.#isAdvancing = true;
    while (this.#woken.length > 0 && this.#holds === 0) {
      const lane = this.#woken[0]!;
      while (this.#advance(lane))
        if (++this.#steps > STEPS_IN_A_ROW && sliceIsSpent()) return nextSlice(this.#advanceAll);
      lane.isWoken = false;
      this.#woken.shift();
    }
    this.#isAdvancing = false;
  };

  /** Deals with the first task of a lane, and returns whether it could. */
  #advance(lane: Lane): boolean {
    const task = lane.queue.first;
    if (task === undefined) return false;
    const { pass, record } = task;
    if (!pass.mayGoOn) {
      this.#finish(task, 'skipped');
      return true;
    }
    // Only once its child is gone can it go back to its old version, should it have to.
    if (this.#makingWay.has(record)) {
      this.#unlink(task);
      pass.move(task, 'parked');
      return true;
    }
    const verdict = lane instanceof Group && record.isUp ? lane.admits(task) : 'now';
    if (verdict === 'later' || (pass.isFull && lane === pass)) return false;
    if (verdict !== 'now') this.#defer(task, verdict);
    else if (pass.isFull) this.#enqueue(task, pass);
    else this.#decide(task, lane instanceof Group);
    return true;
  }

  #decide(task: Task, isAdmitted: boolean): void {
    const { record, pass, change } = task;
    let action: Action;
    try {
      action = pass.actionFor(task);
    } catch (error) {
      return this.#finish(task, task.fail(error));
    }
    if (
      change.blocker !== undefined &&
      record.version === undefined &&
      (action === 'start' || action === 'replace')
    )
      return this.#defer(task, { kind: 'blockedBy', name: change.blocker });
    const earlier = predecessorOf(task);
    if (earlier !== undefined) return this.#park(task, earlier);
    // It starts the version that runs, which has its resources. What the listed one waits for still holds.
    const keepsVersion = task.isPlainRestart && record.hasFallback;
    if (!keepsVersion) record.obstacle = undefined;
    if (action === 'replace') {
      if (pass.isPaused) return this.#deferForPause(task);
      if (record.isUp && !isAdmitted) return this.#enqueue(task, record.group);
      // A child that is down may always be replaced. But one that is missing is best served by what is known to work.
      const blocker = record.canRefill ? record.group.blockerOf(record) : undefined;
      if (blocker !== undefined) return this.#defer(task, { kind: 'group', name: blocker.name });
    }
    const takesResources = action === 'start' || action === 'replace' || action === 'revive';
    const rival = takesResources
      ? pass.context.table.resources.rivalFor(record, (keepsVersion ? record.version! : change).resources)
      : undefined;
    if (rival === undefined) this.#run(task, () => perform(task, action), action === 'replace');
    else if (rival.tasks === undefined) this.#defer(task, { kind: 'resource', name: rival.name });
    else this.#park(task, rival);
  }

  #defer(task: Task, obstacle: Obstacle): void {
    if (task.goal !== 'restart' || !task.change.wasAsListed) task.record.obstacle = obstacle;
    this.#run(task, () => refillThen(task, 'deferred'), false);
  }

  #deferForPause(task: Task): void {
    if (task.goal !== 'stop' && !task.change.wasAsListed) task.record.obstacle = 'pause';
    this.#finish(task, 'deferred');
  }

  #park(task: Task, rival: EntryRecord): void {
    this.#unlink(task);
    const isRing = waitsFor(rival, task.record);
    task.rival = rival;
    this.#waiters.set(rival, (this.#waiters.get(rival) ?? new Set<Task>()).add(task));
    task.pass.move(task, 'parked');
    this.#wake(task.record.group);
    // Entries that trade resources wait for each other in a ring, until one of them is stopped.
    if (isRing && !this.#makingWay.has(rival)) void this.#makeWay(rival);
  }

  async #makeWay(record: EntryRecord): Promise<void> {
    this.#makingWay.add(record);
    await makeWay(record);
    this.#makingWay.delete(record);
    this.#resumeWaitersOf(record);
    const task = record.tasks?.[0];
    if (task?.state === 'parked' && task.rival === undefined) this.submit(task);
  }

  #resumeWaitersOf(record: EntryRecord): void {
    const waiters = this.#waiters.get(record);
    this.#waiters.delete(record);
    for (const waiter of waiters ?? []) this.submit(waiter);
  }

  #run(task: Task, step: () => Outcome | Promise<Outcome>, isReplacement: boolean): void {
    const { record, pass } = task;
    const { group } = record;
    this.#unlink(task);
    pass.move(task, 'running');
    if (isReplacement) group.replacing.add(record);
    const end = (outcome: Outcome): void => {
      group.replacing.delete(record);
      this.#note(group);
      if (task.lingering === undefined) return this.#finish(task, outcome);
      pass.settle(task, outcome, 'lingering');
      this.#wake(pass);
      void task.lingering.then(() => this.#finish(task, outcome));
    };
    const result = step();
    if (typeof result === 'string') end(result);
    else result.then(end, (error) => end(task.fail(error)));
  }

  #finish(task: Task, outcome: Outcome): void {
    const { record, pass } = task;
    this.#unlink(task);
    const rest = record.tasks!.length === 1 ? undefined : record.tasks!.filter((other) => other !== task);
    record.tasks = rest;
    if (rest === undefined && (record.version ?? record.failure ?? record.obstacle) === undefined)
      pass.context.table.drop(record);
    pass.settle(task, outcome, 'over');
    this.#note(record.group);
    if (rest?.[0]!.state === 'parked' && rest[0].rival === undefined) this.submit(rest[0]);
    this.#resumeWaitersOf(record);
    this.#wake(pass);
  }
}

/** A record whose step has to end before this stop begins. The last to begin is most often the last to end. */
function predecessorOf({ change, pass, record }: Task): EntryRecord | undefined {
  const { records } = pass.context.table;
  const name = change.stopsAfter?.findLast((each) => {
    const other = records.get(each);
    return other?.tasks !== undefined && !waitsFor(other, record);
  });
  return name === undefined ? undefined : records.get(name);
}

/** Whether `from` waits for a resource of `to`, perhaps through others. */
function waitsFor(from: EntryRecord, to: EntryRecord): boolean {
  const chain = new Set([from]);
  for (const { tasks } of chain) if (tasks?.[0]!.rival !== undefined) chain.add(tasks[0].rival);
  return chain.has(to);
}

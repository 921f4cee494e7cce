import { executionAsyncResource } from 'node:async_hooks';
import type { Life, Owner } from '../../core/child/life.js';
import type { CallOptions, Pid } from '../../core/child/pid.js';
import { knownCaller } from '../../core/messaging/caller.js';
import { hasPriority } from '../../core/messaging/priority.js';
import { Deferred } from '../../core/promises.js';
import { nextSlice, sliceIsSpentRoughly } from '../../core/time/time-slice.js';
import { checkValue, countFrom } from '../../core/validation/rules.js';
import { Engine } from '../../supervisor/engine/engine.js';
import type { Settings } from '../../supervisor/supervisor-options.js';
import { DeadlockWatch } from './deadlock-watch.js';
import type { QueueSettings, SchedulingOptions } from './job-options.js';
import { JobQueue } from './job-queue.js';
import { QueueWaiters } from './queue-waiters.js';
import { type QueuedJob, Timing } from './queued-job.js';

export interface JobSettings extends Settings, QueueSettings {}

const aCount = countFrom(1);
/** On Bun, `executionAsyncResource` does nothing but print a warning. */
const resourceInHand = process.versions.bun === undefined ? executionAsyncResource : () => undefined;

/** A supervisor with a queue of work for its children: a Pool or a TaskSupervisor. */
export abstract class JobEngine<Job extends QueuedJob> extends Engine {
  declare readonly settings: JobSettings;
  readonly jobs: JobQueue<Job> = new JobQueue(this);
  #isDispatching = false;
  /** Set while a stop waits for the queue to empty. */
  #drained: Deferred<void> | undefined;
  #waiters: QueueWaiters | undefined;
  #deadlockWatch: DeadlockWatch | undefined;

  constructor(owner: Owner, settings: JobSettings, PidClass: new (life: Life) => Pid) {
    super(owner, settings, PidClass);
    this.onExit(() => this.dropWaiting());
  }

  /** How many jobs are being worked on, even if their caller has given up. */
  abstract get busy(): number;
  /** The caller of a job has given up. Its rejection waits for the result, if there is one. */
  abstract interrupt(job: Job): Promise<unknown> | undefined;
  /** How many more jobs could begin now. */
  abstract get room(): number;
  protected abstract begin(job: Job): void;
  /** The running job that a life, or an async resource, is at work on. */
  protected abstract jobOf(source: unknown): Job | undefined;

  override get queue(): JobQueue<Job> {
    return this.jobs;
  }

  get isIdle(): boolean {
    return this.jobs.size === 0 && this.busy === 0;
  }

  /** Whether jobs still begin. */
  get isWorking(): boolean {
    return this.isOpen || this.isDraining;
  }

  /** Queues a job, and resolves to its result. May throw as well as reject. */
  submit(job: Job, options?: SchedulingOptions & Pick<CallOptions, 'signal'>): Promise<unknown> {
    this.#admit(job, options);
    const result = this.jobs.pushCall(job, options?.signal);
    this.onQueued(job);
    const parent = job.isTaken ? undefined : this.jobOf(knownCaller() ?? resourceInHand());
    if (parent !== undefined) (this.#deadlockWatch ??= new DeadlockWatch(this)).add(job, parent);
    return result;
  }

  /** Queues a job that nobody waits for. Returns false if no more are taken, and throws if the queue is full. */
  submitUnawaited(job: Job, options?: SchedulingOptions): boolean {
    if (!this.isOpen) return (this.jobs.refused++, false);
    this.#admit(job, options);
    this.jobs.push(job);
    this.onQueued(job);
    return true;
  }

  /** Makes sure that a job which waits does not begin by itself. Returns false if it is too late for that. */
  withdraw(job: Job): boolean;
  withdraw(): boolean {
    return true;
  }

  onIdle(): Promise<void> {
    return (this.#waiters ??= new QueueWaiters(this)).onIdle();
  }

  onRoom(count: number): Promise<void> {
    checkValue('onRoom', 'the count', count, aCount);
    return (this.#waiters ??= new QueueWaiters(this)).onRoom(count);
  }

  /** A job has begun or ended, or a child has become free. */
  onProgress(): void {
    if (this.jobs.size === 0) this.#stopDraining();
    this.#waiters?.check();
    if (this.#deadlockWatch === undefined || this.jobs.queued > 0) return;
    this.#deadlockWatch.cancel();
    this.#deadlockWatch = undefined;
  }

  protected get isDraining(): boolean {
    return this.#drained !== undefined;
  }

  /** Whether the jobs that wait can still be done while the supervisor stops. */
  protected abstract get canWork(): boolean;

  /** How many more jobs would begin without waiting for another to end. */
  protected get capacity(): number {
    return this.room;
  }

  protected endDrain(): void {
    this.#stopDraining();
    this.dropWaiting();
  }

  protected onQueued(job: Job): void {
    this.dispatch();
    this.jobs.startClock(job);
  }

  /** Begins the jobs that there is room for, in order. A job that ends at once comes back here, hence the loop. */
  protected dispatch(): void {
    if (this.#isDispatching) return;
    this.#isDispatching = true;
    while (this.jobs.queued > 0 && this.room > 0 && this.isWorking) {
      if (sliceIsSpentRoughly()) return nextSlice(this.#resume);
      const job = this.jobs.takeNext();
      // eslint-disable-next-line @typescript-eslint/unbound-method -- `this` is passed beside it
      job?.runInAsyncScope(this.begin, this, job);
    }
    this.#isDispatching = false;
    if (this.jobs.queued > 0 && this.isWorking) this.onBacklog?.();
    this.onProgress();
  }

  /** Jobs wait, and there is no room for them. */
  protected onBacklog?(): void;

  protected override finishWork(): Promise<void> | undefined {
    if (!this.drains || !this.canWork) this.dropWaiting();
    const hasWork = this.drains && this.jobs.size > 0 && (this.canWork || this.busy > 0);
    return hasWork ? (this.#drained = new Deferred()).promise : undefined;
  }

  protected override onKill(): void {
    this.endDrain();
    super.onKill();
  }

  protected dropWaiting(): void {
    const dropped = this.jobs.refuseAll((job) => job.isTaken);
    if (dropped > 0) this.reportDropped(dropped);
  }

  /** Throws if the job cannot be queued, and else gives it its priority and its time limits. */
  #admit(job: Job, options: SchedulingOptions | undefined): void {
    const { jobs, settings } = this;
    const isFirst = hasPriority(this);
    const isFull = jobs.queued >= settings.maxQueue && jobs.queued - this.capacity >= settings.maxQueue;
    if (!this.isOpen || (isFull && !isFirst)) {
      jobs.refused++;
      throw this.isOpen ? jobs.full() : this.notAlive();
    }
    job.priority = isFirst ? Infinity : (options?.priority ?? 0);
    const queueTimeout = options?.queueTimeout ?? settings.queueTimeout;
    const runTimeout = options?.runTimeout ?? settings.runTimeout;
    if (queueTimeout === Infinity && runTimeout === Infinity && jobs.observers.size === 0) return;
    job.timing = new Timing(job.deadline, queueTimeout, runTimeout);
    job.deadline = job.timing.deadlineWhile(false);
  }

  #stopDraining(): void {
    this.#drained?.resolve();
    this.#drained = undefined;
  }

  readonly #resume = (): void => {
    this.#isDispatching = false;
    this.dispatch();
  };
}

import type { Life, Owner } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import { PopulatorError } from '../../core/errors.js';
import type { Envelope } from '../../core/messaging/envelope.js';
import { hasPriority } from '../../core/messaging/priority.js';
import { Deferred } from '../../core/promises.js';
import { nextSlice, sliceIsSpentRoughly } from '../../core/time/time-slice.js';
import { Engine } from '../../supervisor/engine/engine.js';
import type { Settings } from '../../supervisor/supervisor-options.js';
import { show } from '../../text/describe.js';
import { JobQueue } from './job-queue.js';

export const DEFAULT_MAX_QUEUE = 100_000;

export interface JobSettings extends Settings {
  readonly maxQueue: number;
}

/** A supervisor with a queue of work for its children: a Pool or a TaskSupervisor. */
export abstract class JobEngine<Job extends Envelope> extends Engine {
  declare readonly settings: JobSettings;
  readonly jobs: JobQueue<Job> = new JobQueue(this);
  #isDispatching = false;
  /** Set while a stop waits for the queue to empty. */
  #drained: Deferred<void> | undefined;

  constructor(owner: Owner, settings: JobSettings, PidClass: new (life: Life) => Pid) {
    super(owner, settings, PidClass);
    this.onExit(() => this.dropWaiting());
  }

  /** How many jobs are being worked on, those whose caller has given up too. */
  abstract get busy(): number;
  /** The caller of a job has given up. Its rejection waits for the result, if there is one. */
  abstract interrupt(job: Job): Promise<unknown> | undefined;
  /** How many more jobs could begin now. */
  protected abstract get room(): number;
  protected abstract begin(job: Job): void;

  override get queue(): JobQueue<Job> {
    return this.jobs;
  }

  override timedOut(ms: number): PopulatorError {
    const { id } = this.owner;
    return new PopulatorError('TIMEOUT', `Work for ${show(id)} was not done within ${ms} ms.`, { id });
  }

  /** Queues a job, and resolves to its result. May throw as well as reject. */
  submit(job: Job, signal: AbortSignal | undefined): Promise<unknown> {
    const isFirst = hasPriority(this) && this.isOpen;
    if (!isFirst) this.checkRoom();
    const result = this.jobs.pushCall(job, signal);
    if (isFirst) this.jobs.putFirst(job);
    this.dispatch();
    this.jobs.startClock(job);
    return result;
  }

  onNoJobs(): void {
    this.#drained?.resolve();
    this.#drained = undefined;
  }

  protected get isDraining(): boolean {
    return this.#drained !== undefined;
  }

  /** Whether jobs can still be done while it stops, when no child is added any more. */
  protected get canWork(): boolean {
    return true;
  }

  protected endDrain(): void {
    this.onNoJobs();
    this.dropWaiting();
  }

  protected checkRoom(): void {
    if (!this.isOpen) throw this.notAlive();
    if (this.jobs.queued - this.room >= this.settings.maxQueue) throw this.jobs.full();
  }

  /** Begins the jobs that there is room for, in order. A job that ends at once comes back here, hence the loop. */
  protected dispatch(): void {
    if (this.#isDispatching) return;
    this.#isDispatching = true;
    while (this.jobs.queued > 0 && this.room > 0 && (this.isOpen || this.isDraining)) {
      if (sliceIsSpentRoughly()) return nextSlice(this.#resume);
      const job = this.jobs.firstWaiting!;
      this.jobs.markTaken(job);
      // eslint-disable-next-line @typescript-eslint/unbound-method -- `this` is passed beside it
      job.runInAsyncScope(this.begin, this, job);
    }
    this.#isDispatching = false;
    if (this.jobs.queued > 0 && (this.isOpen || this.isDraining)) this.onBacklog?.();
  }

  /** Jobs wait, and there is no room for them. */
  protected onBacklog?(): void;

  protected override finishWork(): Promise<void> | undefined {
    if (this.drains && this.jobs.size > 0 && this.canWork) return (this.#drained = new Deferred()).promise;
    this.dropWaiting();
    return undefined;
  }

  protected override onKill(): void {
    this.endDrain();
    super.onKill();
  }

  protected dropWaiting(): void {
    const dropped = this.jobs.refuseAll((job) => job.isTaken);
    if (dropped > 0) this.reportDropped(dropped);
  }

  readonly #resume = (): void => {
    this.#isDispatching = false;
    this.dispatch();
  };
}

import { show } from '../../text/describe.js';
import { PopulatorError } from '../../core/errors.js';
import type { Envelope } from '../../core/messaging/envelope.js';
import { MessageQueue } from '../../core/messaging/message-queue.js';
import { now } from '../../core/time/clock.js';
import type { JobEngine } from './job-engine.js';
import type { QueuedJob } from './queued-job.js';

/** `refused` was never queued. `failed` is any other end without a result or a `TIMEOUT`, such as an abort. */
export type JobOutcome = 'ok' | 'failed' | 'timeout' | 'refused';

/** Hears, in milliseconds, of the jobs that are queued while it is among a queue's `observers`. */
export interface JobObserver {
  /** A job has begun. */
  onWait(ms: number): void;
  /** A job that had begun has its outcome. */
  onRun(ms: number): void;
}

const PHRASES = {
  timeout: 'was not done within',
  queueTimeout: 'did not begin within its queueTimeout of',
  runTimeout: 'was not done within its runTimeout of',
};

/**
 * The jobs that are not settled. First come those that run, which are marked as taken. Then come those that wait,
 * by priority and then in order.
 */
export class JobQueue<Job extends QueuedJob> extends MessageQueue {
  declare protected readonly life: JobEngine<Job>;
  /** How many wait. */
  queued = 0;
  /** How many were never queued. */
  refused = 0;
  readonly observers = new Set<JobObserver>();
  firstWaiting: Job | undefined;
  /** For each priority, lowest first, the last job that waits with it. */
  readonly #lasts: Job[] = [];
  #pushed = 0;
  #answered = 0;
  #timedOut = 0;

  /** How many jobs have ended in each way. */
  get outcomes(): Record<JobOutcome, number> {
    const [ok, timeout] = [this.#answered, this.#timedOut];
    return { ok, failed: this.#pushed - this.size - ok - timeout, timeout, refused: this.refused };
  }

  override push(job: Job): void {
    job.serial = ++this.#pushed;
    this.#enqueue(job);
  }

  /** Takes the first job that waits. Returns it, unless it has timed out. */
  takeNext(): Job | undefined {
    const job = this.firstWaiting!;
    // Jobs that keep the event loop busy hold up the timer.
    if (job.heapIndex >= 0 && job.deadline < now()) this.timeOut(job);
    else this.markTaken(job);
    return this.has(job) ? job : undefined;
  }

  /** Marks a job as running, if it still waits. */
  markTaken(job: Job): void {
    if (job.isTaken || !this.has(job)) return;
    const isFirst = job === this.firstWaiting;
    this.#dequeue(job);
    if (!isFirst) {
      this.delete(job);
      this.insertAfter(undefined, job);
    }
    job.isTaken = true;
    const { timing } = job;
    if (timing !== undefined) {
      const isAgain = timing.beganAt !== undefined;
      timing.beganAt = now();
      if (!isAgain) for (const observer of this.observers) observer.onWait(timing.beganAt - timing.queuedAt);
      this.#moveDeadline(job);
    }
    this.life.onProgress();
  }

  /** Makes a job that never began wait again, in the place that it had. */
  putBack(job: Job): void {
    if (!job.isTaken || !this.delete(job)) return;
    job.isTaken = false;
    this.#enqueue(job);
    this.#moveDeadline(job);
  }

  override answer(job: Envelope, reply: unknown): void {
    if (this.has(job)) this.#answered++;
    super.answer(job, reply);
  }

  override interrupt(job: Job): Promise<unknown> | undefined {
    job.abort();
    return this.life.interrupt(job);
  }

  override full(): PopulatorError {
    const { id } = this.life.owner;
    const message = `The queue of ${show(id)} is full: maxQueue is ${this.life.settings.maxQueue}.`;
    return new PopulatorError('MAILBOX_FULL', message, { id });
  }

  protected override take(job: Job): boolean {
    if (!this.has(job)) return false;
    if (!job.isTaken) this.#dequeue(job);
    else if (job.timing) for (const observer of this.observers) observer.onRun(now() - job.timing.beganAt!);
    super.take(job);
    this.life.onProgress();
    return true;
  }

  protected override timeOut(job: Job): void {
    if (!this.has(job)) return;
    const { timing, isTaken } = job;
    const isOwn = timing !== undefined && job.deadline < timing.deadline;
    const limit = !isOwn ? 'timeout' : isTaken ? 'runTimeout' : 'queueTimeout';
    // A thread may have claimed it, and a `queueTimeout` promises that the job never begins.
    if (limit === 'queueTimeout' && !this.life.withdraw(job)) return this.markTaken(job);
    const ms = limit === 'timeout' ? job.timeout : timing![limit];
    const makeError = (): PopulatorError => {
      const { id } = this.life.owner;
      return new PopulatorError('TIMEOUT', `Work for ${show(id)} ${PHRASES[limit]} ${ms} ms.`, { id, limit });
    };
    this.#timedOut++;
    if (!job.isAwaited) this.life.report('gave up a job that nobody waits for', makeError());
    super.timeOut(job, makeError);
  }

  #moveDeadline(job: Job): void {
    if (job.timing === undefined) return;
    job.deadline = job.timing.deadlineWhile(job.isTaken);
    this.startClock(job);
  }

  #enqueue(job: Job): void {
    const { priority, serial } = job;
    const lasts = this.#lasts;
    const index = this.#indexOf(priority);
    const hasEquals = lasts[index]?.priority === priority;
    const isLast = !hasEquals || lasts[index]!.serial < serial;
    let anchor: Envelope | undefined = lasts[isLast ? index : index + 1];
    anchor ??= this.firstWaiting === undefined ? this.last : this.firstWaiting.previous;
    // A job that is put back goes before the later jobs of its priority.
    if (!isLast)
      for (let next = anchor?.next ?? this.first!; next.serial < serial; next = next.next!) anchor = next;
    this.insertAfter(anchor, job);
    if (job.next === this.firstWaiting) this.firstWaiting = job;
    if (!hasEquals) lasts.splice(index, 0, job);
    else if (isLast) lasts[index] = job;
    this.queued++;
  }

  /** The job stops waiting, and stays in the list. */
  #dequeue(job: Job): void {
    const [previous, next] = [job.previous as Job, job.next as Job | undefined];
    const isFirst = job === this.firstWaiting;
    if (isFirst) this.firstWaiting = next;
    this.queued--;
    if (next?.priority === job.priority) return;
    const index = this.#indexOf(job.priority);
    if (!isFirst && previous.priority === job.priority) this.#lasts[index] = previous;
    else this.#lasts.splice(index, 1);
  }

  /** The place in `#lasts` of the lowest priority that is at least `priority`. */
  #indexOf(priority: number): number {
    let low = 0;
    for (let high = this.#lasts.length; low < high;) {
      const middle = (low + high) >> 1;
      if (this.#lasts[middle]!.priority < priority) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

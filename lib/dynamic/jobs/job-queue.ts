import { show } from '../../text/describe.js';
import { PopulatorError } from '../../core/errors.js';
import type { Envelope } from '../../core/messaging/envelope.js';
import { MessageQueue } from '../../core/messaging/message-queue.js';
import type { JobEngine } from './job-engine.js';

/** The jobs that are not settled: first those that run, which are marked as taken, and then those that wait. */
export class JobQueue<Job extends Envelope> extends MessageQueue {
  declare protected readonly life: JobEngine<Job>;
  /** How many wait. */
  queued = 0;
  /** The first that waits. */
  #next: Envelope | undefined;
  #lastSerial = 0;

  override push(job: Envelope): void {
    super.push(job);
    job.serial = ++this.#lastSerial;
    this.#next ??= job;
    this.queued++;
  }

  get firstWaiting(): Job | undefined {
    return this.#next as Job | undefined;
  }

  /** Moves a job that waits ahead of all others that do. */
  putFirst(job: Job): void {
    if (job === this.#next) return;
    this.delete(job);
    this.insertAfter(this.#next!.previous, job);
    this.#next = job;
  }

  /** Marks a job as running, if it still waits. */
  markTaken(job: Job): void {
    if (job.isTaken || !this.has(job)) return;
    this.putFirst(job);
    this.#next = job.next;
    this.queued--;
    job.isTaken = true;
  }

  /** Makes a job that never began wait again, before all that came after it. */
  putBack(job: Job): void {
    if (!job.isTaken || !this.delete(job)) return;
    let follower = this.#next;
    while (follower !== undefined && follower.serial < job.serial) follower = follower.next;
    this.insertAfter(follower === undefined ? this.last : follower.previous, job);
    if (follower === this.#next) this.#next = job;
    this.queued++;
    job.isTaken = false;
  }

  override interrupt(job: Envelope): Promise<unknown> | undefined {
    job.abort();
    return this.life.interrupt(job as Job);
  }

  override full(): PopulatorError {
    const { id } = this.life.owner;
    const message = `The queue of ${show(id)} is full: maxQueue is ${this.life.settings.maxQueue}.`;
    return new PopulatorError('MAILBOX_FULL', message, { id });
  }

  protected override take(job: Envelope): boolean {
    if (job === this.#next) this.#next = job.next;
    if (!super.take(job)) return false;
    if (!job.isTaken) this.queued--;
    if (this.size === 0) this.life.onNoJobs();
    return true;
  }
}

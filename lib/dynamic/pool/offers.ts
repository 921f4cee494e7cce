import { type JobOffer, Ticket } from '../../isolation/channel/job-offer.js';
import { copyPlain, NOT_PLAIN } from '../../isolation/serialization/copy-plain.js';
import type { JobQueue } from '../jobs/job-queue.js';
import type { Job } from './job.js';

const FEWEST_OFFERED = 8;
const MOST_OFFERED = 256;
const LONGEST_TEXT = 1024;

/** The pool's side of lib/isolation/channel/job-offer.ts: which of its waiting jobs threads may claim. */
export class Offers {
  readonly #jobs: JobQueue<Job>;
  /** By ticket, the jobs on offer, and those whose claim the pool has yet to hear of. */
  readonly #pending = new Map<number, Job>();
  #lastTicket = 0;
  /** A job that cannot be offered. Jobs start in order, so no later job can be offered either. */
  #unofferable: Job | undefined;
  /** How many jobs the pool is to hand out itself before the next offer. */
  #pause = 0;

  constructor(jobs: JobQueue<Job>) {
    this.#jobs = jobs;
  }

  /** Puts more of the waiting jobs on offer, if that is worth a message to each thread. */
  extend(): JobOffer | undefined {
    const jobs = this.#jobs;
    const offered = this.#pending.size;
    if (this.#pause > 0 || offered > MOST_OFFERED / 2 || jobs.queued - offered < FEWEST_OFFERED)
      return undefined;
    if (this.#unofferable !== undefined && !this.#unofferable.isTaken && jobs.has(this.#unofferable))
      return undefined;
    this.#unofferable = undefined;

    const [batch, messages]: [Job[], unknown[]] = [[], []];
    for (
      let job = jobs.firstWaiting;
      job !== undefined && offered + batch.length < MOST_OFFERED;
      job = job.next as Job
    ) {
      if (job.ticket !== undefined) continue;
      const message = job.transfer?.length ? NOT_PLAIN : copyIfSmall(job.message);
      if (message === NOT_PLAIN) {
        this.#unofferable = job;
        break;
      }
      batch.push(job);
      messages.push(message);
    }
    if (batch.length === 0) return undefined;

    const cells = new Int32Array(new SharedArrayBuffer(batch.length * Int32Array.BYTES_PER_ELEMENT));
    const offer = { firstTicket: this.#lastTicket + 1, messages, cells };
    batch.forEach((job, index) => {
      job.ticket = new Ticket(offer, index);
      this.#pending.set(++this.#lastTicket, job);
    });
    return offer;
  }

  /** A job has been queued. Jobs of a lower priority must not be claimed before it. */
  onQueued(job: Job): void {
    if ((job.next as Job | undefined)?.ticket === undefined) return;
    // If higher priorities keep coming, the pause limits the wasted offers to one for each job.
    this.#pause = this.#pending.size;
    this.withdrawAll();
  }

  /** The pool is about to give a job to a child. Returns whether it may. */
  onHandOut(job: Job): boolean {
    if (this.#pause > 0) this.#pause--;
    return this.withdraw(job);
  }

  /** A thread has claimed this ticket. Returns its job. */
  onClaim(ticket: number): Job {
    const job = this.#pending.get(ticket)!;
    this.#pending.delete(ticket);
    this.#jobs.markTaken(job);
    return job;
  }

  /** Returns whether the job is the pool's to give or to drop. If not, word of its claim is on the way. */
  withdraw(job: Job, claimant?: number): boolean {
    if (job.ticket === undefined) return true;
    if (!job.ticket.withdraw(claimant)) return false;
    this.#pending.delete(job.ticket.number);
    job.ticket = undefined;
    return true;
  }

  withdrawAll(): void {
    for (const job of this.#pending.values()) if (!this.withdraw(job)) this.#jobs.markTaken(job);
  }

  /** Whether this thread has gone on to a job, and word of that is on the way. */
  hasClaimBy(claimant: number): boolean {
    return [...this.#pending.values()].some((job) => job.ticket!.isHeldBy(claimant));
  }

  /** The jobs that a thread which is gone had claimed, but not told of. */
  leftBy(claimant: number): Job[] {
    return [...this.#pending.values()].filter((job) => this.withdraw(job, claimant));
  }
}

/** A message on offer is copied to several threads. A message that cannot be read fails when its turn comes. */
function copyIfSmall(message: unknown): unknown {
  try {
    const copy = copyPlain(message);
    return hasLongText(copy) ? NOT_PLAIN : copy;
  } catch {
    return NOT_PLAIN;
  }
}

function hasLongText(value: unknown): boolean {
  if (typeof value === 'string') return value.length > LONGEST_TEXT;
  return typeof value === 'object' && value !== null && Object.values(value).some(hasLongText);
}

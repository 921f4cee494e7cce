import { AsyncContext } from '../../core/context/async-context.js';
import { type JobOffer, Ticket } from '../channel/job-offer.js';

/** The jobs that a pool has offered to this thread, and that may still be open. */
export class OfferedJobs {
  readonly claimant: number;
  /** The async context in which the host's messages arrive. Each claimed job gets a copy. */
  readonly context = new AsyncContext();
  readonly #maxJobs: number;
  readonly #offers: JobOffer[] = [];
  /** The first job of the first offer that this thread has not looked at. */
  #index = 0;

  constructor(claimant: number, maxJobs: number) {
    this.claimant = claimant;
    this.#maxJobs = maxJobs;
  }

  add(offer: JobOffer): void {
    this.#offers.push(offer);
    // A thread whose jobs are long claims none, and must not keep them all.
    while (this.#peek()?.isOpen === false) this.#index++;
  }

  claimNext(jobsDone: number): Ticket | undefined {
    if (jobsDone >= this.#maxJobs) return undefined;
    for (let ticket; (ticket = this.#peek());) {
      this.#index++;
      if (ticket.claim(this.claimant)) return ticket;
    }
    return undefined;
  }

  #peek(): Ticket | undefined {
    if (this.#index === this.#offers[0]?.messages.length) {
      this.#offers.shift();
      this.#index = 0;
    }
    return this.#offers[0] && new Ticket(this.#offers[0], this.#index);
  }
}

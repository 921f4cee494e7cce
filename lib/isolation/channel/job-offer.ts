// A round trip to a thread takes several times as long as a tiny job. So a pool offers its next jobs to its threads
// ahead of time, and a thread that ends one job claims the first that is left, and says so with its reply.
// Each job has a cell of shared memory. Only one side can change it, so no job runs twice, and none is lost.

/** Consecutive jobs of a queue. */
export interface JobOffer {
  /** Tickets number the jobs that a pool has offered, from 1. */
  readonly firstTicket: number;
  readonly messages: readonly unknown[];
  readonly cells: Int32Array;
}

const OPEN = 0;
const WITHDRAWN = -1;
/** A cell that is claimed holds the claimant's number, and then this. */
const begunBy = (claimant: number): number => WITHDRAWN - claimant;

/** One job of an offer. A claimant is a number from 1 up that stands for one thread. */
export class Ticket {
  readonly #offer: JobOffer;
  readonly #index: number;

  constructor(offer: JobOffer, index: number) {
    this.#offer = offer;
    this.#index = index;
  }

  get number(): number {
    return this.#offer.firstTicket + this.#index;
  }

  /** Its number among the messages to a life. The odd ones below 0 are for calls that go first. */
  get serial(): number {
    return -2 * this.number;
  }

  get message(): unknown {
    return this.#offer.messages[this.#index];
  }

  get isOpen(): boolean {
    return Atomics.load(this.#offer.cells, this.#index) === OPEN;
  }

  isHeldBy(claimant: number): boolean {
    return [claimant, begunBy(claimant)].includes(Atomics.load(this.#offer.cells, this.#index));
  }

  /** For a thread. Each of these returns whether it succeeded. */
  claim(claimant: number): boolean {
    return this.#change(OPEN, claimant);
  }

  begin(claimant: number): boolean {
    return this.#change(claimant, begunBy(claimant));
  }

  /** For the pool: takes back a job that nobody has claimed, or that `claimant` has not begun. */
  withdraw(claimant = OPEN): boolean {
    return this.#change(claimant, WITHDRAWN);
  }

  #change(from: number, to: number): boolean {
    return Atomics.compareExchange(this.#offer.cells, this.#index, from, to) === from;
  }
}

import type { Life } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import type { Linked } from '../../core/list.js';
import { Envelope } from '../../core/messaging/envelope.js';
import { now } from '../../core/time/clock.js';
import { type Claimant, RemoteLife } from '../../isolation/module/remote-life.js';
import { StallTolerantTimer } from '../../isolation/stall-tolerant-timer.js';
import type { Child } from '../../supervisor/engine/child.js';
import type { Job } from './job.js';

/** What a member tells its pool. Each job that it is given ends in exactly one of these. */
export interface JobListener {
  onAnswer(job: Job, reply: unknown): void;
  onFailure(job: Job, error: unknown): void;
  /** The child ended with the job in its hand. */
  onLoss(job: Job, makeError: () => unknown): void;
  /** The child ended before it began on the job. */
  onReturn(job: Job): void;
  /** The child has claimed this ticket, and goes on to its job. Returns that job. */
  onClaim(ticket: number): Job;
  /** Keeps a child from claiming any more. Returns false if it has gone on to another job already. */
  stopClaims(member: Member): boolean;
}

let lastNumber = 0;

/** One life of a child of a Pool, and the job that it has. */
export class Member implements Linked<Member>, Claimant {
  previous: Member | undefined;
  next: Member | undefined;
  readonly number = ++lastNumber;
  readonly life: Life;
  readonly listener: JobListener;
  /** How many jobs the child has answered or failed. */
  jobsDone = 0;
  /** Since when the child has had no job. Only a pool that may shrink keeps track. */
  idleSince = now();
  #assignment: Assignment | undefined;
  /** The job that the thread has claimed next, while the reply to its last job is dealt with. */
  #claimed: Job | undefined;
  #killTimer: StallTolerantTimer | undefined;

  constructor(life: Life, listener: JobListener) {
    this.life = life;
    this.listener = listener;
  }

  get child(): Child {
    return this.life.owner as Child;
  }

  get job(): Job | undefined {
    return this.#assignment?.job;
  }

  get isBusy(): boolean {
    return this.#assignment !== undefined;
  }

  /** Its life, if that is a thread which can be offered jobs. */
  get thread(): RemoteLife | undefined {
    return this.life instanceof RemoteLife && this.life.sharesMemory ? this.life : undefined;
  }

  onClaim(ticket: number): void {
    this.#claimed = this.listener.onClaim(ticket);
  }

  /** Called in the job's async context. */
  start(job: Job): void {
    job.member = this;
    const assignment = (this.#assignment = new Assignment(this, job));
    try {
      this.life.accept(assignment, job.transfer);
    } catch (error) {
      assignment.fail(error);
    }
  }

  /** Aborts the job's signal, and kills the child if it is still at it after `shutdown`. */
  interrupt(): void {
    const { life } = this;
    const { id, spec } = life.owner;
    const ms = spec.shutdown === 'brutal_kill' ? 0 : spec.shutdown;
    void life.queue!.interrupt(this.#assignment!);
    // The child may have obeyed while this event loop was blocked, and be at another job by now.
    this.#killTimer = new StallTolerantTimer(ms, () => {
      if (!this.listener.stopClaims(this)) return;
      const message = `It was still at a job ${ms} ms after its caller had given up.`;
      life.kill({ reason: 'killed', error: new PopulatorError('TIMEOUT', message, { id }) });
    });
  }

  release(): void {
    this.#assignment = undefined;
    this.#killTimer?.cancel();
    const job = this.#claimed;
    // If the child was told to stop during the job, its `shutdown` counts from now.
    if (job === undefined) return this.life.limitStop();
    this.#claimed = undefined;
    job.member = this;
    this.thread!.queue!.adoptJob((this.#assignment = new Assignment(this, job)), job.ticket!);
    if (job.isAborted) this.interrupt();
  }
}

/** A job as its child has it. Unlike the job, it stays until the child is done, whatever the caller does. */
export class Assignment extends Envelope {
  readonly #member: Member;
  readonly job: Job;

  constructor(member: Member, job: Job) {
    super(job.message);
    this.#member = member;
    this.job = job;
  }

  override get isJob(): boolean {
    return true;
  }

  override get isAwaited(): boolean {
    return true;
  }

  override answer(reply: unknown): void {
    this.#release().onAnswer(this.job, reply);
  }

  override fail(error: unknown): void {
    this.#release().onFailure(this.job, error);
  }

  override failWith(makeError: () => unknown): void {
    const { ticket, transfer } = this.job;
    const mayHaveBegun = ticket === undefined ? this.isTaken : !ticket.withdraw(this.#member.number);
    this.job.ticket = undefined;
    // Buffers that were moved to the child are gone with it.
    if (mayHaveBegun || transfer?.length) this.#release().onLoss(this.job, makeError);
    else this.#release().onReturn(this.job);
  }

  #release(): JobListener {
    this.#member.release();
    return this.#member.listener;
  }
}

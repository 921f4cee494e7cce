import type { Life } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import type { Linked } from '../../core/list.js';
import { Envelope } from '../../core/messaging/envelope.js';
import { Timer } from '../../core/time/clock.js';
import type { Job } from './job.js';

/** What a member tells its pool. Each job that it is given ends in exactly one of these. */
export interface JobListener {
  onAnswer(job: Job, reply: unknown): void;
  onFailure(job: Job, error: unknown): void;
  /** The child ended with the job in its hand. */
  onLoss(job: Job, makeError: () => unknown): void;
  /** The child ended before it began on the job. */
  onReturn(job: Job): void;
}

/** One life of a child of a Pool, and the job that it has. */
export class Member implements Linked<Member> {
  previous: Member | undefined;
  next: Member | undefined;
  readonly life: Life;
  readonly listener: JobListener;
  #assignment: Assignment | undefined;
  #killTimer: Timer | undefined;

  constructor(life: Life, listener: JobListener) {
    this.life = life;
    this.listener = listener;
  }

  get isBusy(): boolean {
    return this.#assignment !== undefined;
  }

  /** Called in the job's async context. */
  start(job: Job): void {
    job.member = this;
    const assignment = (this.#assignment = new Assignment(this, job));
    try {
      this.life.startJob(assignment, job.transfer);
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
    this.#killTimer = new Timer(ms, () => {
      const message = `It was still at a job ${ms} ms after its caller had given up.`;
      life.kill({ reason: 'killed', error: new PopulatorError('TIMEOUT', message, { id }) });
    });
  }

  release(): void {
    this.#assignment = undefined;
    this.#killTimer?.cancel();
    // If it was told to stop meanwhile, its time for that begins now.
    this.life.limitStop();
  }
}

/** A job as its child has it. Unlike the job, it stays until the child is done, whatever the caller does. */
class Assignment extends Envelope {
  readonly #member: Member;
  readonly #job: Job;

  constructor(member: Member, job: Job) {
    super(job.message);
    this.#member = member;
    this.#job = job;
  }

  override get isJob(): boolean {
    return true;
  }

  override get isAwaited(): boolean {
    return true;
  }

  override answer(reply: unknown): void {
    this.#release().onAnswer(this.#job, reply);
  }

  override fail(error: unknown): void {
    this.#release().onFailure(this.#job, error);
  }

  override failWith(makeError: () => unknown): void {
    // Buffers that were moved to the child are gone with it.
    if (this.isTaken || this.#job.transfer?.length) this.#release().onLoss(this.#job, makeError);
    else this.#release().onReturn(this.#job);
  }

  #release(): JobListener {
    this.#member.release();
    return this.#member.listener;
  }
}

import type { Exit } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { isAbortError } from '../../core/abort.js';
import { List } from '../../core/list.js';
import type { TransferList } from '../../core/messaging/envelope.js';
import type { Child } from '../../supervisor/engine/child.js';
import type { DynamicSettings } from '../dynamic-options.js';
import { JobEngine, type JobSettings } from '../jobs/job-engine.js';
import { Job } from './job.js';
import { type JobListener, Member } from './member.js';
import { resize } from './resize.js';

export interface PoolSettings extends DynamicSettings, JobSettings {
  /** How many children to start from the template at boot. */
  readonly size: number;
}

/** The life of a Pool: a dynamic supervisor that hands each message to one free child. */
export class PoolEngine extends JobEngine<Job> implements JobListener {
  declare readonly settings: PoolSettings;
  busy = 0;
  readonly #members = new Map<Life, Member>();
  /** Longest idle first. One that has begun to stop stays until its turn comes, or it exits. */
  readonly #free = new List<Member>();

  override get callTimeout(): number {
    return Infinity;
  }

  override send(message: unknown): boolean {
    if (!this.isOpen) return false;
    this.checkRoom();
    this.jobs.push(new Job(message, Infinity, undefined));
    this.dispatch();
    return true;
  }

  override call(
    message: unknown,
    timeout: number,
    signal: AbortSignal | undefined,
    transfer?: TransferList,
  ): Promise<unknown> {
    return this.submit(new Job(message, timeout, transfer), signal);
  }

  isBusy(child: Child): boolean {
    return this.#members.get(child.life!)?.isBusy ?? false;
  }

  interrupt(job: Job): undefined {
    job.member!.interrupt();
  }

  override onChildReady(child: Child, life: Life): void {
    super.onChildReady(child, life);
    // A version that is tried beside the old one gets no job before it is accepted.
    if (child.state !== 'overlapping') this.#admit(life);
  }

  override onChildAccepted(child: Child): void {
    this.#admit(child.life!);
  }

  override onChildExit(child: Child, life: Life, exit: Exit): void {
    const member = this.#members.get(life);
    if (member !== undefined) this.#free.delete(member);
    this.#members.delete(life);
    if (this.isDraining && !this.canWork) this.endDrain();
    super.onChildExit(child, life, exit);
  }

  onAnswer(job: Job, reply: unknown): void {
    this.jobs.answer(job, reply);
    this.#afterJob(job);
  }

  onFailure(job: Job, error: unknown): void {
    const isUnheard = job.isAborted ? !isAbortError(error) : !job.isAwaited;
    if (isUnheard) job.member!.life.report('failed at a job that nobody waits for', error);
    this.jobs.refuse(job, error);
    this.#afterJob(job);
  }

  onLoss(job: Job, makeError: () => unknown): void {
    this.jobs.refuseWith(job, makeError);
    this.#afterJob(job);
  }

  onReturn(job: Job): void {
    this.jobs.putBack(job);
    this.#afterJob(job);
  }

  protected override get canWork(): boolean {
    for (const life of this.#members.keys()) if (life.isOpen) return true;
    return false;
  }

  protected get room(): number {
    const free = this.#free;
    while (free.first !== undefined && !free.first.life.isOpen) free.delete(free.first);
    return free.size;
  }

  protected begin(job: Job): void {
    const member = this.#free.first!;
    this.#free.delete(member);
    this.busy++;
    member.start(job);
  }

  protected override async startChildren(): Promise<void> {
    if (this.settings.template !== undefined) await resize(this, this.settings.size);
  }

  protected override onStop(): void {
    super.onStop();
    // Those that were being removed had no deadline, as they were finishing a job.
    for (const life of this.#members.keys()) life.limitStop();
  }

  #admit(life: Life): void {
    if (!life.takesJobs || !life.isOpen || this.#members.has(life)) return;
    const member = new Member(life, this);
    this.#members.set(life, member);
    this.#free.push(member);
    this.dispatch();
  }

  #afterJob({ member }: Job): void {
    this.busy--;
    if (member!.life.isOpen) this.#free.push(member!);
    this.dispatch();
  }
}

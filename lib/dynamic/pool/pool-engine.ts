import type { Exit } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { isAbortError } from '../../core/abort.js';
import { List } from '../../core/list.js';
import type { TransferList } from '../../core/messaging/envelope.js';
import type { Child } from '../../supervisor/engine/child.js';
import { awaitsRestart } from '../../supervisor/engine/restarts.js';
import { show } from '../../text/describe.js';
import type { DynamicSettings } from '../dynamic-options.js';
import { JobEngine, type JobSettings } from '../jobs/job-engine.js';
import { Job } from './job.js';
import { type JobListener, Member } from './member.js';
import { Offers } from './offers.js';
import { NO_HANDLE, resize } from './resize.js';

/** More threads than this would only wait for the host to read their replies. */
const MOST_CLAIMANTS = 4;
/** A drain gives up on children that keep ending before they begin on a job. */
const MOST_RETURNS = 3;

export interface PoolSettings extends DynamicSettings, JobSettings {
  /** How many children to start from the template at boot. */
  readonly size: number;
}

/** The life of a Pool: a dynamic supervisor that hands each message to one free child. */
export class PoolEngine extends JobEngine<Job> implements JobListener {
  declare readonly settings: PoolSettings;
  busy = 0;
  readonly #members = new Map<Life, Member>();
  /** The last to have had a job comes first, as its thread is still awake. One that has begun to stop stays until its turn comes, or it exits. */
  readonly #free = new List<Member>();
  readonly #offers = new Offers(this.jobs);
  /** The members that are threads. */
  readonly #threads = new Set<Member>();

  override get callTimeout(): number {
    return Infinity;
  }

  override send(message: unknown): boolean {
    return this.submitUnawaited(new Job(message, Infinity, undefined));
  }

  override call(
    message: unknown,
    timeout: number,
    signal: AbortSignal | undefined,
    transfer?: TransferList,
  ): Promise<unknown> {
    return this.submit(new Job(message, timeout, transfer), { signal });
  }

  isBusy(child: Child): boolean {
    return this.#members.get(child.life!)?.isBusy ?? false;
  }

  interrupt(job: Job): undefined {
    // A thread may have claimed it. Then it is interrupted when that is heard.
    if (job.member === undefined) this.#offers.withdraw(job);
    else job.member.interrupt();
  }

  override withdraw(job: Job): boolean {
    return this.#offers.withdraw(job);
  }

  override onChildReady(child: Child, life: Life): void {
    super.onChildReady(child, life);
    // A version that is tried beside the old one gets no job before it is accepted.
    if (child.state !== 'overlapping') this.#admit(life);
    // Those of a template are refused, and one that is added by hand may be there for something else.
    if (!life.takesJobs && child.controller !== undefined) this.#reportUseless(child);
    this.#checkDrain();
  }

  override onChildAccepted(child: Child): void {
    this.#admit(child.life!);
  }

  override onChildExit(child: Child, life: Life, exit: Exit): void {
    const member = this.#members.get(life);
    if (member !== undefined) this.#expel(member);
    super.onChildExit(child, life, exit);
    this.#checkDrain();
  }

  override forget(child: Child): void {
    super.forget(child);
    this.#checkDrain();
  }

  onAnswer(job: Job, reply: unknown): void {
    this.jobs.answer(job, reply);
    this.#afterJob(job.member!);
  }

  onFailure(job: Job, error: unknown): void {
    const isUnheard = job.isAborted ? !isAbortError(error) : !job.isAwaited;
    if (isUnheard) job.member!.life.report('failed at a job that nobody waits for', error);
    this.jobs.refuse(job, error);
    this.#afterJob(job.member!);
  }

  onLoss(job: Job, makeError: () => unknown): void {
    this.jobs.refuseWith(job, makeError);
    this.#afterJob(job.member!);
  }

  onReturn(job: Job): void {
    const member = job.member!;
    this.#putBack(job);
    if (this.isDraining && ++job.returns > MOST_RETURNS) this.endDrain();
    this.#afterJob(member);
  }

  onClaim(ticket: number): Job {
    return this.#offers.onClaim(ticket);
  }

  protected get canWork(): boolean {
    const mayWork = (child: Child): boolean =>
      awaitsRestart(child) || child.status === 'starting' || this.#members.has(child.life!);
    return this.table.children.toArray().some(mayWork);
  }

  protected get room(): number {
    const free = this.#free;
    while (free.first !== undefined && !free.first.life.isOpen) free.delete(free.first);
    return free.size;
  }

  protected begin(job: Job): void {
    if (!this.#offers.onHandOut(job)) return;
    const member = this.#free.first!;
    this.#free.delete(member);
    this.busy++;
    member.start(job);
  }

  protected override onQueued(job: Job): void {
    this.#offers.onQueued(job);
    super.onQueued(job);
  }

  protected override onBacklog(): void {
    const offer = this.#threads.size > 0 ? this.#offers.extend() : undefined;
    if (offer === undefined) return;
    const claimants = [...this.#threads].slice(0, MOST_CLAIMANTS).filter(({ life }) => life.isOpen);
    for (const member of claimants) member.thread!.offerJobs(offer, member);
  }

  protected override dropWaiting(): void {
    this.#offers.withdrawAll();
    super.dropWaiting();
  }

  protected override async startChildren(): Promise<void> {
    if (this.settings.template !== undefined) await resize(this, this.settings.size);
  }

  protected override onStop(): void {
    super.onStop();
    // Those that were being removed had no deadline, as they were finishing a job.
    for (const life of this.#members.keys()) life.limitStop();
  }

  #checkDrain(): void {
    if (this.isDraining && !this.canWork) this.endDrain();
  }

  #reportUseless({ id }: Child): void {
    const { log } = this.scope;
    const supervisor = this.owner.id;
    if (log.admits(NO_HANDLE))
      log.write(`${show(id)} under ${show(supervisor)} ${NO_HANDLE}`, { supervisor, id });
  }

  #admit(life: Life): void {
    if (!life.takesJobs || !life.isOpen || this.#members.has(life)) return;
    const member = new Member(life, this);
    this.#members.set(life, member);
    this.#free.push(member);
    if (member.thread !== undefined) {
      this.#threads.add(member);
      this.#offerAnew();
    }
    this.dispatch();
  }

  #expel(member: Member): void {
    this.#members.delete(member.life);
    this.#free.delete(member);
    if (!this.#threads.delete(member)) return;
    for (const job of this.#offers.leftBy(member.number)) this.#putBack(job);
    this.#offerAnew();
    this.dispatch();
  }

  /** A thread that has missed the earlier offers would claim later jobs first. */
  #offerAnew(): void {
    this.#offers.withdrawAll();
  }

  #putBack(job: Job): void {
    job.member = undefined;
    // Those on offer came later, and must not overtake it.
    this.#offers.withdrawAll();
    this.jobs.putBack(job);
  }

  #afterJob(member: Member): void {
    if (!member.isBusy) {
      this.busy--;
      if (member.life.isOpen) this.#free.insertAfter(undefined, member);
    }
    this.dispatch();
  }
}

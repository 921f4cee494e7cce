import { isAbortError } from '../../core/abort.js';
import { type Exit, SHUTDOWN } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { callRules } from '../../core/child/pid.js';
import type { SharedSpec } from '../../core/child/spec.js';
import { List } from '../../core/list.js';
import type { TransferList } from '../../core/messaging/envelope.js';
import { doNothing, soon } from '../../core/promises.js';
import { now, Timer } from '../../core/time/clock.js';
import { aName, checkOptions, invalid, type Rules } from '../../core/validation/rules.js';
import { invocation } from '../../isolation/channel/invocation.js';
import { DedicatedLife } from '../../isolation/module/dedicated-life.js';
import type { Child } from '../../supervisor/engine/child.js';
import { awaitsRestart } from '../../supervisor/engine/restarts.js';
import { show } from '../../text/describe.js';
import type { DynamicSettings } from '../dynamic-options.js';
import { JobEngine, type JobSettings } from '../jobs/job-engine.js';
import { schedulingRules } from '../jobs/job-options.js';
import { Job } from './job.js';
import { Assignment, type JobListener, Member } from './member.js';
import { Offers } from './offers.js';
import type { JobOptions } from './pool-options.js';
import { NO_HANDLE, type SizeRange, Sizing } from './sizing.js';

/** More threads than this would only wait for the host to read their replies. */
const MOST_CLAIMANTS = 4;
/** A drain gives up on children that keep ending before they begin on a job. */
const MOST_RETURNS = 3;

const rulesFrom = (send: Rules): Record<'send' | 'call', Rules> => ({
  send,
  call: { ...callRules, ...send },
});
const templateRules = rulesFrom(schedulingRules);
const moduleRules = rulesFrom({ ...schedulingRules, export: aName });

type AnyJobOptions = JobOptions & { export?: string };

export interface PoolSettings extends DynamicSettings, JobSettings {
  readonly size: SizeRange;
  /** Whether the template runs a module of plain functions. */
  readonly hasModule: boolean;
  readonly idleTimeout: number;
  readonly maxJobs: number;
  readonly unrefWhenIdle: boolean;
}

/** The life of a Pool: a dynamic supervisor that hands each message to one free child. */
export class PoolEngine extends JobEngine<Job> implements JobListener {
  declare readonly settings: PoolSettings;
  busy = 0;
  readonly sizing: Sizing = new Sizing(this);
  readonly #members = new Map<Life, Member>();
  /**
   * The member that last had a job comes first, as its thread is still awake. A member that has begun to stop stays
   * until it is first, or exits.
   */
  readonly #free = new List<Member>();
  readonly #offers = new Offers(this.jobs);
  /** The members that are threads. */
  readonly #threads = new Set<Member>();
  /** The lives that were stopped for having done `maxJobs`. */
  readonly #atMaxJobs = new WeakSet<Life>();
  /** With `unrefWhenIdle` no child keeps the process alive, and this timer does while there are jobs. */
  #processHold: Timer | undefined;

  override get callTimeout(): number {
    return Infinity;
  }

  get room(): number {
    const free = this.#free;
    while (free.first !== undefined && !free.first.life.isOpen) free.delete(free.first);
    return free.size;
  }

  /** Whether any child takes jobs, or is on its way to. */
  get hasWorkers(): boolean {
    const mayWork = (child: Child): boolean =>
      awaitsRestart(child) || child.status === 'starting' || this.#members.has(child.life!);
    return this.table.children.toArray().some(mayWork);
  }

  override send(message: unknown, options?: AnyJobOptions): boolean {
    if (options !== undefined) checkOptions('send', options, this.#rules.send);
    return this.submitUnawaited(this.#jobFor(message, options), options);
  }

  override call(
    message: unknown,
    timeout: number,
    signal: AbortSignal | undefined,
    transfer?: TransferList,
  ): Promise<unknown> {
    return this.callWith(message, { timeout, signal, transfer });
  }

  /** May throw as well as reject. */
  callWith(message: unknown, options: AnyJobOptions | undefined): Promise<unknown> {
    if (options !== undefined) checkOptions('call', options, this.#rules.call);
    options?.signal?.throwIfAborted();
    return this.submit(this.#jobFor(message, options), options);
  }

  override checkSpec(where: string, spec: SharedSpec): void {
    super.checkSpec(where, spec);
    const { hasModule, template } = this.settings;
    if (hasModule && spec.kind !== template!.kind)
      throw invalid(where, 'a pool with a module has no other children.');
  }

  /** Whether the child has a job or a message, or has asked to be kept. */
  isInUse({ life }: Child): boolean {
    return life !== undefined && (life.mailboxSize > 0 || life.isKeptAlive);
  }

  /** `undefined` unless the child is free to be stopped. Messages that were not jobs count from now. */
  idleSince(child: Child): number | undefined {
    const member = this.#members.get(child.life!);
    if (member === undefined || member.isBusy || member.life.isKeptAlive || child.state !== 'running')
      return undefined;
    return this.isInUse(child) ? (member.idleSince = now()) : member.idleSince;
  }

  failWaiting(error: unknown): void {
    while (this.jobs.firstWaiting !== undefined) this.jobs.refuse(this.jobs.firstWaiting, error);
  }

  interrupt(job: Job): undefined {
    // A thread may have claimed the job, which is then interrupted once the pool hears of the claim.
    if (job.member === undefined) this.#offers.withdraw(job);
    else job.member.interrupt();
  }

  override withdraw(job: Job): boolean {
    return this.#offers.withdraw(job);
  }

  override delay(ms: number, then: () => void): Timer {
    const timer = super.delay(ms, then);
    return this.settings.unrefWhenIdle ? timer.unref() : timer;
  }

  /** A job has no time limit but its caller's, unless the pool is stopping too. */
  override postponesDeadlineOf(life: Life): boolean {
    return this.isOpen && this.#members.get(life)?.isBusy === true;
  }

  override onProgress(): void {
    super.onProgress();
    if (!this.settings.unrefWhenIdle || this.isIdle === (this.#processHold === undefined)) return;
    this.#processHold?.cancel();
    this.#processHold = this.isIdle ? undefined : new Timer(Number.MAX_SAFE_INTEGER, doNothing);
  }

  override onChildReady(child: Child, life: Life): void {
    super.onChildReady(child, life);
    if (this.settings.unrefWhenIdle && life instanceof DedicatedLife) life.unref();
    // A version that is tried beside the old one gets no job before it is accepted.
    if (child.state !== 'overlapping') this.#admit(life);
    // A template's child needs a handler, but a child that is added by hand may be there for something else.
    if (!life.hasHandler && child.controller !== undefined) this.#reportNoHandler(child);
    else if (!life.hasHandler) this.sizing.onNoHandler(child);
    this.#checkDrain();
  }

  override acceptChild(child: Child): void {
    const life = child.life!;
    super.acceptChild(child);
    this.#admit(life);
    const member = this.#members.get(life);
    // Not at once: the trial has yet to look at this life, and must find it running.
    if (member !== undefined) soon(() => this.#replaceAtMaxJobs(member));
  }

  override onChildKeepAlive(child: Child): void {
    const member = this.#members.get(child.life!);
    if (member !== undefined) this.#noteIdle(member);
  }

  override onChildExit(child: Child, life: Life, exit: Exit): void {
    const member = this.#members.get(life);
    if (member !== undefined) this.#expel(member);
    const hasFailedFirstStart = child.state === 'adding' && !life.wasReady;
    super.onChildExit(child, life, exit);
    if (hasFailedFirstStart) this.sizing.onFailedStart(child, life);
    this.sizing.grow();
    this.sizing.watchIdle();
    this.#checkDrain();
  }

  override onOwnExit(child: Child, exit: Exit): void {
    if (this.#atMaxJobs.has(child.life!)) this.launch(child, 'restoring');
    else super.onOwnExit(child, exit);
  }

  override forget(child: Child): void {
    const wasDown = awaitsRestart(child);
    super.forget(child);
    // A child that was down frees its place without an exit, so nothing else would grow the pool.
    if (wasDown) this.sizing.grow();
    this.#checkDrain();
  }

  onAnswer(job: Job, reply: unknown): void {
    this.jobs.answer(job, reply);
    this.#afterFinishedJob(job.member!);
  }

  onFailure(job: Job, error: unknown): void {
    const isUnheard = job.isAborted ? !isAbortError(error) : !job.isAwaited;
    if (isUnheard) job.member!.life.report('failed at a job that nobody waits for', error);
    this.jobs.refuse(job, error);
    this.#afterFinishedJob(job.member!);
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

  stopClaims(member: Member): boolean {
    this.#offers.withdrawAll();
    return !this.#offers.hasClaimBy(member.number);
  }

  protected get canWork(): boolean {
    return this.sizing.isElastic || this.hasWorkers;
  }

  protected override get capacity(): number {
    return this.room + this.sizing.spare;
  }

  protected begin(job: Job): void {
    if (!this.#offers.onHandOut(job)) return;
    const member = this.#free.first!;
    this.#free.delete(member);
    this.busy++;
    member.start(job);
  }

  protected jobOf(source: unknown): Job | undefined {
    const job = source instanceof Assignment ? source.job : this.#members.get(source as Life)?.job;
    return job?.member?.listener === this ? job : undefined;
  }

  protected override onQueued(job: Job): void {
    this.#offers.onQueued(job);
    super.onQueued(job);
  }

  protected override onBacklog(): void {
    this.sizing.grow();
    const offer = this.#threads.size > 0 ? this.#offers.extend() : undefined;
    if (offer === undefined) return;
    const claimants = [...this.#threads].slice(0, MOST_CLAIMANTS).filter(({ life }) => life.isOpen);
    for (const member of claimants) member.thread!.offerJobs(offer, member, this.settings.maxJobs);
  }

  protected override dropWaiting(): void {
    this.#offers.withdrawAll();
    super.dropWaiting();
  }

  protected override async startChildren(): Promise<void> {
    if (this.settings.template !== undefined) await this.sizing.resize(this.settings.size);
  }

  protected override onStop(): void {
    super.onStop();
    // Children that were being removed had no deadline, as they were finishing a job.
    for (const life of this.#members.keys()) life.limitStop();
  }

  get #rules(): typeof templateRules {
    return this.settings.hasModule ? moduleRules : templateRules;
  }

  #jobFor(message: unknown, options: AnyJobOptions | undefined): Job {
    const content = this.settings.hasModule ? invocation(message, options?.export) : message;
    return new Job(content, options?.timeout ?? Infinity, options?.transfer);
  }

  #checkDrain(): void {
    if (this.isDraining && !this.canWork) this.endDrain();
  }

  #reportNoHandler({ id }: Child): void {
    const { log } = this.scope;
    const supervisor = this.owner.id;
    if (log.admits(NO_HANDLE))
      log.write(`${show(id)} under ${show(supervisor)} ${NO_HANDLE}`, { supervisor, id });
  }

  #admit(life: Life): void {
    if (!life.hasHandler || !life.isOpen || this.#members.has(life)) return;
    const member = new Member(life, this);
    this.#members.set(life, member);
    this.#free.push(member);
    if (member.thread !== undefined) {
      this.#threads.add(member);
      this.#offerAnew();
    }
    this.sizing.watchIdle();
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
    // The jobs on offer came later, and must not overtake this job.
    this.#offers.withdrawAll();
    this.jobs.putBack(job);
  }

  #afterFinishedJob(member: Member): void {
    const { child, life } = member;
    member.jobsDone++;
    // The child works, so its next crash is not one more in a row.
    if (child.state === 'running' && life.isOpen) child.backoff = undefined;
    this.#replaceAtMaxJobs(member);
    this.#afterJob(member);
  }

  #replaceAtMaxJobs({ child, life, jobsDone }: Member): void {
    // A version that is on trial must last, so it waits without jobs until it is accepted.
    if (jobsDone < this.settings.maxJobs || child.state !== 'running' || !life.isOpen) return;
    this.#atMaxJobs.add(life);
    // Not `stop`, which under `brutal_kill` would be a kill, and count as a crash.
    life.end(SHUTDOWN);
  }

  #afterJob(member: Member): void {
    if (!member.isBusy) {
      this.busy--;
      if (member.life.isOpen && member.jobsDone < this.settings.maxJobs)
        this.#free.insertAfter(undefined, member);
      this.#noteIdle(member);
    }
    this.dispatch();
  }

  #noteIdle(member: Member): void {
    if (!this.sizing.isElastic) return;
    member.idleSince = now();
    this.sizing.watchIdle();
  }
}

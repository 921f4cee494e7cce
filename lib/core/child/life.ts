import { messageOf, show } from '../../text/describe.js';
import { isAbortError } from '../abort.js';
import { blame, type Culprit } from '../context/stray-errors.js';
import { hasCode, PopulatorError } from '../errors.js';
import type { Envelope, TransferList } from '../messaging/envelope.js';
import type { Inbox } from '../messaging/inbox.js';
import type { MessageQueue } from '../messaging/message-queue.js';
import { hasPriority } from '../messaging/priority.js';
import { Deferred } from '../promises.js';
import type { Keys } from '../registry/keys.js';
import { now, type Timer } from '../time/clock.js';
import { Deadline, type Timed } from '../time/deadline.js';
import { DEFAULT_SHUTDOWN } from './child-options.js';
import { crashed, describeExit, type Exit, type ExitReason, IGNORED, KILLED, SHUTDOWN } from './exit.js';
import type { Pid } from './pid.js';
import type { Scope } from './scope.js';
import type { SharedSpec } from './spec.js';

/** Whoever starts a life and hears how it goes: a supervisor's record of the child, or nobody's. */
export interface Owner {
  readonly id: string;
  readonly name: string | undefined;
  /** True while the name is still another life's, so that this life starts without claiming it. */
  readonly awaitsName?: boolean;
  readonly spec: SharedSpec;
  readonly args: readonly unknown[];
  readonly scope: Scope;
  /** The life of the supervisor, if there is one. */
  readonly parent: Life | undefined;
  /** Where its messages wait, if they are to outlast one life. */
  readonly inbox?: Inbox;
  /** Whether a stop is to have no deadline until the owner calls `limitStop`. */
  postponesDeadline?(life: Life): boolean;
  onReady(life: Life): void;
  /** `life.isKeptAlive` has changed. */
  onKeepAlive?(life: Life): void;
  onExit(life: Life, exit: Exit): void;
}

/** A life only moves forward through these. It may go from `starting` straight to `stopping`. */
export type Phase = 'starting' | 'running' | 'stopping' | 'exited';

/** What most lives never need, and so is made on first use. */
class Extras {
  started: Deferred<void> | undefined;
  exited: Deferred<Exit> | undefined;
  hooks: Set<() => void> | undefined;
  keepAlives = 0;
  cleanupErrors: unknown[] | undefined;
}

const NEVER = -1;

export const DEFAULT_CALL_TIMEOUT = 5000;

/**
 * The state machine of one life, whatever the kind of child. It holds the name, the deadlines and the exit.
 * A kind fills in `onStart`, `onStop` and `onKill`, and answers with `ready`, `end` and `finish`.
 * Any step may be taken synchronously, so that an idle child costs no promise and no timer.
 */
export abstract class Life implements Timed, Culprit {
  abstract readonly pid: Pid;
  readonly owner: Owner;
  phase: Phase = 'starting';
  /** In whole milliseconds, which V8 stores without a box. */
  readyAt = NEVER;
  /** From `stopping` on, the exit as it stands. */
  outcome: Exit | undefined;
  #deadline: Pick<Timer, 'cancel'> | undefined;
  #extras: Extras | undefined;

  constructor(owner: Owner) {
    this.owner = owner;
  }

  /** Begins the work, and calls `ready` once it is up, or `end` if it cannot be. */
  protected abstract onStart(): void;
  /** Winds the work down, and calls `finish` once it is over. Called once at most. */
  protected abstract onStop(): void;
  /** Ends the work by force, and calls `finish` without fail. It may follow `onStop`, or itself. */
  protected abstract onKill(): void;

  /** Returns whether the message was queued. */
  send(message: unknown): boolean {
    if (!this.isOpen) return false;
    throw this.noHandler(message);
  }

  /** May throw as well as reject. */
  call(
    message: unknown,
    timeout: number,
    signal: AbortSignal | undefined,
    transfer?: TransferList,
  ): Promise<unknown>;
  call(message: unknown): Promise<unknown> {
    throw this.isOpen ? this.noHandler(message) : this.notAlive();
  }

  /** How long a call waits where it does not say. */
  get callTimeout(): number {
    return DEFAULT_CALL_TIMEOUT;
  }

  /** Whether it has a `handle` for any message. It is known once the child is ready. */
  get hasHandler(): boolean {
    return false;
  }

  /** Hands a running child a message, whatever `maxMailbox` says. The envelope hears how it ends. May throw. */
  accept(envelope: Envelope, transfer: TransferList | undefined): void;
  accept(envelope: Envelope): void {
    throw this.noHandler(envelope.message);
  }

  /** How its children are reached by key, if they are. */
  get keys(): Keys | undefined {
    return undefined;
  }

  get scope(): Scope {
    return this.owner.scope;
  }

  /** The id of the OS process, for a child that has its own. */
  get osPid(): number | undefined {
    return undefined;
  }

  /** The messages that wait for it or are in hand, once there have been any. */
  get queue(): MessageQueue | undefined {
    return undefined;
  }

  /** How many messages wait for the child or are in hand, wherever they wait. */
  get mailboxSize(): number {
    return (this.owner.inbox ?? this.queue)?.size ?? 0;
  }

  /** Resolves once the cleanups that a kill has left running are over, if there are any. */
  get runningCleanups(): Promise<unknown> | undefined {
    return undefined;
  }

  /** After its exit, whether work that was abandoned may still be going on. */
  get isAtWork(): boolean {
    return this.outcome?.abandoned !== undefined;
  }

  get stopReason(): ExitReason | undefined {
    return this.outcome?.reason;
  }

  /** Whether its code has asked not to be stopped for being idle. */
  get isKeptAlive(): boolean {
    return this.#extras !== undefined && this.#extras.keepAlives > 0;
  }

  get alive(): boolean {
    return this.phase !== 'exited';
  }

  /** Whether it still takes on new work. */
  get isOpen(): boolean {
    return this.phase === 'running' || this.phase === 'starting';
  }

  get wasReady(): boolean {
    return this.readyAt !== NEVER;
  }

  /** Milliseconds since it was ready, or -1 if it never was. */
  get uptime(): number {
    return this.wasReady ? Math.floor(now()) - this.readyAt : NEVER;
  }

  /** Whether the start has yet to succeed or fail. */
  get isUndecided(): boolean {
    return !this.wasReady && this.alive;
  }

  /** Resolves once the start has succeeded or failed. */
  get started(): Promise<void> {
    if (!this.isUndecided) return Promise.resolve();
    return ((this.#extras ??= new Extras()).started ??= new Deferred()).promise;
  }

  get exited(): Promise<Exit> {
    if (!this.alive) return this.#extras?.exited?.promise ?? Promise.resolve(this.outcome!);
    return ((this.#extras ??= new Extras()).exited ??= new Deferred()).promise;
  }

  /** Calls `hook` at the exit, before the owner hears of it, unless the returned function is called first. */
  onExit(hook: () => void): () => void {
    const hooks = ((this.#extras ??= new Extras()).hooks ??= new Set());
    hooks.add(hook);
    return () => hooks.delete(hook);
  }

  countKeepAlive(change: 1 | -1): void {
    const wasKeptAlive = this.isKeptAlive;
    (this.#extras ??= new Extras()).keepAlives += change;
    if (this.alive && this.isKeptAlive !== wasKeptAlive) this.owner.onKeepAlive?.(this);
  }

  start(): void {
    const { name, spec } = this.owner;
    const refusal = name === undefined || this.owner.awaitsName ? undefined : this.claimName();
    if (refusal !== undefined) {
      this.outcome = crashed(refusal);
      return this.finish();
    }
    this.onStart();
    if (this.phase === 'starting') this.#deadline = this.setDeadline(spec.startTimeout);
  }

  /** Returns the error if another has the name. */
  claimName(): PopulatorError | undefined {
    const { id, name } = this.owner;
    return name === undefined ? undefined : this.scope.names.claim(name, this.pid, id);
  }

  releaseName(): void {
    const { name } = this.owner;
    if (name !== undefined) this.scope.names.release(name, this.pid);
  }

  /** Asks the child to stop. */
  stop(): void {
    if (this.owner.spec.shutdown === 'brutal_kill' && !this.owner.postponesDeadline?.(this)) this.kill();
    else this.end(SHUTDOWN);
  }

  /** Begins an orderly exit. The first outcome stands, except that a crash replaces a clean one. */
  end(outcome: Exit): void {
    if (!this.isOpen) {
      if (this.alive && outcome.reason === 'crashed' && this.outcome?.reason !== 'crashed') {
        this.outcome = outcome;
      }
      return;
    }
    this.#beginExit(outcome);
    this.onStop();
    if (!(this.owner.postponesDeadline?.(this) && this.drains)) this.limitStop();
  }

  crash(error: unknown): void {
    if (this.isOpen) this.end(crashed(error));
    else if (!isAbortError(error)) this.report('failed after its end', error);
  }

  /** Calls some of the child's code, so that its stray errors are blamed on this life if the tree asks for that. */
  asOwnCode<T>(task: () => T): T {
    return blame(this.scope.catchesStrayErrors ? this : undefined, task);
  }

  /** Starts the `shutdown` deadline of a child that is stopping, unless it has one. */
  limitStop(): void {
    if (this.phase !== 'stopping') return;
    const { shutdown } = this.owner.spec;
    // 'brutal_kill' is about being told to stop. A child that ends by itself still gets time to clean up.
    this.#deadline ??= this.setDeadline(shutdown === 'brutal_kill' ? DEFAULT_SHUTDOWN : shutdown);
  }

  kill(outcome = KILLED): void {
    if (!this.alive) return;
    // A crash that came first says more than the kill that it led to.
    this.#beginExit(this.outcome?.reason === 'crashed' ? this.outcome : { ...this.outcome, ...outcome });
    this.onKill();
  }

  /** What the start came to, once decided: the Pid, `undefined` if ignored, or a throw. */
  startResult(): Pid | undefined {
    if (this.wasReady) return this.pid;
    if (this.outcome === IGNORED) return undefined;
    const error = this.outcome?.error;
    const isOwnName = hasCode(error, 'NAME_TAKEN') && error.id === this.owner.id;
    throw isOwnName ? error : this.startFailure();
  }

  startFailure(): PopulatorError {
    const { id } = this.owner;
    const exit = this.outcome!;
    const cause = 'error' in exit ? exit.error : this.notAlive();
    const why = 'error' in exit ? messageOf(cause) : `it ${describeExit(exit)} before it was ready.`;
    return new PopulatorError('START_FAILED', `${show(id)} failed to start: ${why}`, { id, cause });
  }

  notAlive(): PopulatorError {
    const { id } = this.owner;
    const exit = this.outcome ?? SHUTDOWN;
    const details = 'error' in exit ? { id, cause: exit.error } : { id };
    return new PopulatorError('NOT_ALIVE', `${show(id)} is not running: it ${describeExit(exit)}`, details);
  }

  noHandler(message: unknown): PopulatorError {
    const { id } = this.owner;
    return new PopulatorError('NO_HANDLER', `${show(id)} has no handler for ${show(message)}.`, { id });
  }

  timedOut(ms: number): PopulatorError {
    const { id } = this.owner;
    return new PopulatorError('TIMEOUT', `${show(id)} did not answer within ${ms} ms.`, { id });
  }

  /** Reports an error that does not change how this life ends. `what` completes "the child ...". */
  report(what: string, error: unknown): void {
    const { id, parent } = this.owner;
    this.scope.log.report(`${show(id)} ${what}`, { supervisor: parent?.owner.id, id, err: error });
  }

  /** Reports the error, and keeps it for the exit. */
  onCleanupError(error: unknown): void {
    if (this.alive) ((this.#extras ??= new Extras()).cleanupErrors ??= []).push(error);
    this.report(
      `failed in a cleanup${isAbortError(error) ? ', where self.signal has aborted already' : ''}`,
      error,
    );
  }

  /** Reports the messages that were dropped at the exit, and that no caller misses. */
  reportDropped(dropped: number, isExact = true): void {
    const { id, parent } = this.owner;
    const hint = this.outcome === SHUTDOWN && !this.drains ? ' With drain: true, a stop waits for them.' : '';
    this.scope.log.reportDropped(show(id), { supervisor: parent?.owner.id, id, dropped }, isExact, hint);
  }

  onDeadline(deadline: unknown): void {
    if (deadline !== this.#deadline) return;
    if (this.phase !== 'starting') return this.kill();
    const message = `It was not ready within its startTimeout of ${this.owner.spec.startTimeout} ms.`;
    this.kill(crashed(new PopulatorError('TIMEOUT', message)));
  }

  /** Whether the exit that has begun waits for the messages that were accepted. */
  protected get drains(): boolean {
    const hasReason = this.owner.spec.drain === true || this.queue?.mustDrain === true;
    return hasReason && this.wasReady && this.outcome?.reason !== 'crashed';
  }

  /** The owner's inbox, unless the call goes ahead of all waiting messages. */
  protected get inboxForCall(): Inbox | undefined {
    const { inbox } = this.owner;
    return inbox === undefined || hasPriority(this) ? undefined : inbox;
  }

  /** Times the start or the stop. A kind whose work goes on while the host stalls has a clock of its own. */
  protected setDeadline(ms: number): Pick<Timer, 'cancel'> {
    return Deadline.set(ms, this);
  }

  protected ready(): void {
    if (this.phase !== 'starting') return;
    this.#clearDeadline();
    this.phase = 'running';
    this.readyAt = Math.floor(now());
    this.owner.onReady(this);
    this.#extras?.started?.resolve();
  }

  /** Completes an exit that `end` or `kill` began. */
  protected finish(abandoned?: readonly string[]): void {
    if (!this.alive) return;
    this.#clearDeadline();
    this.phase = 'exited';
    const cleanupErrors = this.#extras?.cleanupErrors;
    if (abandoned?.length) this.outcome = { ...this.outcome!, abandoned };
    if (cleanupErrors && this.outcome !== IGNORED) this.outcome = { ...this.outcome!, cleanupErrors };
    const exit = this.outcome!;
    const { owner, scope } = this;
    this.releaseName();

    this.#extras?.hooks?.forEach((hook) => hook());
    owner.onExit(this, exit);
    if (scope.log !== owner.scope.log) scope.log.flush();
    this.#extras?.started?.resolve();
    this.#extras?.exited?.resolve(exit);
  }

  #beginExit(outcome: Exit): void {
    this.#clearDeadline();
    this.phase = 'stopping';
    this.outcome = outcome;
  }

  #clearDeadline(): void {
    this.#deadline?.cancel();
    this.#deadline = undefined;
  }
}

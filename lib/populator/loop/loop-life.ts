import { type Agent, agentSpec } from '../../core/agent/agent.js';
import { crashed, NORMAL } from '../../core/child/exit.js';
import { Life, type Owner } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import { createRoot } from '../../core/child/root.js';
import { type Scope, scopeFrom, type ScopeOptions } from '../../core/child/scope.js';
import { type ErrorCode, PopulatorError } from '../../core/errors.js';
import { Envelope } from '../../core/messaging/envelope.js';
import { MessageQueue } from '../../core/messaging/message-queue.js';
import { soon } from '../../core/promises.js';
import { now } from '../../core/time/clock.js';
import { nextSlice, sliceIsSpent } from '../../core/time/time-slice.js';
import { checkSettings, type Rules } from '../../core/validation/rules.js';
import { isSuccessor } from '../../supervisor/engine/child.js';
import { EventBus } from '../../supervisor/events/event-bus.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import { messageOf, show } from '../../text/describe.js';
import type { AnySettings } from '../populator-settings.js';
import type { PassListener } from '../reconcile/context.js';
import type { Desired } from '../reconcile/desired.js';
import { Pass, type PassOptions } from '../reconcile/pass.js';
import type { PassScope } from '../reconcile/plan.js';
import type { RestartOptions } from './base-populator.js';
import { memoryOf } from './memory.js';
import { PassTimer } from './pass-timer.js';
import { detailsOf, type EntryDetails, type EntryStatus, statusOf } from './status.js';
import { RefillWatch, SourceWatch } from './triggers.js';

export interface LoopSettings extends AnySettings {
  step?: number;
  maxLoops?: number;
}

export interface LoopSource extends ScopeOptions {
  /** True for a looper, which makes passes by the clock, and false for a receiver. */
  readonly isTimed: boolean;
  readonly settings: LoopSettings;
  /** What the agent accepts. */
  readonly rules: Rules;
}

/** What a loop needs of a pass. */
export type LoopPass = Pick<Pass, 'supervisor' | 'run' | 'pause'>;

export const DEFAULT_STEP = 30_000;
const REFUSALS: readonly ErrorCode[] = ['SOURCE_FAILED', 'INVALID_DESIRED', 'TOO_MANY_REMOVALS'];

/**
 * The life of a looper or receiver. One pass at a time reads and applies the list, and all triggers that come meanwhile
 * are merged into one more. That one does not wait for the end of a rollout, but takes over what it wants otherwise.
 */
export class LoopLife extends Life {
  readonly pid: Pid;
  readonly bus: EventBus = new EventBus(this);
  readonly #source: LoopSource;
  readonly #scope: Scope;
  readonly #agent: Life;
  #settings: LoopSettings;

  #state: 'resting' | 'planned' | 'passing' | 'passing-and-planned' = 'resting';
  readonly #timer = new PassTimer(() => this.trigger());
  readonly #inFlight = new Set<LoopPass>();
  #passes = 0;
  #lastEnd: number | undefined;
  #hasDeferred = false;
  #lastLogged = new Set<string>();
  protected readonly memory = memoryOf(this);

  /** The callers for whom no pass has begun yet. */
  #unserved: Envelope[] = [];
  readonly #callers = new MessageQueue(this);
  protected readonly listener: PassListener = {
    bus: this.bus,
    onRetryAt: (time) => {
      this.#timer.retryAt(time);
      this.#rearm();
    },
    onUnblocked: () => void (this.#hasDeferred && this.isOpen && this.trigger()),
  };
  readonly #stopping = new AbortController();
  readonly #refills = new RefillWatch(() => this.trigger());
  readonly #changes = new SourceWatch(
    () => this.trigger(),
    (error) => this.#onWatchError(error),
  );

  constructor(owner: Owner, source: LoopSource, PidClass: new (life: Life) => Pid) {
    super(owner);
    this.pid = new PidClass(this);
    this.#source = source;
    this.#scope = scopeFrom(source, owner.scope);
    this.#settings = source.settings;
    const settingsSource = {
      initial: () => this.#settings,
      // A copy, so that an update that edits it and is then refused has changed nothing.
      lend: (settings: LoopSettings) => ({ ...settings }),
      accept: (settings: unknown) => this.#accept(settings),
    };
    const name = owner.name === undefined ? undefined : `${owner.name}_agent`;
    this.#agent = createRoot(agentSpec('agent', settingsSource, { name }), 'settings agent', this.#scope);
  }

  override get scope(): Scope {
    return this.#scope;
  }

  get agent(): Agent {
    return this.#agent.pid as Agent;
  }

  get settings(): LoopSettings {
    return this.#settings;
  }

  override send(message: unknown): boolean {
    if (!this.isOpen || message !== 'populate') return super.send(message);
    this.trigger();
    return true;
  }

  override call(message: unknown, timeout: number, signal: AbortSignal | undefined): Promise<unknown> {
    if (!this.isOpen || message !== 'populate') return super.call(message, timeout, signal);
    const envelope = new Envelope(message, timeout);
    const report = this.#callers.pushCall(envelope, signal);
    this.#callers.startClock(envelope);
    this.#unserved.push(envelope);
    this.trigger();
    return report;
  }

  status(): EntryStatus[] {
    return this.#ownNames().map((name) => statusOf(name, this.memory.table?.records.get(name)));
  }

  describe(name: string): EntryDetails | undefined {
    const { list, table } = this.memory;
    const record = table?.records.get(name);
    return list !== undefined && (record !== undefined || this.isOwn(name))
      ? detailsOf(name, record, list)
      : undefined;
  }

  async restart(
    names: readonly string[] | undefined,
    { latest = false, concurrency }: RestartOptions,
  ): Promise<PopulateReport> {
    if (!this.isOpen) throw this.notAlive();
    const readsList = latest || this.memory.list === undefined;
    const scopeIn = (list: Desired): PassScope => {
      const unknown = names?.find((name) => !list.has(name));
      if (unknown === undefined)
        return { restart: new Set(names ?? list.keys()), only: readsList ? undefined : 'restart' };
      throw new PopulatorError(
        'NOT_FOUND',
        `${show(this.owner.id)} has no entry ${show(unknown)} to restart.`,
      );
    };
    const settings = { ...this.#settings, concurrency: concurrency ?? this.#settings.concurrency };
    const list = readsList ? undefined : (): Desired => this.memory.list!;
    const result = await this.#scope.context.run(() =>
      this.#make(settings, { list, scopeIn, takesLatest: latest }),
    );
    if (!this.isOpen) throw this.notAlive();
    this.#rearm();
    if (result instanceof Error) throw result;
    return result;
  }

  #ownNames(): string[] {
    return [...(this.memory.list?.keys() ?? [])].filter((name) => this.isOwn(name));
  }

  /** Whether the name is on the list, and for this populator to run. */
  protected isOwn(name: string): boolean {
    return this.memory.list?.has(name) ?? false;
  }

  protected onStart(): void {
    this.#agent.start();
    if (!this.#agent.alive) return this.end(this.#agent.outcome!);
    this.#agent.onExit(() => {
      if (this.isOpen) this.end(crashed(this.#agent.notAlive()));
      else this.onClosed();
    });
    this.open();
  }

  /** Becomes ready, once the agent is. */
  protected open(): void {
    // Its supervisor may have restarted with it, and be empty.
    if (isSuccessor(this)) this.trigger();
    // A timer, so that whoever awaits the start can listen for the first report.
    else if (this.#source.isTimed) this.#timer.arm(now());
    this.ready();
    this.#watchSource();
  }

  protected onStop(): void {
    this.#close();
    if (this.#agent.alive) this.#agent.stop();
    else this.onClosed();
  }

  protected onKill(): void {
    this.#close();
    this.#agent.kill();
    this.onClosed();
  }

  /** The loop and its agent are over. It may be called more than once. */
  protected onClosed(): void {
    this.finish();
  }

  protected createPass(settings: LoopSettings, options: PassOptions): LoopPass {
    return new Pass(settings, this.#scope.names, options);
  }

  #close(): void {
    this.#timer.cancel();
    this.#refills.close();
    this.#changes.close();
    this.#callers.refuseAll();
    this.#stopping.abort();
  }

  #accept(settings: unknown): LoopSettings {
    checkSettings(`the settings of ${show(this.owner.id)}`, settings, this.#source.rules);
    const wasStationary = this.#settings.stationary;
    this.#settings = { ...(settings as LoopSettings) };
    this.#watchSource();
    if (this.#settings.stationary) for (const pass of this.#inFlight) pass.pause();
    else if (wasStationary) this.trigger();
    this.#rearm();
    return this.#settings;
  }

  #watchSource(): void {
    if (this.#settings.stationary) this.#changes.close();
    else if (this.isOpen) this.#scope.context.run(() => this.#changes.follow(this.#settings.desiredChildren));
  }

  /** Brings a pass that begins after this call. */
  trigger(): void {
    if (this.#state === 'passing') this.#state = 'passing-and-planned';
    if (this.#state !== 'resting' || this.#isSpent) return;
    this.#state = 'planned';
    this.#timer.cancel();
    const pass = (): void => void this.#scope.context.run(() => this.#pass());
    soon(() => (sliceIsSpent() ? nextSlice(pass) : pass()));
  }

  get #isSpent(): boolean {
    return this.#passes >= (this.#settings.maxLoops ?? Infinity);
  }

  async #pass(): Promise<void> {
    if (!this.isOpen) return;
    // A watch that has failed gets another try.
    this.#watchSource();
    this.#state = 'passing';
    this.#passes++;
    this.#timer.onBegin();
    const settings = this.#settings;
    const callers = this.#unserved.splice(0);
    let hasYielded = false;
    const onYield = (): void => {
      if (!hasYielded) this.#rest();
      hasYielded = true;
    };

    const making = this.#make(settings, { isAwaited: callers.length > 0, onYield });
    this.#refills.follow(settings.supervisor, this.#scope.names);
    const result = await making;
    const { list } = this.memory;
    if (result instanceof Error && REFUSALS.includes(result.code) && list !== undefined && this.isOpen) {
      await this.#make(
        settings,
        { list: () => list, scopeIn: () => ({ only: 'missing' }), isAwaited: false, onYield },
        true,
      );
    }
    if (!this.isOpen) return;

    for (const caller of callers) {
      if (result instanceof Error) this.#callers.refuse(caller, result);
      else this.#callers.answer(caller, result);
    }
    if (result instanceof Error) this.#logOnce('could not make its pass', [result]);
    else
      this.#logOnce(
        'could not apply an entry',
        result.failed.map(({ error }) => error),
      );
    this.#timer.onResult(result);
    this.#lastEnd = now();
    onYield();
    this.#rearm();
  }

  /** Makes a pass, and tells the listeners how it went. A refill tells only of what it did. */
  async #make(
    settings: LoopSettings,
    options: PassOptions,
    isRefill = false,
  ): Promise<PopulateReport | PopulatorError> {
    const { memory } = this;
    const pass = this.createPass(settings, {
      ...options,
      signal: this.#stopping.signal,
      earlierTable: memory.table,
      onList: (list, table) => {
        Object.assign(memory, { list, table });
        if (options.scopeIn === undefined) this.#timer.onRead();
      },
      listener: this.listener,
    });
    this.#inFlight.add(pass);
    const result = await pass.run().catch((error) => error as PopulatorError);
    this.#inFlight.delete(pass);
    if (!this.isOpen) return result;
    if (result instanceof Error) {
      if (!isRefill) this.bus.emit('populateError', result, pass.supervisor?.bus);
    } else if (!isRefill || result.started.length > 0) {
      this.#hasDeferred = result.deferred !== undefined;
      this.bus.emit('populate', result, pass.supervisor?.bus);
    }
    return result;
  }

  /** The pass in hand is over, or has only long waits left. */
  #rest(): void {
    const isWantedAgain = this.#state === 'passing-and-planned';
    this.#state = 'resting';
    this.#lastEnd = now();
    this.#rearm();
    if (isWantedAgain) this.trigger();
  }

  #rearm(): void {
    if (!this.isOpen || this.#state !== 'resting') return;
    if (this.#isSpent) return this.#inFlight.size === 0 ? this.end(NORMAL) : this.#timer.cancel();
    const { step = this.#source.isTimed ? DEFAULT_STEP : Infinity } = this.#settings;
    // A looper's first pass is due at once.
    if (this.#lastEnd !== undefined || !this.#source.isTimed) this.#timer.arm((this.#lastEnd ?? 0) + step);
  }

  /** A fault that lasts is logged when it begins, and not again on each retry. */
  #logOnce(what: string, errors: PopulatorError[]): void {
    for (const error of errors) if (!this.#lastLogged.has(error.message)) this.report(what, error);
    this.#lastLogged = new Set(errors.map(({ message }) => message));
  }

  #onWatchError(cause: unknown): void {
    const error = new PopulatorError('SOURCE_FAILED', `desiredChildren.watch failed: ${messageOf(cause)}`, {
      cause,
    });
    this.bus.emit('populateError', error);
    this.report('is not told of changes until its next pass', error);
  }
}

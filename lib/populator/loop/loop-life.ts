import { type Agent, agentSpec } from '../../core/agent/agent.js';
import { crashed, NORMAL } from '../../core/child/exit.js';
import { Life, type Owner } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import { createRoot } from '../../core/child/root.js';
import { type Scope, scopeFrom, type ScopeOptions } from '../../core/child/scope.js';
import { SharedContext } from '../../core/context/async-context.js';
import { PopulatorError } from '../../core/errors.js';
import { Envelope } from '../../core/messaging/envelope.js';
import { MessageQueue } from '../../core/messaging/message-queue.js';
import { checkSettings, type Rules } from '../../core/validation/rules.js';
import { isSuccessor } from '../../supervisor/engine/child.js';
import { EventBus } from '../../supervisor/events/event-bus.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import { messageOf, show } from '../../text/describe.js';
import type { PassListener } from '../reconcile/context.js';
import type { Desired } from '../reconcile/desired.js';
import { Pass, type PassOptions } from '../reconcile/pass.js';
import type { PassScope } from '../reconcile/plan.js';
import type { EntryRecord } from '../reconcile/record.js';
import type { RestartOptions } from './base-populator.js';
import { memoryOf } from './memory.js';
import { PassLoop, type LoopPass, type LoopSettings, type PassResult } from './pass-loop.js';
import { noteRunning } from './running-loops.js';
import { detailsOf, type EntryDetails, type EntryStatus, statusOf } from './status.js';
import { SourceWatch } from './triggers.js';

export type { LoopPass, LoopSettings };

export interface LoopSource extends ScopeOptions {
  /** True for a looper, which makes passes by the clock, and false for a receiver. */
  readonly isTimed: boolean;
  readonly settings: LoopSettings;
  /** What the agent accepts. */
  readonly rules: Rules;
}

/** The life of a looper or receiver: it holds the settings, takes the requests, and runs a `PassLoop`. */
export class LoopLife extends Life {
  readonly pid: Pid;
  readonly bus: EventBus = new EventBus(this);
  /** Why the latest pass was refused or cut short, if it was. */
  passError: PopulatorError | undefined;
  readonly #source: LoopSource;
  readonly #scope: Scope;
  /** The root's async context, with the stray errors of the settings' functions blamed on this life. */
  protected readonly context: SharedContext;
  readonly #agent: Life;
  #settings: LoopSettings;
  readonly #loop: PassLoop;
  protected readonly memory = memoryOf(this);
  #lastLogged = new Set<string>();
  readonly #callers = new MessageQueue(this);
  readonly #changes = new SourceWatch(
    () => this.trigger(),
    (error) => this.#onWatchError(error),
  );

  constructor(owner: Owner, source: LoopSource, PidClass: new (life: Life) => Pid) {
    super(owner);
    this.pid = new PidClass(this);
    this.#source = source;
    this.#scope = scopeFrom(source, owner.scope);
    this.context = this.#scope.context.run(() => this.asOwnCode(() => new SharedContext()));
    this.#settings = source.settings;
    this.#loop = new PassLoop({
      bus: this.bus,
      names: this.#scope.names,
      context: this.context,
      memory: this.memory,
      isTimed: source.isTimed,
      isOpen: () => this.isOpen,
      settings: () => this.#settings,
      createPass: (settings, options) => this.createPass(settings, options),
      // A watch that has failed gets another try.
      onBegin: () => this.#watchSource(),
      onResult: (result) => {
        this.passError = result instanceof Error ? result : undefined;
        this.#logNewFaults(result);
      },
      onSpent: () => this.end(NORMAL),
    });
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

  protected get listener(): PassListener {
    return this.#loop.listener;
  }

  /** Brings a pass that begins after this call. */
  trigger(): void {
    this.#loop.trigger();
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
    this.#loop.trigger((result) => {
      if (result instanceof Error) this.#callers.refuse(envelope, result);
      else this.#callers.answer(envelope, result);
    });
    return report;
  }

  status(): EntryStatus[] {
    return Array.from(this.entries(), ([name, record]) => statusOf(name, record));
  }

  /** The names that are this populator's to run, in the order of the list, each with its record. */
  *entries(): Generator<[name: string, record: EntryRecord | undefined]> {
    const { list, table } = this.memory;
    for (const name of list?.keys() ?? []) if (this.isOwn(name)) yield [name, table?.records.get(name)];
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
    const result = await this.#loop.makeExtra(settings, { list, scopeIn, takesLatest: latest });
    if (!this.isOpen) throw this.notAlive();
    if (result instanceof Error) throw result;
    return result;
  }

  /** Whether the name is on the list, and for this populator to run. */
  protected isOwn(name: string): boolean {
    return this.memory.list?.has(name) ?? false;
  }

  protected onStart(): void {
    noteRunning(this);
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
    else if (this.#source.isTimed) this.#loop.triggerByTimer();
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
    this.#changes.close();
    this.#callers.refuseAll();
    this.#loop.close();
  }

  #accept(settings: unknown): LoopSettings {
    checkSettings(`the settings of ${show(this.owner.id)}`, settings, this.#source.rules);
    const wasStationary = this.#settings.stationary;
    this.#settings = { ...(settings as LoopSettings) };
    this.#watchSource();
    if (this.#settings.stationary) this.#loop.pause();
    else if (wasStationary) this.trigger();
    this.#loop.rearm();
    return this.#settings;
  }

  #watchSource(): void {
    if (this.#settings.stationary) this.#changes.close();
    else if (this.isOpen) this.context.run(() => this.#changes.follow(this.#settings.desiredChildren));
  }

  /** A fault that lasts is logged when it begins, and not again on each retry. */
  #logNewFaults(result: PassResult): void {
    const isRefused = result instanceof Error;
    const what = isRefused ? 'could not make its pass' : 'could not apply an entry';
    const errors = isRefused ? [result] : result.failed.map(({ error }) => error);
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

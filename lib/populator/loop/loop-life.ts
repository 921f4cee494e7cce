import type { Agent } from '../../core/agent/agent.js';
import { crashed, NORMAL } from '../../core/child/exit.js';
import { Life, type Owner } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import { createRoot } from '../../core/child/root.js';
import { type Scope, scopeFrom, type ScopeOptions } from '../../core/child/scope.js';
import { SharedContext } from '../../core/context/async-context.js';
import { type ErrorCode, PopulatorError } from '../../core/errors.js';
import { Envelope } from '../../core/messaging/envelope.js';
import { MessageQueue } from '../../core/messaging/message-queue.js';
import { nameOrPidOf } from '../../core/registry/address.js';
import { now } from '../../core/time/clock.js';
import { checkSettings, type Rules } from '../../core/validation/rules.js';
import { isSuccessor } from '../../supervisor/engine/child.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import { EventBus } from '../../supervisor/events/event-bus.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import { messageOf, show } from '../../text/describe.js';
import type { AnySettings } from '../populator-settings.js';
import type { PassScope } from '../reconcile/compare.js';
import type { Desired } from '../reconcile/desired.js';
import { type Memory, Pass, type PassOptions } from '../reconcile/pass.js';
import { findSupervisor } from '../reconcile/pool-view.js';
import { emptyReport } from '../rollout/edit.js';
import { EntryOwner, type Loop } from '../rollout/owner.js';
import type { EntryRecord } from '../rollout/record.js';
import { PassSchedule } from './pass-schedule.js';
import { noteRunning } from './running-loops.js';
import { settingsAgentSpec } from './settings-agent.js';
import { detailsOf, type EntryDetails, type EntryStatus, statusOf } from './status.js';
import { RefillWatch, SourceWatch } from './triggers.js';

export const DEFAULT_STEP = 30_000;
const REFUSALS: readonly ErrorCode[] = ['SOURCE_FAILED', 'INVALID_DESIRED', 'TOO_MANY_REMOVALS'];

type PassResult = PopulateReport | PopulatorError;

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

/** The life of a looper or receiver: it holds the settings, takes the requests, and makes the passes. */
export class LoopLife extends Life implements Loop {
  readonly pid: Pid;
  readonly bus: EventBus = new EventBus(this);
  /** Why the latest pass was refused or cut short, if it was, and since when passes have failed. */
  passFailure: { readonly error: PopulatorError; readonly since: number } | undefined;
  isListStale = false;
  readonly #source: LoopSource;
  readonly #scope: Scope;
  /** The root's async context, with the stray errors of the settings' functions blamed on this life. */
  protected readonly context: SharedContext;
  readonly #agent: Life;
  #settings: LoopSettings;
  protected readonly entryOwner: EntryOwner;
  protected readonly memory = memoryOf(this);
  readonly #schedule = new PassSchedule({
    step: () => (this.#source.isTimed ? (this.#settings.step ?? DEFAULT_STEP) : Infinity),
    maxPasses: () => this.#settings.maxLoops ?? Infinity,
    pass: (onYield) => this.#pass(onYield),
    onMaxPasses: () => this.end(NORMAL),
  });
  /** The callers who wait for a pass that has not begun yet. */
  readonly #nextCallers: Envelope[] = [];
  readonly #refills = new RefillWatch(() => this.trigger());
  #lastLogged = new Set<string>();
  #hasMadePass = false;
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
    this.entryOwner = new EntryOwner(source.settings, this.context, this);
    const store = { read: () => this.#settings, write: (settings: unknown) => this.#accept(settings) };
    const name = owner.name === undefined ? undefined : `${owner.name}_agent`;
    this.#agent = createRoot(settingsAgentSpec(name, store), 'settings agent', this.#scope);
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

  /** The length of the latest good list. In a cluster, this host runs only a part of it. */
  get listed(): number {
    return this.memory.list?.names.length ?? 0;
  }

  /** Whether a first list is due and has not been applied. For a receiver, a list is due only after a request. */
  get awaitsFirstList(): boolean {
    if (this.#settings.stationary) return false;
    return this.#hasMadePass ? this.passFailure !== undefined && !this.memory.list : this.#source.isTimed;
  }

  /** Brings a pass that begins after this call. */
  trigger(): void {
    this.#schedule.trigger();
  }

  retryAt(time: number): void {
    this.#schedule.retryAt(time);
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
    this.#nextCallers.push(envelope);
    this.trigger();
    return report;
  }

  status(): EntryStatus[] {
    return Array.from(this.entries(), ([name, record]) => statusOf(name, record));
  }

  /** The names that are this populator's to run, in the order of the list, each with its record. */
  *entries(): Generator<[name: string, record: EntryRecord | undefined]> {
    const { list, shared } = this.memory;
    const table = shared?.executor.table;
    for (const name of list?.names ?? []) if (this.isOwn(name)) yield [name, table?.records.get(name)];
  }

  describe(name: string): EntryDetails | undefined {
    const { list, shared } = this.memory;
    const record = shared?.executor.table.records.get(name);
    return list !== undefined && (record !== undefined || this.isOwn(name))
      ? detailsOf(name, record, list, shared!.executor.table)
      : undefined;
  }

  async restart(
    names: string[] | undefined,
    isLatest: boolean,
    concurrency?: number,
  ): Promise<PopulateReport> {
    if (!this.isOpen) throw this.notAlive();
    const usesLastList = !isLatest && this.memory.list !== undefined;
    const scopeIn = (list: Desired): PassScope => {
      const unknown = names?.find((name) => !list.has(name));
      if (unknown !== undefined)
        throw new PopulatorError(
          'NOT_FOUND',
          `${show(this.owner.id)} has no entry ${show(unknown)} to restart.`,
        );
      const restart = new Set(names ?? list.names);
      return { restart, names: usesLastList ? [...restart] : undefined };
    };
    const restart = {
      isLatest,
      slots: concurrency === undefined ? undefined : { running: 0, limit: concurrency },
    };
    const result = await this.#schedule.beside(() =>
      this.#runPass(this.#settings, { usesLastList, scopeIn, restart }),
    );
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
    // By a timer, so that whoever awaits the start can listen for the first report.
    else if (this.#source.isTimed) this.retryAt(now());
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

  protected run(pass: Pass, options: PassOptions): Promise<PopulateReport> {
    return pass.run(options);
  }

  #close(): void {
    this.#changes.close();
    this.#refills.close();
    this.#callers.refuseAll();
    this.#schedule.close();
    this.entryOwner.close();
    this.memory.shared?.executor.queueAll();
  }

  async #pass(onYield: () => void): Promise<PassResult> {
    // A watch that has failed gets another try.
    this.#watchSource();
    const [settings, callers] = [this.#settings, this.#nextCallers.splice(0)];
    const onRead = (): void => {
      this.isListStale = false;
      this.#schedule.onRead();
    };
    const result = await this.#runPass(settings, { isAwaited: callers.length > 0, onRead, onYield });
    const isRefused = result instanceof Error && REFUSALS.includes(result.code);
    this.isListStale ||= isRefused;
    if (isRefused && this.memory.list !== undefined && this.isOpen) {
      const scopeIn = (): PassScope => ({ isRefill: true });
      await this.#runPass(settings, { usesLastList: true, scopeIn, isAwaited: false, onYield }, true);
    }
    if (!this.isOpen) return result;
    for (const caller of callers) {
      if (result instanceof Error) this.#callers.refuse(caller, result);
      else this.#callers.answer(caller, result);
    }
    const { since = now() } = this.passFailure ?? {};
    this.passFailure = result instanceof Error ? { error: result, since } : undefined;
    this.#hasMadePass = true;
    this.#logNewFaults(result);
    return result;
  }

  /** Makes a pass, and tells the listeners how it went. A refill tells only of what it did. */
  async #runPass(settings: LoopSettings, options: PassOptions, isRefill = false): Promise<PassResult> {
    let supervisor: Engine | undefined;
    let made: Pass | undefined;
    const pass = async (): Promise<PopulateReport> => {
      if (this.isUndecided) await this.started;
      if (this.isOpen)
        this.#refills.follow(nameOrPidOf('supervisor', settings.supervisor), this.#scope.names);
      if (settings.stationary) return emptyReport(true);
      supervisor = findSupervisor(settings.supervisor, this.#scope.names);
      made = new Pass(this.entryOwner, this.memory, settings, supervisor);
      return this.run(made, options);
    };
    const result = await this.context.run(pass).catch((error) => error as PopulatorError);
    if (!this.isOpen) return result;
    if (result instanceof Error) {
      if (!isRefill) this.bus.emit('populateError', result, supervisor?.bus);
    } else if (!isRefill || result.started.length + result.restarted.length + result.replaced.length > 0) {
      this.bus.emit('populate', result, supervisor?.bus, made?.duration);
    }
    return result;
  }

  #accept(settings: unknown): void {
    checkSettings(`the settings of ${show(this.owner.id)}`, settings, this.#source.rules);
    const wasStationary = this.#settings.stationary;
    this.#settings = { ...(settings as LoopSettings) };
    this.#watchSource();
    if (this.#settings.stationary) {
      // A pause applies at once. Only a pass lifts it, so the rollout resumes with the latest list.
      this.entryOwner.settings = this.#settings;
      this.memory.shared?.executor.queueAll();
    } else if (wasStationary) this.trigger();
    this.#schedule.rearm();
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

/** Keyed by the owner and also by the spec's source, as only the source stays the same when the parent restarts. */
const memories = new WeakMap<object, Memory>();

function memoryOf(life: Life): Memory {
  const { owner } = life;
  const source = owner.spec.source as object;
  const memory = (isSuccessor(life) && (memories.get(owner) ?? memories.get(source))) || {};
  memories.set(owner, memory).set(source, memory);
  return memory;
}

import { type Agent, agentSpec } from '../../core/agent/agent.js';
import { crashed, NORMAL } from '../../core/child/exit.js';
import { Life, type Owner } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import { createRoot } from '../../core/child/root.js';
import { type Scope, scopeFrom, type ScopeOptions } from '../../core/child/scope.js';
import { PopulatorError } from '../../core/errors.js';
import { Envelope, MessageQueue } from '../../core/messaging/message-queue.js';
import { soon } from '../../core/promises.js';
import { now, Timer } from '../../core/time/clock.js';
import { nextSlice, sliceIsSpent } from '../../core/time/time-slice.js';
import { checkSettings, type Rules } from '../../core/validation/rules.js';
import { backoffDelay } from '../../supervisor/engine/policy.js';
import { EventBus } from '../../supervisor/events/event-bus.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import { messageOf, show } from '../../text/describe.js';
import type { AnySettings } from '../populator-settings.js';
import { Pass } from '../reconcile/pass.js';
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
export type LoopPass = Pick<Pass, 'supervisor' | 'run'>;

export const DEFAULT_STEP = 30_000;
const RETRY_PASS = { min: 100, max: 30_000, factor: 2, jitter: 0 };
const RETRY_ENTRIES = { ...RETRY_PASS, min: 1000 };

/** The life of a looper or receiver: one pass in flight, and all triggers that come meanwhile merged into one more. */
export class LoopLife extends Life {
  readonly pid: Pid;
  readonly bus: EventBus = new EventBus(this);
  readonly #source: LoopSource;
  readonly #scope: Scope;
  readonly #agent: Life;
  #settings: LoopSettings;

  #state: 'resting' | 'planned' | 'passing' | 'passing-and-planned' = 'resting';
  #timer: Timer | undefined;
  #passes = 0;
  #lastEnd: number | undefined;
  /** Passes in a row that left work undone, and how long to wait before trying that again. */
  #failuresInARow = 0;
  #retryDelay = Infinity;
  #lastLogged = new Set<string>();

  readonly #callers = new MessageQueue(this);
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
    this.trigger();
    return report;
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
    // A timer, so that whoever awaits the start can listen for the first report.
    if (this.#source.isTimed) this.#timer = new Timer(0, () => this.trigger());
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

  protected createPass(settings: LoopSettings, signal: AbortSignal): LoopPass {
    return new Pass(settings, this.#scope.names, signal);
  }

  #close(): void {
    this.#timer?.cancel();
    this.#refills.close();
    this.#changes.close();
    this.#callers.refuseAll();
    this.#stopping.abort();
  }

  #accept(settings: unknown): LoopSettings {
    checkSettings(`the settings of ${show(this.owner.id)}`, settings, this.#source.rules);
    this.#settings = { ...(settings as LoopSettings) };
    this.#watchSource();
    if (this.#state === 'resting' && this.#lastEnd !== undefined) this.#rest(this.#lastEnd);
    return this.#settings;
  }

  #watchSource(): void {
    if (this.#settings.stationary) this.#changes.close();
    else if (this.isOpen) this.#changes.follow(this.#settings.desiredChildren);
  }

  /** Brings a pass that begins after this call. */
  trigger(): void {
    if (this.#state === 'passing') this.#state = 'passing-and-planned';
    if (this.#state !== 'resting') return;
    this.#state = 'planned';
    this.#timer?.cancel();
    const pass = (): void => void this.#pass();
    soon(() => (sliceIsSpent() ? nextSlice(pass) : pass()));
  }

  async #pass(): Promise<void> {
    if (!this.isOpen) return;
    // A watch that has failed gets another try.
    this.#watchSource();
    this.#state = 'passing';
    const callers = this.#callers.toArray();
    const pass = this.createPass(this.#settings, this.#stopping.signal);
    const running = pass.run();
    this.#refills.follow(this.#settings.supervisor, this.#scope.names);
    const result = await running.catch((error) => error as PopulatorError);
    if (!this.isOpen) return;

    if (result instanceof Error) {
      this.bus.emit('populateError', result, pass.supervisor?.bus);
      for (const caller of callers) this.#callers.refuse(caller, result);
    } else {
      this.bus.emit('populate', result, pass.supervisor?.bus);
      for (const caller of callers) this.#callers.answer(caller, result);
    }
    this.#afterPass(result);
  }

  #afterPass(result: PopulateReport | PopulatorError): void {
    const isFailure = result instanceof Error;
    const errors = isFailure ? [result] : result.failed.map(({ error }) => error);
    this.#logOnce(isFailure ? 'could not make its pass' : 'could not apply an entry', errors);
    this.#failuresInARow = errors.length === 0 ? 0 : this.#failuresInARow + 1;
    this.#retryDelay =
      errors.length === 0
        ? Infinity
        : backoffDelay(isFailure ? RETRY_PASS : RETRY_ENTRIES, this.#failuresInARow, 0);

    const isWantedAgain = this.#state === 'passing-and-planned';
    this.#state = 'resting';
    this.#passes++;
    this.#rest((this.#lastEnd = now()));
    if (isWantedAgain) this.trigger();
  }

  #rest(since: number): void {
    this.#timer?.cancel();
    const { step = this.#source.isTimed ? DEFAULT_STEP : Infinity, maxLoops = Infinity } = this.#settings;
    if (this.#passes >= maxLoops) return this.end(NORMAL);
    if (!this.isOpen) return;
    const delay = Math.min(step, this.#retryDelay);
    this.#timer = new Timer(Math.max(0, since + delay - now()), () => this.trigger());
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

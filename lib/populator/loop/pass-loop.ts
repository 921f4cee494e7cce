import type { SharedContext } from '../../core/context/async-context.js';
import type { ErrorCode, PopulatorError } from '../../core/errors.js';
import { soon } from '../../core/promises.js';
import { addressOf } from '../../core/registry/address.js';
import type { NameTable } from '../../core/registry/name-table.js';
import { now } from '../../core/time/clock.js';
import { nextSlice, sliceIsSpent } from '../../core/time/time-slice.js';
import type { EventBus } from '../../supervisor/events/event-bus.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import type { AnySettings } from '../populator-settings.js';
import type { PassListener } from '../reconcile/context.js';
import type { Pass, PassOptions } from '../reconcile/pass.js';
import type { LoopMemory } from './memory.js';
import { PassTimer } from './pass-timer.js';
import { RefillWatch } from './triggers.js';

export interface LoopSettings extends AnySettings {
  step?: number;
  maxLoops?: number;
}

/** What a loop needs of a pass. */
export type LoopPass = Pick<Pass, 'supervisor' | 'run' | 'pause'>;

export type PassResult = PopulateReport | PopulatorError;

/** What a loop needs of the looper or receiver that runs it. */
export interface LoopHost {
  readonly bus: EventBus;
  readonly names: NameTable;
  /** Where passes run, whoever has asked for them. */
  readonly context: SharedContext;
  readonly memory: LoopMemory;
  /** True for a looper, which makes passes by the clock, and false for a receiver. */
  readonly isTimed: boolean;
  isOpen(): boolean;
  settings(): LoopSettings;
  createPass(settings: LoopSettings, options: PassOptions): LoopPass;
  /** A pass of the loop is about to read the settings. */
  onBegin(): void;
  onResult(result: PassResult): void;
  /** The last of `maxLoops` passes is over. */
  onSpent(): void;
}

export const DEFAULT_STEP = 30_000;
const REFUSALS: readonly ErrorCode[] = ['SOURCE_FAILED', 'INVALID_DESIRED', 'TOO_MANY_REMOVALS'];

/**
 * Makes the passes of a looper or receiver. One at a time reads and applies the list, and all triggers that come
 * meanwhile are merged into one more. That one does not wait for the end of a rollout, but takes over from it.
 */
export class PassLoop {
  readonly listener: PassListener;
  readonly #host: LoopHost;
  #state: 'resting' | 'planned' | 'passing' | 'passing-and-planned' = 'resting';
  readonly #timer = new PassTimer(() => this.trigger());
  readonly #refills = new RefillWatch(() => this.trigger());
  readonly #stopping = new AbortController();
  readonly #inFlight = new Set<LoopPass>();
  /** Those who wait for the result of a pass that has not begun yet. */
  readonly #waiters: ((result: PassResult) => void)[] = [];
  #passes = 0;
  #lastEnd: number | undefined;
  #hasDeferred = false;

  constructor(host: LoopHost) {
    this.#host = host;
    this.listener = {
      bus: host.bus,
      onRetryAt: (time) => {
        this.#timer.retryAt(time);
        this.rearm();
      },
      onUnblocked: () => void (this.#hasDeferred && host.isOpen() && this.trigger()),
    };
  }

  /** Brings a pass that begins after this call. */
  trigger(onResult?: (result: PassResult) => void): void {
    if (onResult !== undefined) this.#waiters.push(onResult);
    if (this.#state === 'passing') this.#state = 'passing-and-planned';
    if (this.#state !== 'resting' || this.#isSpent) return;
    this.#state = 'planned';
    this.#timer.cancel();
    const pass = (): void => void this.#host.context.run(() => this.#pass());
    soon(() => (sliceIsSpent() ? nextSlice(pass) : pass()));
  }

  /** Brings a pass by a timer, so that whoever awaits the start can listen for the first report. */
  triggerByTimer(): void {
    this.#timer.arm(now());
  }

  /** Makes a pass beside those of the loop. It does not count for `step` or `maxLoops`. */
  async makeExtra(settings: LoopSettings, options: PassOptions): Promise<PassResult> {
    const result = await this.#host.context.run(() => this.#make(settings, options));
    this.rearm();
    return result;
  }

  /** No more replacements begin in the passes under way. */
  pause(): void {
    for (const pass of this.#inFlight) pass.pause();
  }

  /** Sets the time of the next pass anew. */
  rearm(): void {
    const host = this.#host;
    if (!host.isOpen() || this.#state !== 'resting') return;
    if (this.#isSpent) return this.#inFlight.size === 0 ? host.onSpent() : this.#timer.cancel();
    const { step = host.isTimed ? DEFAULT_STEP : Infinity } = host.settings();
    // A looper's first pass is due at once.
    if (this.#lastEnd !== undefined || !host.isTimed) this.#timer.arm((this.#lastEnd ?? 0) + step);
  }

  close(): void {
    this.#timer.cancel();
    this.#refills.close();
    this.#stopping.abort();
  }

  get #isSpent(): boolean {
    return this.#passes >= (this.#host.settings().maxLoops ?? Infinity);
  }

  async #pass(): Promise<void> {
    const host = this.#host;
    if (!host.isOpen()) return;
    host.onBegin();
    this.#state = 'passing';
    this.#passes++;
    this.#timer.onBegin();
    const settings = host.settings();
    const waiters = this.#waiters.splice(0);
    let hasYielded = false;
    const onYield = (): void => {
      if (!hasYielded) this.#rest();
      hasYielded = true;
    };

    const result = await this.#make(settings, { isAwaited: waiters.length > 0, onYield });
    const { list } = host.memory;
    if (result instanceof Error && REFUSALS.includes(result.code) && list !== undefined && host.isOpen()) {
      await this.#make(
        settings,
        { list: () => list, scopeIn: () => ({ only: 'missing' }), isAwaited: false, onYield },
        true,
      );
    }
    if (!host.isOpen()) return;

    for (const waiter of waiters) waiter(result);
    host.onResult(result);
    this.#timer.onResult(result);
    this.#lastEnd = now();
    onYield();
    this.rearm();
  }

  /** Makes a pass, and tells the listeners how it went. A refill tells only of what it did. */
  async #make(settings: LoopSettings, options: PassOptions, isRefill = false): Promise<PassResult> {
    const host = this.#host;
    const { memory, bus } = host;
    const seesAll = options.scopeIn === undefined;
    const pass = host.createPass(settings, {
      ...options,
      signal: this.#stopping.signal,
      earlierTable: memory.table,
      onList: (list, table) => {
        Object.assign(memory, { list, table });
        if (seesAll) this.#timer.onRead();
      },
      listener: this.listener,
    });
    this.#inFlight.add(pass);
    const running = pass.run().catch((error) => error as PopulatorError);
    if (!isRefill && host.isOpen())
      this.#refills.follow(addressOf('supervisor', settings.supervisor), host.names);
    const result = await running;
    this.#inFlight.delete(pass);
    if (!host.isOpen()) return result;
    if (result instanceof Error) {
      if (!isRefill) bus.emit('populateError', result, pass.supervisor?.bus);
    } else if (!isRefill || result.started.length + result.restarted.length > 0) {
      // A pass over a part of the list says nothing of the rest.
      this.#hasDeferred = result.deferred !== undefined || (this.#hasDeferred && !seesAll);
      bus.emit('populate', result, pass.supervisor?.bus);
    }
    return result;
  }

  /** The pass in hand is over, or has only long waits left. */
  #rest(): void {
    const isWantedAgain = this.#state === 'passing-and-planned';
    this.#state = 'resting';
    this.#lastEnd = now();
    this.rearm();
    if (isWantedAgain) this.trigger();
  }
}

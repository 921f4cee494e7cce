import { setImmediate } from 'node:timers/promises';
import type { Spec } from '../../../core/child/spec.js';
import { Deferred } from '../../../core/promises.js';
import { now, Timer } from '../../../core/time/clock.js';
import { Claim, type LeaseTerm, stoppedNames } from './claim.js';
import { deadlines, fitShutdown } from './timing.js';

/**
 * One session of a host, and the names that it holds. It needs no database to end in time: it counts from before
 * each renewal was sent, on the monotonic clock, while other hosts count from when they saw it.
 */
export class Lease implements LeaseTerm {
  readonly session: string;
  readonly length: number;
  readonly claims = new Map<string, Claim>();
  /** The highest token so far. */
  lastToken = 0;
  readonly #onLapse: () => void;
  readonly #emptied = new Deferred<void>();
  #state: 'good' | 'ending' | 'ended' = 'good';
  #renewedAt: number;
  #stopAt = Infinity;
  #killAt = Infinity;
  #longestShutdown = 0;
  #timer: Timer | undefined;

  constructor(session: string, length: number, sentAt: number, onLapse: () => void) {
    this.session = session;
    this.length = length;
    this.#renewedAt = sentAt;
    this.#onLapse = onLapse;
    this.#arm();
  }

  /** Resolves once the lease has ended, and every child has exited. */
  get emptied(): Promise<void> {
    return this.#emptied.promise;
  }

  get hasStopped(): boolean {
    return stoppedNames(this.claims).length === this.claims.size;
  }

  isGood(): boolean {
    return this.#state === 'good' && now() < this.#stopAt;
  }

  /** Whether children that are stopping may still work. Like `isGood`, it reads the clock. */
  hasTimeLeft(): boolean {
    return now() < this.#killAt;
  }

  /** Lapses now if it is due, ahead of the timer. */
  check(): void {
    if (!this.isGood()) this.#lapse();
  }

  extend(sentAt: number): void {
    // A lease that is past its time stays over, as it may already have refused a start.
    this.check();
    this.#renewedAt = Math.max(this.#renewedAt, sentAt);
    this.#arm();
  }

  hold(names: string[], token: number): void {
    this.check();
    this.lastToken = token;
    for (const name of names) this.claims.set(name, new Claim(this, token));
    this.#arm();
  }

  /** Fits a child's `shutdown` to the lease, and leaves it that time to stop. */
  admit(name: string, given: Spec): Spec {
    const spec = fitShutdown(this.length, name, given);
    const { shutdown } = spec;
    if (shutdown !== 'brutal_kill' && shutdown > this.#longestShutdown) {
      this.#longestShutdown = shutdown;
      this.#arm();
    }
    return spec;
  }

  /** Tells every child to stop, all at once, and kills those that would outlast the lease. */
  end(): void {
    if (this.#state !== 'good') return;
    this.#state = 'ending';
    this.#arm();
    const stops: Promise<unknown>[] = [];
    for (const claim of this.claims.values()) {
      const stop = claim.revoke();
      if (stop !== undefined) stops.push(stop);
    }
    void this.#finishAfter(stops);
  }

  kill(): void {
    this.end();
    for (const { children } of this.claims.values()) for (const { life } of children) life?.kill();
  }

  /** The database says that the lease is over, so there is no time left to give. */
  forfeit(): void {
    this.#renewedAt = -Infinity;
    this.#lapse();
    this.#arm();
  }

  async #finishAfter(stops: Promise<unknown>[]): Promise<void> {
    await Promise.all(stops);
    // Most function children that were killed need just this long to see their signal and return.
    await setImmediate();
    this.#state = 'ended';
    this.#timer?.cancel();
    this.#emptied.resolve();
  }

  #lapse(): void {
    if (this.#state !== 'good') return;
    this.end();
    this.#onLapse();
  }

  #arm(): void {
    this.#timer?.cancel();
    if (this.#state === 'ended') return;
    const { stop, kill } = deadlines(this.length, this.#longestShutdown, this.claims.size);
    this.#stopAt = this.#renewedAt + stop;
    this.#killAt = this.#renewedAt + kill;
    this.#timer =
      this.#state === 'good'
        ? new Timer(Math.max(0, this.#stopAt - now()), () => this.#lapse())
        : new Timer(Math.max(0, this.#killAt - now()), () => this.kill());
  }
}

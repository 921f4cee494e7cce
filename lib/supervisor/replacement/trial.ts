import { describeExit, IGNORED, isFailure } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import { now, Timer, within } from '../../core/time/clock.js';
import { show } from '../../text/describe.js';
import type { Child, ChildState } from '../engine/child.js';
import { checkHealth, crashUnhealthy } from '../engine/health.js';
import { callsForRestart } from '../engine/policy.js';

/** A check that failed is made again this soon at the latest, as the rest of a rollout waits for it. */
const RECHECK_MS = 1000;
const MOST_CHECKS = 100;

export interface TrialTerms {
  readonly minUptime: number;
  /** Whether a version that was ready counts as accepted even if it has ended since, and has no health check. */
  readonly isLenient: boolean;
  /** Called at the moment of acceptance, before the supervisor acts on anything that the child has done. */
  onAccept(child: Child): void;
}

/** The first life of a new version: it must become ready, pass one health check if it has any, and last. */
export class Trial {
  /** Whether it was ended from outside, which says nothing about the version. */
  wasCalledOff = false;
  readonly #terms: TrialTerms;
  #life: Life | undefined;
  #launchedAt = 0;
  #startLimit = Infinity;
  #timer: Timer | undefined;

  constructor(terms: TrialTerms) {
    this.#terms = terms;
  }

  /**
   * Launches the child. If it passes, `takeOver` is called, and the child is left to its supervisor in that same
   * step. Otherwise this rejects, after the exit.
   */
  async run(child: Child, state: 'replacing' | 'overlapping', takeOver?: () => void): Promise<void> {
    this.#launchedAt = now();
    const life = (this.#life = child.parent.launch(child, state));
    this.limitStart(this.#startLimit);
    await life.started;
    this.#timer?.cancel();
    if (life.isOpen) await this.#observe(life);
    if (!life.isOpen) await life.exited;
    checkStillIn(state, child);
    if (!life.wasReady) throw life.outcome === IGNORED ? declined(life) : life.startFailure();
    const isExcused = this.#terms.isLenient && !child.spec.health;
    if (this.wasCalledOff || !(life.alive || isExcused || hasDoneItsJob(life))) throw diedEarly(life);

    takeOver?.();
    this.#terms.onAccept(child);
    child.parent.acceptChild(child);
  }

  callOff(): void {
    if (!this.#life?.isOpen) return;
    this.wasCalledOff = true;
    this.#life.stop();
  }

  /** Calls it off if the start takes longer than `ms` in all. */
  limitStart(ms: number): void {
    this.#startLimit = ms;
    this.#timer?.cancel();
    if (this.#life?.phase !== 'starting') return;
    const left = this.#launchedAt + ms - now();
    if (left > 0) this.#timer = new Timer(left, () => this.callOff());
    else this.callOff();
  }

  async #observe(life: Life): Promise<void> {
    const { minUptime } = this.#terms;
    const { health } = life.owner.spec;
    for (let failed = 1; health && life.isOpen; failed++) {
      const checking = checkHealth(life, health);
      // The timers of health checks let the process end, and a pass that waits for one must not.
      await within(health.timeout, checking);
      const fault = await checking;
      if (fault === undefined || !life.isOpen) break;
      // A version that is slow to warm up has until minUptime.
      const isHopeless = failed >= Math.min(health.failures, MOST_CHECKS) && life.uptime >= minUptime;
      if (isHopeless) return crashUnhealthy(life, failed, fault.cause);
      await within(Math.min(health.interval, RECHECK_MS), life.exited);
    }
    if (life.isOpen && life.uptime < minUptime) await within(minUptime - life.uptime, life.exited);
  }
}

/** Throws if the child was terminated meanwhile, or its supervisor is stopping. */
export function checkStillIn(state: ChildState, child: Child): void {
  if (!child.parent.isOpen) throw child.parent.notAlive();
  if (child.state !== state) throw interrupted(child);
}

export function interrupted({ id }: Child): PopulatorError {
  return new PopulatorError('NOT_ALIVE', `${show(id)} was terminated while it was being replaced.`, { id });
}

function hasDoneItsJob({ owner, outcome }: Life): boolean {
  return !isFailure(outcome!) && !callsForRestart(owner.spec.restart, outcome!);
}

function declined({ owner: { id } }: Life): PopulatorError {
  return new PopulatorError('START_FAILED', `${show(id)} declined to start, so it cannot take over.`, { id });
}

function diedEarly({ owner: { id }, outcome }: Life): PopulatorError {
  const message = `${show(id)} did not last: just after its start it ${describeExit(outcome!)}`;
  return new PopulatorError('START_FAILED', message, { id, cause: outcome!.error, wasReady: true });
}

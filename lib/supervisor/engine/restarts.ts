import { DEFAULT_BACKOFF } from '../../core/child/child-options.js';
import { describeExit } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import { soon } from '../../core/promises.js';
import { now } from '../../core/time/clock.js';
import { nextSlice, sliceIsSpent } from '../../core/time/time-slice.js';
import { show } from '../../text/describe.js';
import { reportGiveUp, reportRestart } from '../events/reports.js';
import type { Child } from './child.js';
import type { Engine } from './engine.js';
import { Intensity } from './intensity.js';
import { backoffDelay } from './policy.js';

/** Brings children back: charges the budget, stops the siblings that the strategy names, waits, and starts. */
export class Restarts {
  readonly #engine: Engine;
  readonly #intensity: Intensity;
  /** The children to restart are those from `#taken` on. One queue, as a task for each doubles a storm's garbage. */
  #due: Child[] = [];
  #taken = 0;

  constructor(engine: Engine) {
    this.#engine = engine;
    this.#intensity = new Intensity(engine.settings.maxRestarts, engine.settings.maxSeconds);
  }

  /** Never restarts at once: the exit may have come from inside the child's own start. */
  schedule(child: Child): void {
    const life = child.life!;
    const { backoff } = child.spec;
    if (backoff && life.wasReady && now() - life.readyAt >= backoff.resetAfter) child.backoff = undefined;
    child.become('due');
    if (this.#due.push(child) === 1) soon(this.#takeDue);
  }

  /** Starts the siblings that waited for a restart which is now done waiting, or was called off. */
  releaseHeld(): void {
    if (this.#isAlone) return;
    void this.#engine.inTurn(() => this.#relaunchHeld(this.#engine.table.children.toArray()));
  }

  /** Makes the restarts that wait for their turn now, for an operation that may hold its own for long. */
  async catchUp(): Promise<void> {
    if (this.#isAlone) return;
    const children = this.#engine.table.children.toArray();
    for (const child of children) await this.#restartGroup(child);
    await this.#relaunchHeld(children);
  }

  /** Retries a version that did not come back after a failed replacement. An edit must not end the supervisor. */
  restoreLater(child: Child): void {
    (child.backoff ??= { attempts: 0, timer: undefined, until: 0 }).attempts++;
    this.#wait(child, () => void this.#engine.inTurn(() => this.restoreNow(child)));
  }

  /** Runs inside `engine.inTurn`. */
  async restoreNow(child: Child): Promise<void> {
    if (child.state !== 'backing-off') return;
    await this.#engine.launch(child, 'restoring').started;
    this.releaseHeld();
  }

  onRelaunch(child: Child, life: Life): void {
    child.restarts++;
    reportRestart(child, life);
  }

  get #isAlone(): boolean {
    return this.#engine.settings.strategy === 'one_for_one';
  }

  /** Takes the children that are due now. Those that fall due meanwhile are left to the next microtask. */
  readonly #takeDue = (): void => {
    for (const end = this.#due.length; this.#taken < end;) {
      if (sliceIsSpent()) return nextSlice(this.#takeDue);
      this.#take(this.#due[this.#taken++]!);
    }
    this.#due = this.#due.slice(this.#taken);
    this.#taken = 0;
    if (this.#due.length > 0) soon(this.#takeDue);
  };

  #take(child: Child): void {
    if (!this.#isAlone) void this.#engine.inTurn(() => this.#restartGroup(child));
    else if (!this.#charge(child)) return;
    else if (child.spec.backoff) this.#backOff(child);
    else this.#engine.launch(child, 'relaunching');
  }

  /** Returns whether the restart goes ahead. */
  #charge(child: Child): boolean {
    // In the meantime it may have been terminated, or taken in by a sibling's restart.
    if (child.state !== 'due') return false;
    const { backoff } = child.spec;
    if (backoff) {
      child.backoff ??= { attempts: 0, timer: undefined, until: 0 };
      if (++child.backoff.attempts <= backoff.maxAttempts) return true;
      const limit = `more than ${backoff.maxAttempts} restarts in a row (backoff.maxAttempts)`;
      if (!this.#leaveDown(child, limit)) this.#giveUp(child, limit);
    } else {
      if (this.#intensity.spend(now())) return true;
      const { maxRestarts, maxSeconds } = this.#engine.settings;
      this.#giveUp(child, `more than ${maxRestarts} restarts in ${maxSeconds} s (maxRestarts)`);
    }
    return false;
  }

  /** Returns whether the child's controller has it stay down, while the supervisor goes on. */
  #leaveDown(child: Child, limit: string): boolean {
    const error = tooManyRestarts(child, `${show(child.id)} stays down`, limit);
    if (!child.controller?.onLastAttempt?.(child, error)) return false;
    child.life!.report('has ended for good', error);
    this.#engine.retire(child);
    this.releaseHeld();
    return true;
  }

  #giveUp(child: Child, limit: string): void {
    const error = tooManyRestarts(child, `${show(this.#engine.owner.id)} gave up`, limit);
    reportGiveUp(child, error);
    this.#engine.retire(child);
    this.#engine.conclude({ reason: 'shutdown', error });
  }

  #backOff(child: Child): void {
    this.#wait(child, () => {
      if (this.#isAlone) return void this.#engine.launch(child, 'relaunching');
      child.become('held');
      this.releaseHeld();
    });
  }

  #wait(child: Child, then: () => void): void {
    const backoff = child.backoff!;
    const delay = backoffDelay(child.spec.backoff || DEFAULT_BACKOFF, backoff.attempts, Math.random());
    child.become('backing-off');
    backoff.until = now() + delay;
    backoff.timer = this.#engine.delay(delay, then);
  }

  async #restartGroup(child: Child): Promise<void> {
    if (!this.#charge(child)) return;
    const engine = this.#engine;
    const group = engine.table.children
      .toArray(engine.settings.strategy === 'rest_for_one' ? child : undefined)
      .filter(({ state }) => state !== 'booting' && state !== 'retrying');
    for (const member of group) member.become('held');
    for (const member of group.toReversed()) {
      const sibling = member.liveLife;
      sibling?.stop();
      await sibling?.exited;
      if (!engine.isOpen) return;
    }
    if (child.spec.backoff) this.#backOff(child);
    else await this.#relaunchHeld(group);
  }

  /** In order, and no further than a child that is down: the ones after it wait for its own restart. */
  async #relaunchHeld(children: Child[]): Promise<void> {
    for (const child of children) {
      if (!this.#engine.isOpen || awaitsRestart(child)) return;
      if (child.state !== 'held') continue;
      const life = this.#engine.launch(child, 'relaunching');
      if (life.isUndecided) await life.started;
      if (!life.wasReady && awaitsRestart(child)) return;
    }
  }
}

export function awaitsRestart(child: Child): boolean {
  return child.state === 'due' || child.state === 'backing-off';
}

function tooManyRestarts({ id, lastExit }: Child, outcome: string, limit: string): PopulatorError {
  const exit = lastExit!;
  const message = `${outcome}, as it needed ${limit}. Last, ${show(id)} ${describeExit(exit)}`;
  return new PopulatorError('MAX_RESTARTS', message, 'error' in exit ? { id, cause: exit.error } : { id });
}

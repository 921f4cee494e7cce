import { ignore } from '../../core/child/behaviour.js';
import { crashed, type Exit, IGNORED, isAbnormal, SHUTDOWN } from '../../core/child/exit.js';
import { FunctionLife } from '../../core/child/function-life.js';
import { Life, type Owner } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import { type Scope, scopeFrom } from '../../core/child/scope.js';
import type { SharedSpec } from '../../core/child/spec.js';
import { SerialQueue } from '../../core/serial-queue.js';
import { Timer } from '../../core/time/clock.js';
import { EventBus } from '../events/event-bus.js';
import { reportExit, reportStart } from '../events/reports.js';
import { checkFit, type Settings } from '../supervisor-options.js';
import { boot } from './boot.js';
import { ChildTable } from './child-table.js';
import type { Child, ChildState } from './child.js';
import { triesAgain } from './first-start.js';
import { watchHealth } from './health.js';
import { callsForRestart, callsForShutdown } from './policy.js';
import { Restarts } from './restarts.js';

const STOPS_IN_A_ROW = 256;
const DECLINE = { start: () => ignore };

/** The life of a supervisor of any kind: it launches children, and acts on each exit by the child's state. */
export class Engine extends Life {
  readonly pid: Pid;
  readonly settings: Settings;
  readonly bus: EventBus = new EventBus(this);
  readonly table = new ChildTable();
  readonly restarts: Restarts;
  readonly #scope: Scope;
  /** Where children depend on each other, operations take turns as in OTP. Under one-for-one none waits. */
  readonly #operations: SerialQueue | undefined;
  #waitsForBoot = 0;
  readonly #abandoned: string[] = [];
  /** An exit decided during the boot. As in OTP, it waits until the boot is over. */
  #pendingExit: Exit | undefined;
  /** Whether its stop waits for `finishWork`. */
  #isFinishingWork = false;

  constructor(owner: Owner, settings: Settings, PidClass: new (life: Life) => Pid) {
    super(owner);
    this.pid = new PidClass(this);
    this.settings = settings;
    this.restarts = new Restarts(this);
    this.#scope = scopeFrom(settings, owner.scope);
    this.#operations = settings.strategy === 'one_for_one' ? undefined : new SerialQueue();
  }

  override get scope(): Scope {
    return this.#scope;
  }

  /** Whether an operation waits for its turn, here or at an ancestor. */
  get hasWaitingOperation(): boolean {
    if (this.#waitsForBoot > 0 || this.#operations?.hasWaiting) return true;
    return (this.owner.parent as Engine | undefined)?.hasWaitingOperation ?? false;
  }

  /** Whether it will exit as soon as its boot is over. */
  get hasPendingExit(): boolean {
    return this.#pendingExit !== undefined;
  }

  /** As `started`, for an operation. The boot fails if it holds that operation up for too long. */
  waitForBoot(): Promise<void> {
    this.#waitsForBoot++;
    return this.started.then(() => void this.#waitsForBoot--);
  }

  /** Runs an operation in its turn. What it throws becomes a rejection. */
  inTurn<T>(operation: () => T | PromiseLike<T>): Promise<T> {
    if (this.#operations !== undefined && this.isOpen) return this.#operations.run(operation);
    try {
      return Promise.resolve(operation());
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Throws `INVALID_OPTION` for a spec that this supervisor cannot run. */
  checkSpec(where: string, spec: SharedSpec): void {
    checkFit(where, spec, this.settings);
  }

  /** Begins a new life of a child. `state` says why. */
  launch(child: Child, state: ChildState): Life {
    const isRefused = child.controller?.mayStart?.(child) === false;
    const life = isRefused ? new FunctionLife(child, DECLINE) : this.createLife(child);
    child.become(state);
    child.life = life;
    this.table.living++;
    if (child.spec.significant) this.table.significant.add(child);
    if (state === 'relaunching' || (state === 'restoring' && child.backoff))
      this.restarts.onRelaunch(child, life);
    if (state === 'relaunching' || state === 'restoring') this.#startInOwnContext(life);
    else life.start();
    return life;
  }

  /** The child will not run again unless asked to. Its spec is kept where OTP keeps it. */
  retire(child: Child): void {
    if (this.settings.isDynamic || child.spec.restart === 'temporary') return this.forget(child);
    child.become('stopped');
    if (child.spec.significant) this.table.significant.delete(child);
  }

  forget(child: Child): void {
    child.become('gone');
    this.table.remove(child);
  }

  /** Exits by its own decision. */
  conclude(exit: Exit): void {
    if (this.phase === 'starting') this.#pendingExit ??= exit;
    else this.end(exit);
  }

  onChildReady(child: Child, life: Life): void {
    this.table.active++;
    if (child.state === 'restoring' || child.backoff?.isFirstStart) child.backoff = undefined;
    if (child.state !== 'replacing' && child.state !== 'overlapping') child.become('running');
    child.controller?.onReady?.(child);
    reportStart(child, life);
    if (child.spec.health) watchHealth(life, child.spec.health);
  }

  /** Leaves a new version that has passed its trial to run, or acts on the exit that it has already made. */
  acceptChild(child: Child): void {
    child.become('running');
    if (child.liveLife === undefined) this.onOwnExit(child, child.lastExit!);
  }

  /** Whether an exit is for the log. */
  logsExit(_child: Child, exit: Exit): boolean {
    return isAbnormal(exit);
  }

  /** The child's `isKeptAlive` has changed. */
  onChildKeepAlive?(child: Child): void;

  /** Whether a child that is told to stop is to have no deadline until this calls its `limitStop`. */
  postponesDeadlineOf?(life: Life): boolean;

  /** Times the wait before a child is started. */
  delay(ms: number, then: () => void): Timer {
    return new Timer(ms, then);
  }

  onChildExit(child: Child, life: Life, exit: Exit): void {
    this.table.living--;
    if (life.wasReady) this.table.active--;
    child.lastExit = exit;
    reportExit(child, life, exit);
    child.controller?.onExit?.(child, life, exit);
    if (!this.isOpen && exit.abandoned) for (const id of exit.abandoned) this.#abandoned.push(id);
    // Work that is left needs its children, but a stop must not wait for one that cannot start.
    if (this.isOpen || (this.#isFinishingWork && life.wasReady)) return this.#react(child, life, exit);
    this.forget(child);
    this.#finishIfEmpty();
  }

  /** Acts on the exit of a child that was left to run. */
  onOwnExit(child: Child, exit: Exit): void {
    if (callsForRestart(child.spec.restart, exit)) return this.restarts.schedule(child);
    this.#end(child, exit);
    if (child.spec.significant && callsForShutdown(this.settings.autoShutdown, this.table.significant.size)) {
      this.conclude(SHUTDOWN);
    }
  }

  protected createLife(child: Child): Life {
    return child.spec.kind.create(child, child.spec.source);
  }

  protected startChildren(): Promise<unknown> {
    return boot(this);
  }

  /** What a stop waits for before it stops the children, if anything. */
  protected finishWork(): Promise<void> | undefined {
    return undefined;
  }

  protected onStart(): void {
    void this.inTurn(async () => {
      try {
        await this.startChildren();
        this.ready();
        if (this.#pendingExit !== undefined) this.end(this.#pendingExit);
      } catch (error) {
        if (this.isOpen) this.end(crashed(error));
      }
    });
  }

  protected onStop(): void {
    // Set first, as `finishWork` may end the last child before it returns.
    this.#isFinishingWork = true;
    void (this.finishWork()?.then(() => this.#stopChildren()) ?? this.#stopChildren());
  }

  protected onKill(): void {
    for (const child of this.#close()) child.life?.kill();
    this.#finishIfEmpty();
  }

  #startInOwnContext(life: Life): void {
    this.#scope.context.run(() => life.start());
  }

  #react(child: Child, life: Life, exit: Exit): void {
    if (triesAgain(child, exit)) return child.become('retrying');
    switch (child.state) {
      case 'running':
        return this.onOwnExit(child, exit);
      case 'relaunching':
        return exit === IGNORED ? this.#end(child, exit) : this.restarts.schedule(child);
      case 'restoring':
        return exit === IGNORED ? this.#end(child, exit) : this.restarts.restoreLater(child);
      case 'booting':
        return exit === IGNORED ? this.#end(child, exit) : this.#failBoot(child, life);
      case 'adding':
        return exit === IGNORED ? this.#end(child, exit) : this.forget(child);
      case 'reviving':
      case 'terminating':
        return this.retire(child);
      case 'dismissing':
        return this.forget(child);
      case 'held':
        if (child.spec.restart === 'temporary') this.forget(child);
    }
  }

  #end(child: Child, exit: Exit): void {
    this.retire(child);
    child.controller?.onEnd?.(child, exit);
  }

  #failBoot(child: Child, life: Life): void {
    this.forget(child);
    this.end(crashed(life.startFailure()));
  }

  /** Drops all that was yet to happen, and returns the children that are left to stop, last first. */
  #close(): Child[] {
    this.#isFinishingWork = false;
    const children: Child[] = [];
    for (let child = this.table.children.last, previous; child !== undefined; child = previous) {
      previous = child.previous;
      if (child.liveLife === undefined) this.forget(child);
      else children.push(child);
    }
    this.#operations?.flush();
    return children;
  }

  async #stopChildren(): Promise<void> {
    let stopping = 0;
    for (const { life } of this.#close()) {
      life!.stop();
      if (!life!.alive) continue;
      if (!this.settings.isDynamic) await life!.exited;
      // Most children end in the next microtasks, and do so faster while they are still in the processor's cache.
      else if (++stopping % STOPS_IN_A_ROW === 0) await Promise.resolve();
    }
    this.#finishIfEmpty();
  }

  #finishIfEmpty(): void {
    if (this.table.living === 0 && !this.#isFinishingWork) this.finish(this.#abandoned);
  }
}

import { DEFAULT_BACKOFF } from '../../core/child/child-options.js';
import { type Exit, IGNORED } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import type { SharedSpec, Spec } from '../../core/child/spec.js';
import { Inbox, PID_REQUEST } from '../../core/messaging/inbox.js';
import { Timer } from '../../core/time/clock.js';
import { Child, type Controller } from '../../supervisor/engine/child.js';
import { backoffDelay } from '../../supervisor/engine/policy.js';
import type { KeyedEngine } from './keyed-engine.js';
import { lateCleanupsOf } from './late-cleanups.js';
import type { Occupant, Place } from './occupancy.js';

/** Shorter than the default backoff, since a caller waits. */
const KEY_BACKOFF = { ...DEFAULT_BACKOFF, min: 50, max: 2000 };

export const drainTimeOf = ({ shutdown }: SharedSpec): number => (shutdown === 'brutal_kill' ? 0 : shutdown);

/**
 * One key: its messages, and the child that it has now. The key goes round these steps, and is forgotten between
 * the last and the first unless a message waits:
 *
 * 1. It is `due`, until `Occupancy` gives it its turn to `start`.
 * 2. It has a child, and is `busy` or `idle`, until the child crashes, exits or is told to `stop`.
 * 3. It has a `#delay`, if the child failed, or if its turn comes while the last child's cleanups still run.
 */
export class KeyRecord extends Inbox implements Controller, Occupant {
  declare protected readonly life: KeyedEngine;
  previous: Occupant | undefined;
  next: Occupant | undefined;
  place: Place = 'none';
  idleSince = 0;
  readonly id: string;
  /** Has its `args` only until the first life has used it. Each later life asks `childSpec` anew. */
  #spec: Spec | SharedSpec;
  #child: Child | undefined;
  #delay: Pick<Timer, 'cancel'> | undefined;
  #stopDeadline: Timer | undefined;
  #failures = 0;
  /** `handled` as the present life began, or -1 if no message waited for that life. */
  #handledBefore = 0;

  constructor(engine: KeyedEngine, key: string, spec: Spec) {
    super(engine);
    this.id = key;
    this.#spec = spec;
  }

  get inbox(): Inbox {
    return this;
  }

  get pid(): Pid | undefined {
    return this.#child?.life!.pid;
  }

  waitFor(timeout: number): Promise<Pid> {
    const life = this.recipient;
    if (life === undefined || !this.life.isOpen)
      return this.call(PID_REQUEST, timeout, undefined) as Promise<Pid>;
    this.onArrival();
    this.deliver();
    return Promise.resolve(life.pid);
  }

  start(): void {
    if (!this.life.mayWork) return;
    const cleanups = lateCleanupsOf(this.life, this.id);
    this.life.scope.context.run(() => (cleanups ? this.#awaitCleanups(cleanups) : this.#launch()));
  }

  stop(): void {
    const life = this.#child?.life;
    if (life?.isOpen) this.life.scope.context.run(() => life.stop());
  }

  /** The supervisor is stopping. The child gets its `shutdown` to handle what is left, and to stop. */
  drain(): void {
    this.handBack();
    if (this.isEmpty) this.onEmpty();
    else if (this.#spec.shutdown === 'brutal_kill') this.kill();
    else this.#limitDrain();
  }

  kill(): void {
    const dropped = this.refuseAll();
    const { owner, scope } = this.life;
    if (dropped > 0) scope.log.reportDropped(this.label, { supervisor: owner.id, id: this.id, dropped });
    if (this.#child === undefined) this.onEmpty();
    else this.#child.life!.kill();
  }

  onReady({ life }: Child): void {
    for (let envelope = this.first, next; envelope !== undefined; envelope = next) {
      next = envelope.next;
      if (envelope.message === PID_REQUEST) this.answer(envelope, life!.pid);
    }
    this.#handledBefore = this.size > 0 ? this.handled : -1;
    this.deliver();
  }

  onKeepAlive({ life }: Child): void {
    if (!life!.isKeptAlive) this.deliver();
    else if (this.place === 'idle') this.life.occupancy.use(this);
  }

  onExit(_: Child, life: Life, exit: Exit): void {
    this.#child = undefined;
    this.life.occupancy.countLife(-1);
    if (!this.life.isOpen) this.handBack();
    if (!life.wasReady) this.#onFailedStart(life, exit);
    const madeProgress = life.wasReady && this.handled > this.#handledBefore;
    if (madeProgress) this.#failures = 0;
    // A child that exits before each message would otherwise be started again in a tight loop.
    if (exit.reason === 'crashed' || (!madeProgress && exit !== IGNORED)) this.#backOff();
    const cleanups = life.runningCleanups;
    if (cleanups !== undefined) this.life.onLateCleanups(this.id, cleanups);
    this.#startOrForget();
  }

  protected get maxMailbox(): number {
    return this.#spec.maxMailbox;
  }

  protected override get takesCall(): boolean {
    return this.life.takesCall;
  }

  protected get recipient(): Life | undefined {
    const life = this.#child?.life;
    return life?.phase === 'running' && this.life.mayWork ? life : undefined;
  }

  protected onArrival(): void {
    const { occupancy, records, isOpen } = this.life;
    occupancy.use(this);
    if (!isOpen) this.#limitDrain();
    if (this.#child !== undefined || this.#delay !== undefined) return;
    records.set(this.id, this);
    occupancy.planStart(this);
  }

  protected onEmpty(): void {
    const engine = this.life;
    const life = this.#child?.life;
    if (life === undefined) {
      engine.occupancy.release(this);
      if (this.#delay === undefined || !engine.isOpen) this.#forget();
    } else if (!engine.isOpen) {
      this.stop();
    } else if (life.wasReady && !life.isKeptAlive) {
      engine.occupancy.markIdle(this);
    }
  }

  #launch(): void {
    const engine = this.life;
    let spec: Spec;
    try {
      spec = 'args' in this.#spec ? this.#spec : engine.specFor(this.id);
    } catch (error) {
      this.#failWaiting(error);
      return this.onEmpty();
    }
    const child = (this.#child = new Child(engine, spec, spec.args, this.id, spec.name));
    child.controller = this;
    this.#spec = child.spec;
    engine.occupancy.countLife(1);
    engine.table.add(child);
    engine.launch(child, 'adding');
  }

  /** The engine leaves a failed start to whoever asked for it, but the callers may all have given up. */
  #onFailedStart(life: Life, exit: Exit): void {
    if (this.size > 0) this.#failWaiting(life.startFailure());
    else if (exit.reason === 'crashed' && !exit.abandoned) life.report('failed to start', exit.error);
  }

  #failWaiting(error: unknown): void {
    const waiting = this.toArray();
    const sends = waiting.filter((envelope) => !envelope.needsReply).length;
    for (const envelope of waiting) this.refuse(envelope, error);
    if (sends > 0) this.life.report(`dropped ${sends} message${sends === 1 ? '' : 's'}`, error);
  }

  #backOff(): void {
    const ms = backoffDelay(this.#spec.backoff || KEY_BACKOFF, ++this.#failures, Math.random());
    this.#delay = new Timer(ms, () => {
      this.#delay = undefined;
      this.#startOrForget();
    });
  }

  /** The next life would load what the last one is still saving. */
  #awaitCleanups(cleanups: Promise<unknown>): void {
    const { owner, scope } = this.life;
    if (scope.log.admits('cleanups outlasted shutdown')) {
      const message = `${this.label} cannot start again until its cleanups are over. Its messages wait.`;
      scope.log.write(message, { supervisor: owner.id, id: this.id });
    }
    this.#delay = { cancel: () => (this.#delay = undefined) };
    void cleanups.then(() => {
      if (this.#delay === undefined) return;
      this.#delay = undefined;
      this.#startOrForget();
    });
  }

  #limitDrain(): void {
    this.#stopDeadline ??= new Timer(drainTimeOf(this.#spec), () => this.kill());
  }

  #startOrForget(): void {
    if (this.isEmpty) this.onEmpty();
    else if (this.#delay === undefined) this.life.occupancy.planStart(this);
  }

  #forget(): void {
    this.#delay?.cancel();
    this.#stopDeadline?.cancel();
    this.life.forgetKey(this);
  }
}

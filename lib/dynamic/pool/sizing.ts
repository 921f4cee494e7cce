import type { Life } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import { now, Timer } from '../../core/time/clock.js';
import { Child } from '../../supervisor/engine/child.js';
import { startSpec, stopChild } from '../../supervisor/engine/operations.js';
import { awaitsRestart } from '../../supervisor/engine/restarts.js';
import { show } from '../../text/describe.js';
import type { PoolEngine } from './pool-engine.js';

export const NO_HANDLE = 'can take no job, as it has no function handle(self, job).';

/** How long a pool does not grow after a new child has failed to start. */
const GROWTH_PAUSE_MS = 1000;

export interface SizeRange {
  readonly min: number;
  readonly max: number;
}

const isLeaving = ({ state }: Child): boolean => state === 'terminating' || state === 'dismissing';

const noHandle = ({ id }: Child): PopulatorError =>
  new PopulatorError('NO_HANDLER', `${show(id)} ${NO_HANDLE}`, { id });

/** Decides how many children of its template a Pool has: more while jobs wait, and fewer when some are idle. */
export class Sizing {
  readonly #pool: PoolEngine;
  #min = 0;
  #max = 0;
  /** The children that `resize` has taken out, whose start may be cut short. */
  readonly #removed = new WeakSet<Child>();
  /** The children that were added for waiting jobs. Nobody awaits their start. */
  readonly #grown = new WeakSet<Child>();
  #isGrowing = false;
  #growthPause: Timer | undefined;
  #idleTimer: Timer | undefined;

  constructor(pool: PoolEngine) {
    this.#pool = pool;
    pool.onExit(() => [this.#growthPause, this.#idleTimer].forEach((timer) => timer?.cancel()));
  }

  get isElastic(): boolean {
    return this.#min < this.#max;
  }

  /** Whether one more child would be started for a job that waits. */
  get canGrow(): boolean {
    return this.isElastic && this.#pool.table.children.size < this.#max && this.#growthPause === undefined;
  }

  /** How many children are starting, or may yet be added. */
  get spare(): number {
    if (!this.isElastic) return 0;
    return this.#starting + (this.canGrow ? this.#max - this.#pool.table.children.size : 0);
  }

  /** Starts or stops children, all at once, to come within the range. A later call may undo what this has begun. */
  async resize({ min, max }: SizeRange): Promise<void> {
    const pool = this.#pool;
    if (!pool.isOpen) throw pool.notAlive();
    const { maxChildren } = pool.settings;
    if (max > maxChildren) {
      const message = `${show(pool.owner.id)} cannot have ${max} children: maxChildren is ${maxChildren}.`;
      throw new PopulatorError('MAX_CHILDREN', message);
    }
    const staying = this.#staying();
    // Children that are down go first, then idle children, and within each kind the youngest.
    const stopOrder = (child: Child): number =>
      child.life?.phase !== 'running' ? 0 : pool.isInUse(child) ? 2 : 1;
    const surplus = staying
      .reverse()
      .sort((a, b) => stopOrder(a) - stopOrder(b))
      .slice(0, Math.max(0, staying.length - max));
    // The pool must not grow by itself while the children for `min` are being added.
    [this.#min, this.#max] = [min, min];
    const changes = [
      ...surplus.map(async (child) => (this.#removed.add(child), stopChild(child, 'dismissing'))),
      ...Array.from({ length: min - staying.length }, () => this.#add()),
    ];
    this.#max = max;
    this.grow();
    this.watchIdle();
    await Promise.all(changes);
  }

  /** Starts a child for each waiting job that has none on the way. A draining pool grows too. */
  grow(): void {
    if (!this.canGrow || this.#isGrowing) return;
    const pool = this.#pool;
    const template = pool.settings.template!;
    // A child that is ready at once takes a job, which comes back here.
    this.#isGrowing = true;
    while (this.canGrow && pool.isWorking && pool.jobs.queued > pool.room + this.#starting) {
      const child = new Child(pool, template, template.args, undefined, undefined);
      this.#grown.add(child);
      pool.table.add(child);
      // The child outlasts the job, so it must not get the async context of that job's caller.
      pool.scope.context.run(() => pool.launch(child, 'adding'));
    }
    this.#isGrowing = false;
  }

  /** A child is ready, and has no handler. */
  onNoHandler(child: Child): void {
    if (!this.#grown.has(child)) return;
    this.#pauseGrowth();
    void stopChild(child, 'dismissing');
    this.#onFailedGrowth(noHandle(child));
  }

  /** The first start of a child has failed, and the pool has forgotten the child. */
  onFailedStart(child: Child, life: Life): void {
    if (!this.#grown.has(child) || !this.#pool.isWorking) return;
    const exit = life.outcome!;
    // A start that somebody has cut short says nothing of the next start.
    const wasStopped = !('error' in exit) && (exit.reason === 'shutdown' || exit.reason === 'killed');
    if (wasStopped) this.#pauseGrowth();
    else this.#onFailedGrowth(life.startFailure());
  }

  /** Sees to it that the children above `min` stop once they have been idle for `idleTimeout`. */
  watchIdle(ms = this.#pool.settings.idleTimeout): void {
    const pool = this.#pool;
    if (!this.isElastic || this.#idleTimer !== undefined || pool.table.children.size <= this.#min) return;
    this.#idleTimer = pool.scope.context.run(() => new Timer(ms, () => this.#stopIdle()).unref());
  }

  get #starting(): number {
    const { living, active } = this.#pool.table;
    return living - active;
  }

  #staying(): Child[] {
    return this.#pool.table.children.toArray().filter((child) => !isLeaving(child));
  }

  async #add(): Promise<void> {
    const pool = this.#pool;
    const starting = startSpec(pool, pool.settings.template!);
    const child = pool.table.children.last!;
    try {
      await starting;
    } catch (error) {
      if (this.#removed.has(child)) return;
      throw error;
    }
    // Without a handler, the pool's jobs would wait for ever.
    if (!child.life!.wasReady || child.life!.hasHandler) return;
    await stopChild(child, 'dismissing');
    throw noHandle(child);
  }

  /** The other children do the waiting jobs. If there are none, the jobs fail, and the next job tries again. */
  #onFailedGrowth(error: PopulatorError): void {
    const pool = this.#pool;
    pool.report('could not add a child', error);
    if (pool.hasWorkers) return this.#pauseGrowth();
    this.#growthPause?.cancel();
    this.#growthPause = undefined;
    pool.failWaiting(error);
  }

  #pauseGrowth(): void {
    this.#growthPause ??= this.#pool.delay(GROWTH_PAUSE_MS, () => {
      this.#growthPause = undefined;
      this.grow();
    });
  }

  #stopIdle(): void {
    const pool = this.#pool;
    this.#idleTimer = undefined;
    if (!pool.isOpen || !this.isElastic) return;
    const { idleTimeout } = pool.settings;
    const time = now();
    const staying = this.#staying();
    // A child that is down goes first, unless a job waits for it.
    const idleSince = (child: Child): number | undefined =>
      awaitsRestart(child) && pool.jobs.queued === 0 ? -Number.MAX_VALUE : pool.idleSince(child);
    const idle = staying
      .flatMap((child) =>
        idleSince(child) === undefined ? [] : [{ child, left: idleSince(child)! + idleTimeout - time }],
      )
      .sort((a, b) => a.left - b.left)
      .slice(0, Math.max(0, staying.length - this.#min));
    const next = idle.find(({ left }) => left > 0);
    if (next !== undefined) this.watchIdle(next.left);
    for (const { child, left } of idle) if (left <= 0) void stopChild(child, 'dismissing');
  }
}

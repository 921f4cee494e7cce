import { Timer } from '../../core/time/clock.js';
import { show } from '../../text/describe.js';
import type { JobEngine } from './job-engine.js';
import type { QueuedJob } from './queued-job.js';

const CHECK_EVERY_MS = 1000;

/**
 * Notices that every running job has queued a job on its own supervisor, and that no queued job can begin. This is
 * logged and not failed, as a job need not await the job that it queues.
 */
export class DeadlockWatch {
  readonly #engine: JobEngine<QueuedJob>;
  /** Maps a waiting job to the running job that queued it. */
  readonly #parents = new Map<QueuedJob, QueuedJob>();
  #timer: Timer | undefined;

  constructor(engine: JobEngine<QueuedJob>) {
    this.#engine = engine;
  }

  add(job: QueuedJob, parent: QueuedJob): void {
    this.#parents.set(job, parent);
    if (this.#timer === undefined) this.#checkLater();
  }

  cancel(): void {
    this.#timer?.cancel();
  }

  #checkLater(): void {
    const { handled } = this.#engine.jobs;
    this.#timer = new Timer(CHECK_EVERY_MS, () => this.#check(handled));
  }

  #check(handledBefore: number): void {
    const { jobs, busy, table, owner, scope } = this.#engine;
    for (const [job, parent] of this.#parents)
      if (job.isTaken || !jobs.has(job) || !jobs.has(parent)) this.#parents.delete(job);
    this.#timer = undefined;
    if (this.#parents.size === 0) return;
    const areAllUp = table.active === table.children.size;
    const isStuck =
      areAllUp && jobs.handled === handledBefore && new Set(this.#parents.values()).size >= busy;
    if (!isStuck) return this.#checkLater();
    if (!scope.log.admits('deadlock')) return;
    const cause = `each job that it runs (${busy}) has handed it another, which waits for a free place`;
    const message = `${show(owner.id)} seems to be in a deadlock: ${cause}. A job must not await its own supervisor.`;
    scope.log.write(message, { supervisor: owner.parent?.owner.id, id: owner.id });
  }
}

import type { JobEngine } from '../../dynamic/jobs/job-engine.js';
import type { JobObserver, JobOutcome } from '../../dynamic/jobs/job-queue.js';
import type { QueuedJob } from '../../dynamic/jobs/queued-job.js';
import { Histogram } from './histogram.js';

const SECONDS = [0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120, 600];

export type AnyJobEngine = JobEngine<QueuedJob>;
export type Outcomes = Record<JobOutcome, number>;

/** The jobs of some lives of Pools and TaskSupervisors, added up. */
export class JobTally implements JobObserver {
  readonly waits = new Histogram(SECONDS);
  readonly runs = new Histogram(SECONDS);
  readonly living = new Set<AnyJobEngine>();
  #ofEnded: Outcomes = { ok: 0, failed: 0, timeout: 0, refused: 0 };
  #wasMetIdle = false;

  /** A supervisor that was already busy when counting began has no `jobs_total` until its first outcome. */
  get hasCounts(): boolean {
    return this.#wasMetIdle || Object.values(this.outcomes).some((count) => count > 0);
  }

  get outcomes(): Outcomes {
    return [...this.living].reduce(plusOutcomes, this.#ofEnded);
  }

  follow(engine: AnyJobEngine): void {
    this.living.add(engine);
    this.#wasMetIdle ||= engine.isIdle;
    engine.jobs.observers.add(this);
    engine.onExit(() => {
      this.living.delete(engine);
      this.#ofEnded = plusOutcomes(this.#ofEnded, engine);
    });
  }

  onWait(ms: number): void {
    this.waits.observe(ms);
  }

  onRun(ms: number): void {
    this.runs.observe(ms);
  }
}

function plusOutcomes(sum: Outcomes, { jobs }: AnyJobEngine): Outcomes {
  const { ok, failed, timeout, refused } = jobs.outcomes;
  return {
    ok: sum.ok + ok,
    failed: sum.failed + failed,
    timeout: sum.timeout + timeout,
    refused: sum.refused + refused,
  };
}

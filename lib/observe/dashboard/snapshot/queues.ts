import type { Life } from '../../../core/child/life.js';
import { JobEngine } from '../../../dynamic/jobs/job-engine.js';
import { Pool } from '../../../dynamic/pool/pool.js';
import type { TaskEngine } from '../../../dynamic/tasks/task-engine.js';
import type { Counters } from '../../census/counters.js';
import type { AnyJobEngine, JobTally } from '../../census/job-tally.js';
import { RECENT_MS } from '../history/onsets.js';
import type { QueueInfo } from '../protocol.js';

const READING_MS = 2000;

/** A tally's sums at one time. */
type Reading = Record<'time' | 'ok' | 'failed' | 'begun' | 'waited' | 'ended' | 'ran', number>;

const NOTHING: Reading = { time: -Infinity, ok: 0, failed: 0, begun: 0, waited: 0, ended: 0, ran: 0 };

export const hasJobs = (life: Life | undefined): life is AnyJobEngine => life instanceof JobEngine;

/** The jobs of Pools and TaskSupervisors. The figures of the last minute are the difference between two readings. */
export class Queues {
  readonly #counters: Counters;
  /** Oldest first, from the latest that is at least a minute old. */
  readonly #readings = new WeakMap<JobTally, Reading[]>();

  constructor(counters: Counters) {
    this.#counters = counters;
  }

  look(engine: AnyJobEngine, time: number): QueueInfo {
    const tally = this.#counters.jobsOf(engine);
    const present = readingOf(tally, time);
    const before = this.#readingBefore(tally, present);
    const lately = (sum: keyof Reading): number => present[sum] - before[sum];
    const mean = (sum: keyof Reading, count: keyof Reading): number | undefined =>
      lately(count) === 0 ? undefined : Math.round((1000 * lately(sum)) / lately(count));
    const { busy, jobs } = engine;
    const queuedAt = jobs.firstWaiting?.timing?.queuedAt;
    return {
      size: sizeOf(engine),
      busy,
      queued: jobs.queued,
      nextHasWaited: queuedAt === undefined ? undefined : Math.max(0, Math.round(time - queuedAt)),
      outcomes: tally.outcomes,
      lately: {
        ok: lately('ok'),
        failed: lately('failed'),
        wait: mean('waited', 'begun'),
        run: mean('ran', 'ended'),
      },
    };
  }

  #readingBefore(tally: JobTally, present: Reading): Reading {
    const readings = this.#readings.get(tally) ?? [NOTHING];
    this.#readings.set(tally, readings);
    if (present.time - readings.at(-1)!.time >= READING_MS) readings.push(present);
    while (readings.length > 1 && present.time - readings[1]!.time >= RECENT_MS) readings.shift();
    return readings[0]!;
  }
}

function readingOf(
  { outcomes: { ok, failed, timeout, refused }, waits, runs }: JobTally,
  time: number,
): Reading {
  const [begun, waited, ended, ran] = [waits.count, waits.sum, runs.count, runs.sum];
  return { time, ok, failed: failed + timeout + refused, begun, waited, ended, ran };
}

function sizeOf(engine: AnyJobEngine): number | undefined {
  const size = engine.pid instanceof Pool ? engine.pid.stats().size : (engine as TaskEngine).concurrency;
  return size === Infinity ? undefined : size;
}

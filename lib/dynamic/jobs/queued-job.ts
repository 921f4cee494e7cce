import { Envelope } from '../../core/messaging/envelope.js';
import { now } from '../../core/time/clock.js';

/** A job of a Pool, or a task. */
export class QueuedJob extends Envelope {
  priority = 0;
  /** Only for a job that has a `queueTimeout` or a `runTimeout`, or that somebody observes. */
  timing: Timing | undefined;
}

export class Timing {
  readonly queuedAt = now();
  /** When it last began. A child may end before it gets to the job, which then waits again. */
  beganAt: number | undefined;
  /** The deadline of the job's `timeout`, which counts both the wait and the run. */
  readonly deadline: number;
  readonly queueTimeout: number;
  readonly runTimeout: number;

  constructor(deadline: number, queueTimeout: number, runTimeout: number) {
    this.deadline = deadline;
    this.queueTimeout = queueTimeout;
    this.runTimeout = runTimeout;
  }

  /** The earlier of the two deadlines that hold while the job waits, or while it runs. */
  deadlineWhile(isRunning: boolean): number {
    const own = isRunning ? this.beganAt! + this.runTimeout : this.queuedAt + this.queueTimeout;
    return Math.min(own, this.deadline);
  }
}

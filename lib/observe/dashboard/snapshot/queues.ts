import type { Life } from '../../../core/child/life.js';
import { Pool } from '../../../dynamic/pool/pool.js';
import type { TaskEngine } from '../../../dynamic/tasks/task-engine.js';
import { TaskSupervisor } from '../../../dynamic/tasks/task-supervisor.js';
import type { QueueInfo } from '../protocol.js';

/** The jobs of a Pool or a TaskSupervisor. */
export function queueOf(life: Life | undefined): QueueInfo | undefined {
  const pid = life?.pid;
  if (pid instanceof Pool) return pid.stats();
  if (!(pid instanceof TaskSupervisor)) return undefined;
  const { concurrency } = life as TaskEngine;
  return { ...pid.stats(), size: concurrency === Infinity ? undefined : concurrency };
}

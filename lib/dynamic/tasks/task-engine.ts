import type { Exit } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import type { Child } from '../../supervisor/engine/child.js';
import { JobEngine, type JobSettings } from '../jobs/job-engine.js';
import type { Task } from './task.js';

export interface TaskSettings extends JobSettings {
  readonly concurrency: number;
}

/** The life of a TaskSupervisor: a dynamic supervisor that starts one temporary child for each job. */
export class TaskEngine extends JobEngine<Task> {
  declare readonly settings: TaskSettings;

  get busy(): number {
    return this.table.living;
  }

  interrupt(task: Task): Promise<unknown> | undefined {
    return task.isTaken ? task.stop() : undefined;
  }

  override onChildExit(child: Child, life: Life, exit: Exit): void {
    super.onChildExit(child, life, exit);
    this.dispatch();
  }

  protected get room(): number {
    return this.settings.concurrency - this.busy;
  }

  protected begin(task: Task): void {
    task.start(this);
  }
}

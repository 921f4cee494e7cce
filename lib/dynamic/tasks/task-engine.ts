import type { Exit } from '../../core/child/exit.js';
import type { Life, Owner } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import type { Child } from '../../supervisor/engine/child.js';
import { JobEngine, type JobSettings } from '../jobs/job-engine.js';
import { Task } from './task.js';

export interface TaskSettings extends JobSettings {
  readonly concurrency: number;
}

/** The life of a TaskSupervisor: a dynamic supervisor that starts one temporary child for each job. */
export class TaskEngine extends JobEngine<Task> {
  #concurrency: number;

  constructor(owner: Owner, settings: TaskSettings, PidClass: new (life: Life) => Pid) {
    super(owner, settings, PidClass);
    this.#concurrency = settings.concurrency;
  }

  get concurrency(): number {
    return this.#concurrency;
  }

  get busy(): number {
    return this.table.living;
  }

  resize(concurrency: number): void {
    if (!this.isOpen) throw this.notAlive();
    this.#concurrency = concurrency;
    this.dispatch();
  }

  interrupt(task: Task): Promise<unknown> | undefined {
    return task.stop();
  }

  /** A crash goes to the caller, if one still waits. */
  override logsExit(child: Child, exit: Exit): boolean {
    return super.logsExit(child, exit) && (exit.reason !== 'crashed' || (child.controller as Task).isAborted);
  }

  override onChildExit(child: Child, life: Life, exit: Exit): void {
    super.onChildExit(child, life, exit);
    this.dispatch();
  }

  protected get canWork(): boolean {
    return this.#concurrency > 0;
  }

  get room(): number {
    return Math.max(0, this.#concurrency - this.busy);
  }

  protected jobOf(source: unknown): Task | undefined {
    return source instanceof Task && source.engine === this ? source : undefined;
  }

  protected begin(task: Task): void {
    task.start(this);
  }
}

import type { AnyBehaviour } from '../../core/child/behaviour.js';
import type { Exit } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { type Kind, makeSpec, NO_ARGS } from '../../core/child/spec.js';
import { Child, type Controller } from '../../supervisor/engine/child.js';
import { sharedSpecOf } from '../../supervisor/engine/shared-spec.js';
import type { JobEngine } from '../jobs/job-engine.js';
import { QueuedJob } from '../jobs/queued-job.js';
import { type CrashListener, NO_RESULT, TaskLife } from './task-life.js';

const kind: Kind<AnyBehaviour> = {
  type: 'worker',
  create: (owner, run) => new TaskLife(owner, run, (owner as Child).controller as Task),
  idStem: (run) => (run as { name: string }).name || 'task',
};

const SPEC = sharedSpecOf(makeSpec('run', kind, {}, NO_ARGS, { restart: 'temporary' }));

/** One call of `run`: it waits in the queue, and then looks after its child. Its message is the function. */
export class Task extends QueuedJob implements Controller, CrashListener {
  readonly #args: readonly unknown[];
  #child: Child | undefined;

  constructor(run: unknown, args: readonly unknown[], timeout: number) {
    super(run, timeout);
    this.#args = args;
  }

  /** Its supervisor, while it runs. */
  get engine(): JobEngine<Task> | undefined {
    return this.#child?.parent as JobEngine<Task> | undefined;
  }

  start(engine: JobEngine<Task>): void {
    const child = new Child(engine, { ...SPEC, source: this.message }, this.#args, undefined, undefined);
    child.controller = this;
    this.#child = child;
    engine.table.add(child);
    engine.launch(child, 'adding');
  }

  /** Stops the child, if it has begun. Resolves once the caller is to be told. */
  stop(): Promise<void> | undefined {
    const life = this.#child?.life as TaskLife | undefined;
    life?.stop();
    return life?.afterCleanups();
  }

  onCrash(error: unknown): void {
    this.engine!.jobs.refuse(this, error);
  }

  onExit(child: Child, life: Life, exit: Exit): void {
    const { jobs } = child.parent as JobEngine<Task>;
    const { result } = life as TaskLife;
    // A task that has waited long is in the old heap, and would keep its child through each minor collection.
    this.#child = undefined;
    if (exit.reason === 'crashed') jobs.refuse(this, exit.error);
    else if (result !== NO_RESULT && exit.reason !== 'killed') jobs.answer(this, result);
    else jobs.refuseWith(this, () => life.notAlive());
  }
}

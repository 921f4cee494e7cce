import { setImmediate } from 'node:timers/promises';
import type { AnyBehaviour } from '../../core/child/behaviour.js';
import type { Exit } from '../../core/child/exit.js';
import { FunctionLife } from '../../core/child/function-life.js';
import type { Life } from '../../core/child/life.js';
import { type Kind, makeSpec, NO_ARGS } from '../../core/child/spec.js';
import { Envelope } from '../../core/messaging/envelope.js';
import { Child, type Controller } from '../../supervisor/engine/child.js';
import { sharedSpecOf } from '../../supervisor/engine/shared-spec.js';
import type { JobEngine } from '../jobs/job-engine.js';

const NO_RESULT = Symbol('no result');

class TaskLife extends FunctionLife {
  result: unknown = NO_RESULT;

  protected override onResult(result: unknown): void {
    this.result = result;
  }
}

const kind: Kind<AnyBehaviour> = {
  type: 'worker',
  create: (owner, run) => new TaskLife(owner, run),
  idStem: (run) => (run as { name: string }).name || 'task',
};

const SPEC = sharedSpecOf(makeSpec('run', kind, {}, NO_ARGS, { restart: 'temporary' }));

/** One call of `run`: it waits in the queue, and then looks after its child. Its message is the function. */
export class Task extends Envelope implements Controller {
  readonly #args: readonly unknown[];
  #child: Child | undefined;

  constructor(run: unknown, args: readonly unknown[], timeout: number) {
    super(run, timeout);
    this.#args = args;
  }

  start(engine: JobEngine<Task>): void {
    const child = new Child(engine, { ...SPEC, source: this.message }, this.#args, undefined, undefined);
    child.controller = this;
    this.#child = child;
    engine.table.add(child);
    engine.launch(child, 'adding');
  }

  /** Stops the child. Resolves after its cleanups, but does not wait for a function that pays no heed to the stop. */
  async stop(): Promise<unknown> {
    const life = this.#child!.life as TaskLife;
    let isCleaningUp = false;
    life.defer(() => (isCleaningUp = true));
    life.stop();
    await Promise.race([life.exited, setImmediate()]);
    return isCleaningUp ? life.exited : undefined;
  }

  reportsExit(exit: Exit): boolean {
    return !this.isAborted && exit.reason === 'crashed';
  }

  onExit(child: Child, life: Life, exit: Exit): void {
    const { jobs } = child.parent as JobEngine<Task>;
    const { result } = life as TaskLife;
    if (exit.reason === 'crashed') jobs.refuse(this, exit.error);
    else if (result !== NO_RESULT && exit.reason !== 'killed') jobs.answer(this, result);
    else jobs.refuseWith(this, () => life.notAlive());
  }
}

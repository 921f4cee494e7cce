import type { ChildOptions } from '../../core/child/child-options.js';
import { type CallOptions, lifeOf } from '../../core/child/pid.js';
import { createRoot, startRoot } from '../../core/child/root.js';
import { type StartOptions, startRules as sharedRules } from '../../core/child/scope.js';
import type { Self } from '../../core/child/self.js';
import { type ChildSpec, type Kind, makeSpec, NO_ARGS, type Spec } from '../../core/child/spec.js';
import {
  aBoolean,
  aFunction,
  anArray,
  aSignal,
  aTime,
  checkOptions,
  checkValue,
  countFrom,
  isRecord,
  type Rules,
} from '../../core/validation/rules.js';
import { BaseSupervisor } from '../../supervisor/base-supervisor.js';
import { settingsFrom, type SupervisorOptions, withChildRules } from '../../supervisor/supervisor-options.js';
import {
  type QueueOptions,
  queueRules,
  queueSettingsFrom,
  type SchedulingOptions,
  schedulingRules,
} from '../jobs/job-options.js';
import { TaskEngine, type TaskSettings } from './task-engine.js';
import { Task } from './task.js';

export interface TaskSupervisorOptions
  extends StartOptions, QueueOptions, Pick<SupervisorOptions, 'catchStrayErrors'> {
  /** How many tasks may run at once; `Infinity` by default. */
  concurrency?: number;
}

export interface TaskOptions extends SchedulingOptions, Pick<CallOptions, 'signal'> {
  /** How long the task may wait and run, in all; no limit by default. */
  timeout?: number;
}

export interface TaskStats {
  /** How many tasks run, and how many wait. */
  readonly busy: number;
  readonly queued: number;
}

const startRules: Rules = {
  concurrency: countFrom(1),
  ...queueRules,
  catchStrayErrors: aBoolean,
  ...sharedRules,
};
const specRules = withChildRules(startRules);
const runRules: Rules = { timeout: aTime, signal: aSignal, ...schedulingRules };
const aConcurrency = countFrom(0);

const kind: Kind<TaskSettings> = {
  type: 'supervisor',
  create: (owner, settings) => new TaskEngine(owner, settings, TaskSupervisor),
};

/**
 * Runs one-off work as temporary children, so that it is limited, seen in the tree, and stopped with it.
 *
 * @example
 * const tasks = await TaskSupervisor.start({ concurrency: 10 });
 * // A task's signal aborts when it ends, so the body is read inside it.
 * const page = await tasks.run(async ({ signal }) => (await fetch(url, { signal })).text());
 */
export class TaskSupervisor extends BaseSupervisor {
  /** Starts one with no parent. */
  static async start(options: TaskSupervisorOptions = {}): Promise<TaskSupervisor> {
    checkOptions('TaskSupervisor.start', options, startRules);
    return startRoot(createRoot(taskSupervisorSpec('TaskSupervisor.start', options), 'tasks'));
  }

  /** Describes one for a parent to start. */
  static spec(options: TaskSupervisorOptions & ChildOptions<TaskSupervisor> = {}): ChildSpec<TaskSupervisor> {
    checkOptions('TaskSupervisor.spec', options, specRules);
    return taskSupervisorSpec('TaskSupervisor.spec', options);
  }

  /** Resolves to the result of `fn(self, ...args)`, or rejects with its error, after its cleanups. */
  run<Result>(fn: (self: Self) => Result, options?: TaskOptions): Promise<Awaited<Result>>;
  run<Result>(fn: (self: Self) => Result, args: undefined, options?: TaskOptions): Promise<Awaited<Result>>;
  run<Args extends unknown[], Result>(
    fn: (self: Self, ...args: Args) => Result,
    args: Readonly<Args>,
    options?: TaskOptions,
  ): Promise<Awaited<Result>>;
  run(fn: (self: Self) => unknown, args?: unknown, options?: TaskOptions): Promise<unknown> {
    if (options === undefined && isRecord(args)) return this.run(fn, undefined, args);
    try {
      checkValue('run', 'the task', fn, aFunction);
      if (args !== undefined) checkValue('run', 'args', args, anArray);
      if (options !== undefined) checkOptions('run', options, runRules);
      options?.signal?.throwIfAborted();
      const task = new Task(
        fn,
        (args as unknown[] | undefined)?.slice() ?? NO_ARGS,
        options?.timeout ?? Infinity,
      );
      return this.#engine.submit(task, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Changes how many tasks may run at once. Running tasks go on, and at 0 no more begin. */
  resize(concurrency: number): void {
    checkValue('resize', 'the concurrency', concurrency, aConcurrency);
    this.#engine.resize(concurrency);
  }

  /** Resolves once no task runs or waits. */
  onIdle(): Promise<void> {
    return this.#engine.onIdle();
  }

  /** Resolves once fewer than `count` tasks wait. Await it before each `run`, to keep the queue short. */
  async onRoom(count: number): Promise<void> {
    await this.#engine.onRoom(count);
  }

  stats(): TaskStats {
    return { busy: this.#engine.busy, queued: this.#engine.jobs.queued };
  }

  get #engine(): TaskEngine {
    return lifeOf(this) as TaskEngine;
  }
}

function taskSupervisorSpec(where: string, options: TaskSupervisorOptions): Spec & ChildSpec<never> {
  const { concurrency = Infinity } = options;
  return makeSpec(
    where,
    kind,
    { ...settingsFrom(options), ...queueSettingsFrom(options), isDynamic: true, concurrency },
    NO_ARGS,
    options,
  );
}

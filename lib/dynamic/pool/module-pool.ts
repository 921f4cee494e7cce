// The types of a Pool that has a `module`.
import type { SchedulingOptions } from '../jobs/job-options.js';
import type { JobOptions } from './pool-options.js';
import type { Pool } from './pool.js';

type AnyFunction = (...args: never) => unknown;

/** The default export, or all of a CommonJS module. Either may be a promise. */
type Main<Module> = Awaited<Module extends { default: infer Default } ? Default : Module>;

type Exported<Module, Name> = Name extends 'default'
  ? Main<Module>
  : Name extends keyof Module
    ? Awaited<Module[Name]>
    : Name extends keyof Main<Module>
      ? Awaited<Main<Module>[Name]>
      : never;

type Candidate<Module> = 'default' | (string & (keyof Module | keyof Main<Module>));

/** The names of a module's functions. */
type ExportName<Module> = unknown extends Module
  ? string
  : {
      [Name in Candidate<Module>]: Exported<Module, Name> extends AnyFunction ? Name : never;
    }[Candidate<Module>];

type MessageOf<Module, Name> = unknown extends Module
  ? unknown
  : Exported<Module, Name> extends (...args: infer Args) => unknown
    ? Args extends []
      ? void
      : Args[0]
    : never;

type ReplyOf<Module, Name> = unknown extends Module
  ? unknown
  : Exported<Module, Name> extends (...args: never) => infer Reply
    ? Awaited<Reply>
    : never;

/** A Pool whose jobs call the functions of a module. A job that names none calls `Default`. */
export interface ModulePool<Module = unknown, Default extends string = 'default'> extends Pool<
  MessageOf<Module, Default>,
  ReplyOf<Module, Default>
> {
  /** Queues a job for the function that `export` names. It rejects with `NO_HANDLER` if there is none. */
  call<Name extends ExportName<Module>>(
    message: MessageOf<Module, Name>,
    options: JobOptions & { export: Name },
  ): Promise<ReplyOf<Module, Name>>;
  call(
    message: MessageOf<Module, Default>,
    options?: JobOptions & { export?: Default },
  ): Promise<ReplyOf<Module, Default>>;
  send<Name extends ExportName<Module>>(
    message: MessageOf<Module, Name>,
    options: SchedulingOptions & { export: Name },
  ): boolean;
  send(message: MessageOf<Module, Default>, options?: SchedulingOptions): boolean;
}

import { basename } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Behaviour } from '../../core/child/behaviour.js';
import type { Pid } from '../../core/child/pid.js';
import { type ChildSpec, type Kind, makeSpec } from '../../core/child/spec.js';
import { anArray, checkValue, isRecord, rule } from '../../core/validation/rules.js';
import { aPath, type ForkOptions, setupFrom, type ThreadOptions } from '../isolation-options.js';
import { DedicatedLife } from './dedicated-life.js';
import { ForkHandle } from './fork-handle.js';
import type { ModuleSource } from './remote-life.js';
import { ThreadHandle } from './thread-handle.js';

type Callback<Args extends unknown[], Result = unknown> = (self: never, ...args: Args) => Result;

/** The behaviour in the type of a module. */
type Exported<Module> = Module extends { start: unknown } | { run: unknown } | { handle: unknown }
  ? Module
  : Module extends { default: infer Default }
    ? Default
    : Module;

type ArgsOf<Module> =
  Exported<Module> extends infer B
    ? B extends { start: Callback<infer Args> }
      ? Args
      : B extends { run: Callback<infer Args> } | Callback<infer Args>
        ? Args
        : B extends Behaviour<infer Args, never, never>
          ? Args
          : unknown[]
    : never;

type PidOf<Module> =
  Exported<Module> extends { handle?: Callback<[message: infer Message, context: never], infer Reply> }
    ? Pid<Message, Awaited<Reply>>
    : Pid;

/** Without the module's type, nothing says that the arguments are complete. */
type Rest<Module> = unknown extends Module ? unknown[] : [];

const idStem = ({ url }: ModuleSource): string | undefined =>
  url.startsWith('data:') ? undefined : basename(url);

/** @internal */
export const threadKind: Kind<ModuleSource> = {
  type: 'worker',
  create: (owner, source) => new DedicatedLife(owner, source, ThreadHandle),
  idStem,
};

const forkKind: Kind<ModuleSource> = {
  type: 'worker',
  create: (owner, source) => new DedicatedLife(owner, source, ForkHandle),
  idStem,
};

/** @internal */
export const aModule = rule('a URL or a path', (value) => value instanceof URL || aPath.test(value));

/**
 * Describes a child that runs the behaviour of a module in a worker thread of its own.
 * Give the module's type to have the arguments, messages and replies checked.
 *
 * @example
 * thread<typeof import('./resize.js')>(new URL('./resize.js', import.meta.url), [800], { heartbeat: 5000 });
 */
export function thread<Module = unknown>(
  module: string | URL,
  options?: ThreadOptions<PidOf<Module>>,
): NoInfer<ChildSpec<PidOf<Module>, ArgsOf<Module>>>;
export function thread<Module = unknown>(
  module: string | URL,
  args: Readonly<ArgsOf<Module>> | undefined,
  options?: ThreadOptions<PidOf<Module>>,
): NoInfer<ChildSpec<PidOf<Module>, Rest<Module>>>;
export function thread(module: string | URL, args?: unknown, options?: ThreadOptions): ChildSpec {
  return moduleSpec('thread', module, args, options);
}

/**
 * Describes a child that runs the behaviour of a module in a Node process of its own.
 * Give the module's type to have the arguments, messages and replies checked.
 *
 * @example
 * fork(new URL('./render.js', import.meta.url), { resourceLimits: { maxOldGenerationSizeMb: 512 } });
 */
export function fork<Module = unknown>(
  module: string | URL,
  options?: ForkOptions<PidOf<Module>>,
): NoInfer<ChildSpec<PidOf<Module>, ArgsOf<Module>>>;
export function fork<Module = unknown>(
  module: string | URL,
  args: Readonly<ArgsOf<Module>> | undefined,
  options?: ForkOptions<PidOf<Module>>,
): NoInfer<ChildSpec<PidOf<Module>, Rest<Module>>>;
export function fork(module: string | URL, args?: unknown, options?: ForkOptions): ChildSpec {
  return moduleSpec('fork', module, args, options);
}

/** @internal */
export function urlOf(module: string | URL): string {
  return String(module instanceof URL || /^(file|data):/.test(module) ? module : pathToFileURL(module));
}

function moduleSpec(
  where: 'thread' | 'fork',
  module: string | URL,
  args: unknown = [],
  options?: ThreadOptions,
): ChildSpec {
  if (options === undefined && isRecord(args)) return moduleSpec(where, module, [], args);
  checkValue(where, 'the module', module, aModule);
  checkValue(where, 'args', args, anArray);
  const source = { url: urlOf(module), setup: setupFrom(where, options ?? {}) };
  return makeSpec(where, where === 'fork' ? forkKind : threadKind, source, args as unknown[], options ?? {});
}

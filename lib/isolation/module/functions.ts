// Threads that run a module of plain functions, in place of a behaviour. The guest's side is guest/functions.ts.
import { type ChildOptions, childRules } from '../../core/child/child-options.js';
import { type ChildSpec, type Kind, makeSpec } from '../../core/child/spec.js';
import type { TransferList } from '../../core/messaging/envelope.js';
import { anything, checkValue, type Rules } from '../../core/validation/rules.js';
import { invocation } from '../channel/invocation.js';
import { setupFrom, threadRules, type ThreadOptions } from '../isolation-options.js';
import { DedicatedLife } from './dedicated-life.js';
import { aModule, threadKind, urlOf } from './module-spec.js';
import type { ModuleSource } from './remote-life.js';
import { ThreadHandle } from './thread-handle.js';

export interface FunctionsOptions
  extends
    Omit<ThreadOptions, keyof ChildOptions>,
    Pick<ChildOptions, 'shutdown' | 'startTimeout' | 'backoff'> {
  /** Copied to each thread, as the `workerData` of `node:worker_threads`. */
  workerData?: unknown;
}

/** @internal */
export const functionsRules: Rules = {
  ...threadRules,
  shutdown: childRules.shutdown!,
  startTimeout: childRules.startTimeout!,
  backoff: childRules.backoff!,
  workerData: anything,
};

/** A message to its own Pid calls the default function. */
class FunctionsLife extends DedicatedLife {
  override send(message: unknown): boolean {
    return super.send(invocation(message));
  }

  override call(
    message: unknown,
    timeout: number,
    signal: AbortSignal | undefined,
    transfer?: TransferList,
  ): Promise<unknown> {
    return super.call(invocation(message), timeout, signal, transfer);
  }
}

const kind: Kind<ModuleSource> = {
  ...threadKind,
  create: (owner, source) => new FunctionsLife(owner, source, ThreadHandle),
};

/** @internal Describes such a thread, from options that were checked against `functionsRules`. */
export function functionsSpec(
  where: string,
  module: string | URL,
  given: FunctionsOptions,
): ChildSpec<never> {
  const { workerData, ...options } = given;
  checkValue(where, 'module', module, aModule);
  const source = { url: urlOf(module), setup: setupFrom('thread', options), hasFunctions: true };
  return makeSpec(where, kind, source, [workerData], options);
}

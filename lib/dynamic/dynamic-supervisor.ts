import type { ChildOptions } from '../core/child/child-options.js';
import type { Pid } from '../core/child/pid.js';
import { createRoot, startRoot } from '../core/child/root.js';
import { type After, type ChildSpec, type Kind, makeSpec, NO_ARGS, type Spec } from '../core/child/spec.js';
import { checkOptions } from '../core/validation/rules.js';
import { BaseSupervisor, engineOf } from '../supervisor/base-supervisor.js';
import { Engine } from '../supervisor/engine/engine.js';
import { ensureChild } from '../supervisor/engine/ensure.js';
import { startSpec } from '../supervisor/engine/operations.js';
import { withChildRules } from '../supervisor/supervisor-options.js';
import {
  type AnyDynamicOptions,
  dynamicRules,
  type DynamicSettings,
  dynamicSettingsFrom,
  type DynamicSupervisorOptions,
  requestedSpec,
} from './dynamic-options.js';

/** @internal */
export const dynamicKind: Kind<DynamicSettings> = {
  type: 'supervisor',
  create: (owner, settings) => new Engine(owner, settings, DynamicSupervisor),
};

const specRules = withChildRules(dynamicRules);

/**
 * A one-for-one supervisor for children that come and go. It starts empty, stops its children all at once,
 * and forgets a child that will not restart.
 *
 * @example
 * const sessions = await DynamicSupervisor.start({ template: worker(session) });
 * await sessions.startChild([socket], { restart: 'temporary' });
 */
export class DynamicSupervisor<
  P extends Pid = Pid,
  Args extends readonly unknown[] = readonly unknown[],
  Extra extends readonly unknown[] = [],
> extends BaseSupervisor {
  /** Starts one with no parent. */
  static async start<
    P extends Pid = Pid,
    Args extends readonly unknown[] = readonly unknown[],
    Extra extends readonly unknown[] = [],
  >(
    options: DynamicSupervisorOptions<P, Args, Extra> = {},
  ): Promise<DynamicSupervisor<P, After<Args, Extra>, Extra>> {
    checkOptions('DynamicSupervisor.start', options, dynamicRules);
    return startRoot(createRoot(dynamicSpec('DynamicSupervisor.start', options), 'supervisor'));
  }

  /** Describes one for a parent to start. */
  static spec<
    P extends Pid = Pid,
    Args extends readonly unknown[] = readonly unknown[],
    Extra extends readonly unknown[] = [],
  >(
    options: DynamicSupervisorOptions<P, Args, Extra> & ChildOptions<DynamicSupervisor> = {},
  ): ChildSpec<DynamicSupervisor<P, After<Args, Extra>, Extra>> {
    checkOptions('DynamicSupervisor.spec', options, specRules);
    return dynamicSpec('DynamicSupervisor.spec', options);
  }

  /** Starts a child. Resolves to its Pid once it is ready, or to `undefined` if it is ignored. */
  startChild<Started extends Pid>(spec: ChildSpec<Started, Extra>): Promise<Started | undefined>;
  /** Starts a child from the `template`, with `args` after the template's own. */
  startChild(args: Readonly<Args>, options?: ChildOptions<P>): Promise<P | undefined>;
  startChild(request: unknown, options?: ChildOptions<never>): Promise<Pid | undefined> {
    const engine = engineOf(this);
    // Under one-for-one no operation waits for a turn, and a closure for `inTurn` is an eighth of a start's garbage.
    try {
      return Promise.resolve(
        startSpec(engine, requestedSpec('startChild', engine.settings, request, options)),
      );
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Resolves to the running child with the spec's id or name, and starts it if there is none. */
  ensureChild<Started extends Pid>(spec: ChildSpec<Started, Extra>): Promise<Started | undefined>;
  /** Likewise from the `template`, with the id or name in `options`. */
  ensureChild(args: Readonly<Args>, options: ChildOptions<P>): Promise<P | undefined>;
  async ensureChild(request: unknown, options?: ChildOptions<never>): Promise<Pid | undefined> {
    const engine = engineOf(this);
    return ensureChild(engine, requestedSpec('ensureChild', engine.settings, request, options));
  }
}

function dynamicSpec(where: string, options: AnyDynamicOptions): Spec & ChildSpec<never> {
  return makeSpec(where, dynamicKind, dynamicSettingsFrom(where, options), NO_ARGS, options);
}

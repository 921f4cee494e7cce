import type { ChildOptions } from '../core/child/child-options.js';
import type { Pid } from '../core/child/pid.js';
import { createRoot, startRoot } from '../core/child/root.js';
import { type ChildSpec, type Kind, makeSpec, NO_ARGS, type Spec, toSpec } from '../core/child/spec.js';
import { checkOptions } from '../core/validation/rules.js';
import { BaseSupervisor, engineOf } from './base-supervisor.js';
import { checkChildren } from './engine/boot.js';
import { Engine } from './engine/engine.js';
import { ensureChild } from './engine/ensure.js';
import { startSpec } from './engine/operations.js';
import {
  checkFit,
  type Settings,
  settingsFrom,
  type SupervisorOptions,
  supervisorRules,
  withChildRules,
} from './supervisor-options.js';

/** The first children of a supervisor, or a function that is called for them on every start. */
export type Children =
  readonly ChildSpec[] | (() => readonly ChildSpec[] | PromiseLike<readonly ChildSpec[]>);

const kind: Kind<Settings> = {
  type: 'supervisor',
  create: (owner, settings) => new Engine(owner, settings, Supervisor),
};

const specRules = withChildRules(supervisorRules);

/**
 * Starts its children in order, restarts them by its strategy, and stops them in reverse.
 *
 * @example
 * const app = await Supervisor.start([worker(database), worker(server)], { strategy: 'rest_for_one' });
 * await app.stop();
 */
export class Supervisor extends BaseSupervisor {
  /** Starts a supervisor with no parent, and resolves once all its children are ready. */
  static async start(children: Children, options: SupervisorOptions = {}): Promise<Supervisor> {
    checkOptions('Supervisor.start', options, supervisorRules);
    return startRoot(createSupervisor('Supervisor.start', children, options, 'supervisor'));
  }

  /** Describes a supervisor for a parent to start. */
  static spec(
    children: Children,
    options: SupervisorOptions & ChildOptions<Supervisor> = {},
  ): ChildSpec<Supervisor> {
    checkOptions('Supervisor.spec', options, specRules);
    return supervisorSpec('Supervisor.spec', children, options);
  }

  /** Adds a child after the others. Resolves to its Pid once it is ready, or to `undefined` if it is ignored. */
  startChild<P extends Pid>(spec: ChildSpec<P>): Promise<P | undefined> {
    const engine = engineOf(this);
    return engine.inTurn(() => startSpec(engine, toSpec('startChild', spec))) as Promise<P | undefined>;
  }

  /** Resolves to the running child with the spec's id or name, and starts it if there is none. */
  async ensureChild<P extends Pid>(spec: ChildSpec<P>): Promise<P | undefined> {
    return ensureChild(engineOf(this), toSpec('ensureChild', spec)) as Promise<P | undefined>;
  }
}

/** @internal The life of a supervisor with no parent, not yet started, from options that are checked. */
export function createSupervisor(
  where: string,
  children: Children,
  options: SupervisorOptions,
  id: string,
): Engine {
  return createRoot(supervisorSpec(where, children, options), id) as Engine;
}

function supervisorSpec(
  where: string,
  children: Children,
  options: SupervisorOptions,
): Spec & ChildSpec<never> {
  const settings = settingsFrom(options);
  if (typeof children === 'function')
    return makeSpec(where, kind, { ...settings, children }, NO_ARGS, options);
  const specs = checkChildren(where, children, (spec) => checkFit(where, spec, settings));
  return makeSpec(where, kind, { ...settings, children: () => specs }, NO_ARGS, options);
}

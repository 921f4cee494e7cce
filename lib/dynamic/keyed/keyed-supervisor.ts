import type { ChildOptions } from '../../core/child/child-options.js';
import type { Pid } from '../../core/child/pid.js';
import { createRoot, startRoot } from '../../core/child/root.js';
import { type StartOptions, startRules } from '../../core/child/scope.js';
import { type ChildSpec, type Kind, makeSpec, NO_ARGS, type Spec } from '../../core/child/spec.js';
import type { keyed } from '../../core/registry/address.js';
import {
  aBoolean,
  aFunction,
  aTime,
  checkSettings,
  countFrom,
  required,
  type Rules,
} from '../../core/validation/rules.js';
import { BaseSupervisor } from '../../supervisor/base-supervisor.js';
import { type Settings, settingsFrom, withChildRules } from '../../supervisor/supervisor-options.js';
import { KeyedEngine } from './keyed-engine.js';
import { Occupancy } from './occupancy.js';

export interface KeyedSupervisorOptions<P extends Pid = Pid> extends StartOptions {
  /** The `worker`, `thread` or `fork` for a key. It is asked for each life. `token` is a cluster's fencing token, or 0. */
  childSpec(this: void, key: string, context: { readonly token: number }): ChildSpec<P>;
  /** A child stops once it has had no message and no `keepAlive` for this long; 60000 by default. */
  idleTimeout?: number;
  /** At this many, the child that has been idle for longest stops to make room; `Infinity` by default. */
  maxChildren?: number;
  /** As for a Supervisor. */
  catchStrayErrors?: boolean;
}

/** @internal */
export const keyedRules: Rules = {
  childSpec: required(aFunction),
  idleTimeout: aTime,
  maxChildren: countFrom(1),
  catchStrayErrors: aBoolean,
  ...startRules,
};

const specRules = withChildRules(keyedRules);

/** @internal */
export const keyedSettingsFrom = (options: Omit<KeyedSupervisorOptions, 'childSpec'>): Settings => ({
  ...settingsFrom(options),
  isDynamic: true,
});

/** @internal */
export const occupancyFrom = (id: string, options: Omit<KeyedSupervisorOptions, 'childSpec'>): Occupancy =>
  new Occupancy(id, options.maxChildren ?? Infinity, options.idleTimeout ?? 60_000);

const NO_CLUSTER = Object.freeze({ token: 0 });

const kind: Kind<KeyedSupervisorOptions> = {
  type: 'supervisor',
  create(owner, options) {
    const { childSpec } = options;
    const occupancy = occupancyFrom(owner.id, options);
    const specOf = (key: string): unknown => childSpec(key, NO_CLUSTER);
    return new KeyedEngine(owner, keyedSettingsFrom(options), KeyedSupervisor, specOf, occupancy);
  },
};

/**
 * One child for each key, started by its first message and stopped when it is idle.
 *
 * @example
 * const counter = { start: () => 0, handle: (self: Self<number>, by: number) => (self.state += by) };
 * const counters = await KeyedSupervisor.start({ childSpec: () => worker(counter) });
 * await call([counters, 'visits'], 1); // 1
 */
export class KeyedSupervisor<P extends Pid = Pid> extends BaseSupervisor {
  /** For the type checker only. */
  declare readonly [keyed]: P;

  /** Starts one with no parent. */
  static async start<P extends Pid>(options: KeyedSupervisorOptions<P>): Promise<KeyedSupervisor<P>> {
    checkSettings('KeyedSupervisor.start', options, keyedRules);
    return startRoot(createRoot(keyedSpec('KeyedSupervisor.start', options), 'supervisor'));
  }

  /** Describes one for a parent to start. */
  static spec<P extends Pid>(
    options: KeyedSupervisorOptions<P> & ChildOptions<KeyedSupervisor>,
  ): ChildSpec<KeyedSupervisor<P>> {
    checkSettings('KeyedSupervisor.spec', options, specRules);
    return keyedSpec('KeyedSupervisor.spec', options);
  }
}

function keyedSpec(where: string, options: KeyedSupervisorOptions): Spec & ChildSpec<never> {
  return makeSpec(where, kind, { ...options }, NO_ARGS, options);
}

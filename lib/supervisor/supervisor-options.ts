import { childRules } from '../core/child/child-options.js';
import { type ScopeOptions, type StartOptions, startRules } from '../core/child/scope.js';
import { NO_ARGS, type SharedSpec } from '../core/child/spec.js';
import { aBoolean, countFrom, invalid, oneOf, rule, type Rules } from '../core/validation/rules.js';
import { show } from '../text/describe.js';
import type { AutoShutdown, Strategy } from './engine/policy.js';

export interface SupervisorOptions extends StartOptions {
  /** `'one_for_one'` by default. */
  strategy?: Strategy;
  /** More restarts than this within `maxSeconds`, and the supervisor gives up; 3 by default. */
  maxRestarts?: number;
  /** In seconds, as in OTP; 5 by default. */
  maxSeconds?: number;
  /** `'never'` by default. */
  autoShutdown?: AutoShutdown;
  /**
   * Makes an uncaught exception or unhandled rejection from a child's own timers, promises and I/O crash that child
   * alone. By default as the parent has it, or else `false`.
   */
  catchStrayErrors?: boolean;
}

/** @internal All that sets one supervisor apart from another, for the one engine that runs them. */
export interface Settings extends ScopeOptions {
  readonly strategy: Strategy;
  readonly maxRestarts: number;
  readonly maxSeconds: number;
  readonly autoShutdown: AutoShutdown;
  readonly catchStrayErrors: boolean | undefined;
  /** Children have no order, get generated ids, and are forgotten once stopped. */
  readonly isDynamic: boolean;
  readonly maxChildren: number;
  readonly extraArguments: readonly unknown[];
  /** Gives the specs to start at boot. */
  readonly children: () => unknown;
}

/** @internal */
export const supervisorRules: Rules = {
  strategy: oneOf('one_for_one', 'one_for_all', 'rest_for_one'),
  maxRestarts: countFrom(0),
  maxSeconds: rule('seconds, more than 0', (value) => typeof value === 'number' && value > 0),
  autoShutdown: oneOf('never', 'any_significant', 'all_significant'),
  catchStrayErrors: aBoolean,
  ...startRules,
};

/** @internal The rules of `X.spec`, given those of `X.start`. */
export function withChildRules(rules: Rules): Rules {
  return { ...rules, ...childRules };
}

/** @internal */
export function settingsFrom(options: SupervisorOptions): Settings {
  const { strategy = 'one_for_one', maxRestarts = 3, maxSeconds = 5, autoShutdown = 'never' } = options;
  return {
    strategy,
    maxRestarts,
    maxSeconds,
    autoShutdown,
    registry: options.registry,
    logger: options.logger,
    catchStrayErrors: options.catchStrayErrors,
    isDynamic: false,
    maxChildren: Infinity,
    extraArguments: NO_ARGS,
    children: () => [],
  };
}

/** @internal Throws `INVALID_OPTION` for a child option that a supervisor with these settings cannot honour. */
export function checkFit(where: string, spec: SharedSpec, { autoShutdown, strategy }: Settings): void {
  if (spec.significant && autoShutdown === 'never') {
    const allowed = '"any_significant" or "all_significant"';
    throw invalid(where, `a significant child needs a supervisor whose autoShutdown is ${allowed}.`);
  }
  if (spec.overlap && strategy !== 'one_for_one') {
    throw invalid(
      where,
      `overlap needs a supervisor whose strategy is "one_for_one", not ${show(strategy)}.`,
    );
  }
}

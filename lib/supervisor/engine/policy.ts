// The decisions of a supervisor, as pure functions.
import type { BackoffOptions, Restart } from '../../core/child/child-options.js';
import { type Exit, isAbnormal } from '../../core/child/exit.js';

/** Which children a restart takes in: the one, all of them, or the one and those started after it. */
export type Strategy = 'one_for_one' | 'one_for_all' | 'rest_for_one';

/** Whether the supervisor stops once any, or all, of its significant children have ended. */
export type AutoShutdown = 'never' | 'any_significant' | 'all_significant';

/** @internal */
export function callsForRestart(restart: Restart, exit: Exit): boolean {
  return restart === 'permanent' || (restart === 'transient' && isAbnormal(exit));
}

/** @internal Asked when a significant child has ended by itself, for good. */
export function callsForShutdown(autoShutdown: AutoShutdown, significantLeft: number): boolean {
  return autoShutdown === 'any_significant' || (autoShutdown === 'all_significant' && significantLeft === 0);
}

/** @internal The wait before the given attempt, counted from 1. `chance` is from 0 to 1. */
export function backoffDelay(
  { min, max, factor, jitter }: Pick<Required<BackoffOptions>, 'min' | 'max' | 'factor' | 'jitter'>,
  attempt: number,
  chance: number,
): number {
  // Zero times an overflowed power would be NaN.
  const delay = min === 0 ? 0 : Math.min(max, min * factor ** (attempt - 1));
  return delay === Infinity ? delay : Math.min(max, Math.round(delay * (1 + jitter * (2 * chance - 1))));
}

import { rule } from './options.js';
import type { Self } from './self.js';

/** Returned from `start`, it declines to start without that being a failure. */
export const ignore: unique symbol = Symbol.for('populator.ignore');

/**
 * What a child does. A module that exports any of these is one too.
 *
 * @example
 * const counter: Behaviour<[first: number], number, 'next', number> = {
 *   start: (self, first) => first,
 *   handle: (self) => self.state++,
 * };
 */
export interface Behaviour<Args extends unknown[] = [], State = unknown, Message = unknown, Reply = unknown> {
  /** Sets up. The child is ready when this settles, and its result becomes `self.state`. */
  start?(self: Self, ...args: Args): State | typeof ignore | PromiseLike<State | typeof ignore>;
  // With a bare `Args` here, TypeScript types `self` before it has inferred `State` from `start`.
  /** The body. Returning exits `normal`, and throwing exits `crashed`. */
  run?(self: Self<State>, ...args: [...Args]): unknown;
  /** Takes one message at a time. Its result answers `call`, and throwing crashes the child. */
  handle?(self: Self<State>, message: Message): Reply | PromiseLike<Reply>;
}

/** A behaviour that is only its `run`. */
export type Run<Args extends unknown[] = [], State = unknown> = (self: Self<State>, ...args: Args) => unknown;

/** @internal */
export type AnyBehaviour = Behaviour<unknown[]> | Run<unknown[]>;

const isCallback = (value: unknown): boolean => value === undefined || typeof value === 'function';

/** @internal */
export const aBehaviour = rule('a function, or an object with a start, run or handle function', (value) => {
  if (typeof value !== 'object' || value === null) return typeof value === 'function';
  const { start, run, handle } = value as Record<string, unknown>;
  return (start ?? run ?? handle) !== undefined && isCallback(start) && isCallback(run) && isCallback(handle);
});

import { show } from '../../text/describe.js';
import type { MessageContext } from '../messaging/envelope.js';
import { isRecord, rule } from '../validation/rules.js';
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
  // There is always one context. As a rest parameter, a test that calls `handle` itself may leave it out.
  /** Takes one message at a time. Its result answers `call`, and throwing crashes the child. */
  handle?(self: Self<State>, message: Message, ...context: MessageContext[]): Reply | PromiseLike<Reply>;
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

/** @internal Where a module may have its behaviour, best first. */
export function candidatesIn(module: object): unknown[] {
  const { default: main, [Symbol.toStringTag]: tag } = module as Record<PropertyKey, unknown>;
  // The exports of a CommonJS module are its default export, and Node may have spotted only some by name.
  const whole = tag === 'Module' && isRecord(main) ? main : undefined;
  return [whole, module, main, (main as { default?: unknown } | undefined)?.default];
}

/** @internal Names a callback that keeps one of `candidates` from being a behaviour, if there is one. */
export function flawIn(candidates: unknown[]): string | undefined {
  for (const candidate of candidates.filter(isRecord)) {
    const key = ['start', 'run', 'handle'].find((name) => !isCallback(candidate[name]));
    if (key !== undefined) return `${key} is not a function, but ${show(candidate[key])}.`;
  }
  return undefined;
}

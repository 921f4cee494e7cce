import { PopulatorError } from '../core/errors.js';

export const DEFAULT_READ_TIMEOUT = 30_000;

/** The `timeout` of each read of a list, by the signal that its source is given, so that a server can be told of it. */
export const readTimeouts = new WeakMap<AbortSignal, number>();

export function readTimedOut(timeout: number): PopulatorError {
  return new PopulatorError('TIMEOUT', `it gave no list within ${timeout} ms`);
}

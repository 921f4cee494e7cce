const RESOLVED = Promise.resolve();

export function doNothing(): void {}

/** Runs `task` as a microtask. `queueMicrotask` is slower, and fake clocks hold it back. */
export function soon(task: () => void): void {
  void RESOLVED.then(task);
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return (
    typeof value === 'object' && value !== null && typeof (value as PromiseLike<unknown>).then === 'function'
  );
}

/** Calls a user's function, and hands what it throws or rejects with to `onError`. */
export function callSafely<T>(
  action: () => T,
  onError: (error: unknown) => void,
): T | Promise<unknown> | void {
  try {
    const result = action();
    return isThenable(result) ? Promise.resolve(result).catch(onError) : result;
  } catch (error) {
    onError(error);
  }
}

/** A promise that is settled from outside. */
export class Deferred<T> {
  resolve!: (value: T) => void;
  reject!: (error: unknown) => void;
  readonly promise = new Promise<T>((resolve, reject) => {
    this.resolve = resolve;
    this.reject = reject;
  });
}

/**
 * Rejects a promise with an error whose stack has the async functions that await it. V8 finds those by following
 * the chain from the reaction that is running, so nothing has to be captured for a promise that does not fail.
 */
export function rejectInCallersStack(
  resolve: (value: never) => void,
  reject: (error: unknown) => void,
  makeError: () => unknown,
  after: Promise<unknown> = RESOLVED,
): void {
  after
    .then(() => {
      throw makeError();
    })
    .then(resolve, reject);
}

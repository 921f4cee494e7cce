import { setMaxListeners } from 'node:events';
import { AsyncContext } from './context/async-context.js';

// One of each for all children, since making an error takes longer than starting and stopping a child.
export const STOP_REASON = new DOMException('The child is stopping.', 'AbortError');
export const GIVE_UP_REASON = new DOMException('The caller has given up.', 'AbortError');

/** Whether `error` is what an operation gives when its signal aborts. */
export function isAbortError(error: unknown): boolean {
  try {
    const { name, code, cause } = error as Error & { code?: unknown };
    return name === 'AbortError' || code === 'ABORT_ERR' || isOwnReason(cause);
  } catch {
    return false;
  }
}

/** Whether `error` comes from a signal that this library has aborted, rather than from any other. */
export function isOwnAbort(error: unknown): boolean {
  return isAbortError(error) && (isOwnReason(error) || isOwnReason((error as Error).cause));
}

const isOwnReason = (value: unknown): boolean => value === STOP_REASON || value === GIVE_UP_REASON;

const listenersOf = new WeakMap<AbortSignal, Set<() => void>>();

function notify(this: AbortSignal): void {
  listenersOf.get(this)!.forEach((listener) => listener());
}

/**
 * Calls `listener` when `signal` aborts, unless the returned function is called first. All share one listener on
 * the signal, as Node warns of more than ten, and takes longer to add one the more there are.
 */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  let listeners = listenersOf.get(signal);
  if (listeners === undefined) listenersOf.set(signal, (listeners = new Set()));
  if (listeners.add(listener).size === 1) signal.addEventListener('abort', notify);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener('abort', notify);
  };
}

/** A signal to hand to the user's code. Its listeners run in the async context in which it was made. */
export class OwnSignal {
  readonly #controller = new AbortController();
  readonly #context = new AsyncContext();
  readonly signal: AbortSignal = this.#controller.signal;

  constructor() {
    // It is meant to be passed to everything that a child does.
    setMaxListeners(Infinity, this.signal);
  }

  abort(reason: DOMException): void {
    this.#context.runInAsyncScope(() => this.#controller.abort(reason));
  }
}

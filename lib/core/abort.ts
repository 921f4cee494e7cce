import { setMaxListeners } from 'node:events';
import { AsyncContext } from './context/async-context.js';

// One of each for all children, since making an error takes longer than starting and stopping a child.
export const STOP_REASON = new DOMException('The child is stopping.', 'AbortError');
export const GIVE_UP_REASON = new DOMException('The caller has given up.', 'AbortError');

/** How far an error's causes are followed. They may form a cycle. */
const MOST_WRAPPERS = 8;

/** Whether `error` is what an operation gives when its signal aborts. */
export function isAbortError(error: unknown): boolean {
  try {
    const { name, code } = error as Error & { code?: unknown };
    return name === 'AbortError' || code === 'ABORT_ERR' || isOwnAbort(error);
  } catch {
    return false;
  }
}

/** Whether `error` comes from a signal that this library has aborted, rather than from any other. */
export function isOwnAbort(error: unknown, depth = 0): boolean {
  if (error === STOP_REASON || error === GIVE_UP_REASON) return true;
  if (typeof error !== 'object' || error === null) return false;
  try {
    const causes: unknown[] = error instanceof AggregateError ? error.errors : [(error as Error).cause];
    return (
      depth < MOST_WRAPPERS && causes.length > 0 && causes.every((cause) => isOwnAbort(cause, depth + 1))
    );
  } catch {
    return false;
  }
}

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
    // The signal is meant to be passed to everything that a child does.
    setMaxListeners(Infinity, this.signal);
  }

  abort(reason: DOMException): void {
    this.#context.runInAsyncScope(() => this.#controller.abort(reason));
  }
}

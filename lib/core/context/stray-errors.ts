// Leads an uncaught exception or unhandled rejection back to the child whose code set it going.
import { AsyncLocalStorage } from 'node:async_hooks';

/** What a stray error can be blamed on. */
export interface Culprit {
  crash(error: unknown): void;
}

type Emit = (this: unknown, event: string | symbol, ...args: unknown[]) => boolean;

/** Unset until a tree asks for it, since before Node 24 an AsyncLocalStorage slows every `await` in the process. */
let culprits: AsyncLocalStorage<Culprit | undefined> | undefined;

export const isTracking = (): boolean => culprits !== undefined;

/** Calls `task`. From `trackStrayErrors` on, all that it sets going is blamed on `culprit`, or on nobody. */
export function blame<T>(culprit: Culprit | undefined, task: () => T): T {
  return culprits === undefined ? task() : culprits.run(culprit, task);
}

/** It stays on, as a life that is over may still have timers. */
export function trackStrayErrors(): void {
  if (culprits !== undefined) return;
  culprits = new AsyncLocalStorage();
  // A listener of ours could not keep a child's error from the others, which mostly end the process. It would also
  // keep Node from ending the process for an error that is nobody's. So these two events are taken before any
  // listener, and an accessor keeps that so when a library such as signal-exit puts its own `emit` in place.
  let emit = intercepting(Reflect.get(process, 'emit') as Emit);
  Object.defineProperty(process, 'emit', {
    configurable: true,
    get: () => emit,
    set: (next: Emit) => void (emit = interceptors.has(next) ? next : intercepting(next)),
  });
}

const interceptors = new WeakSet<Emit>();

function intercepting(inner: Emit): Emit {
  const emit: Emit = function (event, ...args) {
    const isStray = event === 'uncaughtException' || event === 'unhandledRejection';
    const culprit = isStray ? culprits!.getStore() : undefined;
    if (culprit === undefined) return inner.call(this, event, ...args);
    culprit.crash(args[0]);
    return true;
  };
  interceptors.add(emit);
  return emit;
}

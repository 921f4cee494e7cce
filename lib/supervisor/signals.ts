import { doNothing } from '../core/promises.js';

/** Signals that come within this long of each other have one cause. */
export const ECHO_MS = 250;
const HOUR = 3_600_000;

/** How many times `onSignals` has added its listeners. */
let ownListeners = 0;

/** Keeps the process alive, and calls `stop` for the signals that ask for that, and `kill` for a second one. */
export function onSignals(stop: () => void, kill: (signal: NodeJS.Signals) => void): void {
  const keepAlive = setInterval(doNothing, HOUR);
  let state: 'running' | 'echoing' | 'stopping' = 'running';

  const onSignal = (signal: NodeJS.Signals): void => {
    if (state === 'stopping') return kill(signal);
    if (state === 'echoing') {
      // If the signal was no echo after all, it still ends a stop that nothing is left to complete.
      keepAlive.unref();
      process.once('beforeExit', () => kill(signal));
      return;
    }
    // A signal to the whole process group comes twice when a wrapper, such as npm or `node --watch`, passes it on too.
    // The immediate lets in an echo that had to wait for a busy event loop.
    state = 'echoing';
    setTimeout(() => setImmediate(() => (state = 'stopping')), ECHO_MS).unref();
    stop();
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);

  // Prepended, as a `once` listener is gone by the time that later ones are called. nodemon restarts by SIGUSR2.
  for (const signal of ['SIGHUP', 'SIGUSR2'] as const) {
    process.prependListener(signal, () => usersOf(signal) === 0 && stop());
  }
  ownListeners++;
}

/** How many listeners give the signal a meaning of their own, such as to reload. */
export function usersOf(signal: NodeJS.Signals): number {
  // Many packages bring in signal-exit, which listens only to see the process end, and leaves that to any other listener.
  const emitters: unknown[] = [
    Reflect.get(globalThis, Symbol.for('signal-exit emitter')),
    Reflect.get(process, '__signal_exit_emitter__'),
  ];
  const passive = emitters.reduce<number>(
    (sum, emitter) => sum + ((emitter as { count?: number })?.count ?? 0),
    0,
  );
  return process.listenerCount(signal) - ownListeners - passive;
}

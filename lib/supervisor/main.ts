import { constants } from 'node:os';
import { basename } from 'node:path';
import { isOwnAbort } from '../core/abort.js';
import type { Exit } from '../core/child/exit.js';
import type { Life } from '../core/child/life.js';
import { startRoot } from '../core/child/root.js';
import { doNothing } from '../core/promises.js';
import { now, Timer } from '../core/time/clock.js';
import { messageOf } from '../text/describe.js';
import type { SupervisorOptions } from './supervisor-options.js';
import { type Children, createSupervisor, type Supervisor } from './supervisor.js';

const ECHO_MS = 250;
const FLUSH_MS = 1000;
const HOUR = 3_600_000;

let ownHangUpListeners = 0;

/**
 * A service's entry point. It starts a Supervisor, resolves to it once it is ready, and from then on owns
 * the process: it keeps it alive, and ends it when the tree ends.
 *
 * SIGINT or SIGTERM stops the tree in order and exits with 0; a second signal kills the tree. SIGHUP stops it too,
 * unless the program listens for that. A failed boot, a give-up or an uncaught error exits with 1.
 *
 * @example
 * await main([worker(database), worker(server)], { strategy: 'rest_for_one' });
 */
export async function main(children: Children, options: SupervisorOptions = {}): Promise<Supervisor> {
  const root = createSupervisor('main', children, options, 'main');
  let exitCode: number | undefined;
  const fail = (what: string, error: unknown): void => {
    exitCode ??= 1;
    root.scope.log.write(`${what}: ${messageOf(error)}`, { supervisor: root.owner.id, err: error });
    root.stop();
  };

  setInterval(doNothing, HOUR);
  // Node turns an unhandled rejection into an uncaught exception, unless the user has asked for something else.
  process.on('uncaughtException', (error) => {
    // Work that a child did not await ends that way when the child is stopped.
    if (!isOwnAbort(error)) fail('Stopping after an uncaught error', error);
  });
  // First, as a `once` listener is gone by the time that later ones are called.
  process.prependListener('SIGHUP', () => usersOfHangUp() === 0 && root.stop());
  ownHangUpListeners++;
  onStopSignals(root, (signal) => (exitCode = 128 + constants.signals[signal]));

  const booted = startRoot<Supervisor>(root).catch((error) => {
    if (root.outcome?.reason === 'crashed') fail('The boot failed', error);
    // The process is about to end, and the code after `await main()` must not run without its tree.
    return new Promise<never>(doNothing);
  });
  void root.exited.then(async (exit) => {
    await flushOutput();
    process.exit(exitCode ?? exitCodeOf(exit));
  });
  return booted;
}

function exitCodeOf(exit: Exit): number {
  return exit.reason === 'shutdown' && !('error' in exit) ? Number(process.exitCode ?? 0) : 1;
}

function onStopSignals(root: Life, onKill: (signal: NodeJS.Signals) => void): void {
  let first: { signal: NodeJS.Signals; at: number } | undefined;
  const onSignal = (signal: NodeJS.Signals): void => {
    if (first === undefined) {
      first = { signal, at: now() };
      root.stop();
    } else if (signal !== first.signal || now() - first.at > ECHO_MS || !mayEcho()) {
      onKill(signal);
      root.kill();
    }
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
}

/** How many listeners give SIGHUP a meaning of their own, such as to reload. */
function usersOfHangUp(): number {
  // Many packages bring in signal-exit, which listens only to see the process end, and leaves that to any other listener.
  const emitters: unknown[] = [
    Reflect.get(globalThis, Symbol.for('signal-exit emitter')),
    Reflect.get(process, '__signal_exit_emitter__'),
  ];
  const passive = emitters.reduce<number>(
    (sum, emitter) => sum + ((emitter as { count?: number })?.count ?? 0),
    0,
  );
  return process.listenerCount('SIGHUP') - ownHangUpListeners - passive;
}

/** A signal to the whole process group, as Ctrl-C is, comes twice when a wrapper such as npm passes it on too. */
function mayEcho(): boolean {
  const { isatty } = process.getBuiltinModule('node:tty');
  const script = process.argv[1];
  return (
    isatty(0) || (script !== undefined && !!process.env.npm_lifecycle_script?.includes(basename(script)))
  );
}

/** Lets the last reports be written, as `process.exit` drops what a slow pipe has yet to take. */
async function flushOutput(): Promise<void> {
  await new Promise((resolve) => setImmediate(resolve));
  const flushes = [process.stdout, process.stderr].map(
    (stream) => new Promise((resolve) => stream.on('error', doNothing).write('', resolve)),
  );
  await Promise.race([Promise.all(flushes), new Promise<void>((resolve) => new Timer(FLUSH_MS, resolve))]);
}

import { constants } from 'node:os';
import { isOwnAbort } from '../core/abort.js';
import type { Exit } from '../core/child/exit.js';
import { startRoot } from '../core/child/root.js';
import { doNothing, soon } from '../core/promises.js';
import { Timer } from '../core/time/clock.js';
import { aTime, checkOptions } from '../core/validation/rules.js';
import { messageOf, show } from '../text/describe.js';
import type { Engine } from './engine/engine.js';
import { onSignals } from './signals.js';
import { type SupervisorOptions, supervisorRules } from './supervisor-options.js';
import { type Children, createSupervisor, type Supervisor } from './supervisor.js';

const FLUSH_MS = 1000;
const MOST_NAMED = 20;

export interface MainOptions extends SupervisorOptions {
  /** A limit for the whole stop. Past it the rest are killed, and the exit code is 1. `Infinity` by default. */
  shutdown?: number;
}

/**
 * A service's entry point. It starts a Supervisor, resolves to it once it is ready, and from then on owns
 * the process: it keeps it alive, and ends it when the tree ends.
 *
 * SIGINT or SIGTERM stops the tree in order and exits with 0; a second signal kills the tree. SIGHUP and SIGUSR2 stop
 * it too, unless the program listens for them. A failed boot, a give-up or an uncaught error exits with 1.
 *
 * @example
 * await main([worker(database), worker(server)], { strategy: 'rest_for_one', shutdown: 25_000 });
 */
export async function main(children: Children, options: MainOptions = {}): Promise<Supervisor> {
  checkOptions('main', options, { ...supervisorRules, shutdown: aTime });
  const root = createSupervisor('main', children, options, 'main');
  let exitCode: number | undefined;
  const fail = (what: string, error: unknown): void => {
    exitCode ??= 1;
    root.scope.log.write(`${what}: ${messageOf(error)}`, { supervisor: root.owner.id, err: error });
    root.stop();
  };

  // Node turns an unhandled rejection into an uncaught exception, unless the user has asked for something else.
  process.on('uncaughtException', (error) => {
    // Work that a child did not await ends that way when the child is stopped.
    if (!isOwnAbort(error)) fail('Stopping after an uncaught error', error);
  });
  onSignals(
    () => root.stop(),
    (signal) => {
      exitCode = 128 + constants.signals[signal];
      root.kill();
    },
  );
  reportKilled(root);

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

/** Ends the log with the children that did not stop by themselves. Their own reports may be far back, or left out. */
function reportKilled(root: Engine): void {
  const named: string[] = [];
  let count = 0;
  root.bus.observe({
    onExit(child, exit) {
      if (root.isOpen) return;
      const { spec } = child;
      const wasCutOff =
        exit.abandoned !== undefined || (exit.reason === 'killed' && spec.shutdown !== 'brutal_kill');
      if (wasCutOff && spec.kind.type === 'worker' && ++count <= MOST_NAMED) named.push(show(child.id));
    },
    onRestart: doNothing,
    onEvent: doNothing,
  });
  root.onExit(() => {
    if (count === 0) return;
    const others = count > MOST_NAMED ? ` and ${count - MOST_NAMED} more` : '';
    const message = `The stop was not clean. Killed before they had finished: ${named.join(', ')}${others}.`;
    soon(() => root.scope.log.write(message, { supervisor: root.owner.id }));
  });
}

/** Lets the last reports be written, as `process.exit` drops what a slow pipe has yet to take. */
async function flushOutput(): Promise<void> {
  await new Promise((resolve) => setImmediate(resolve));
  const flushes = [process.stdout, process.stderr].map(
    (stream) => new Promise((resolve) => stream.on('error', doNothing).write('', resolve)),
  );
  await Promise.race([Promise.all(flushes), new Promise<void>((resolve) => new Timer(FLUSH_MS, resolve))]);
}

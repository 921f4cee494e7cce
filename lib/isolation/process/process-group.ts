import type { ChildProcess, IOType } from 'node:child_process';
import { statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { crashed, type Exit } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { doNothing } from '../../core/promises.js';
import { show } from '../../text/describe.js';
import { exitFrom, type Handle } from '../handle.js';
import { environmentOf, type Setup } from '../isolation-options.js';
import { OutputForwarder } from '../output/output-forwarder.js';
import { atMost } from '../stall-tolerant-timer.js';
import { hasMembers, signal, untilEmpty } from './group-polling.js';
import { guarded, unguard } from './watchdog.js';

/** How long a pipe is read after the end. Only a process that has left the group can keep it open. */
export const LAST_READ_MS = 200;

const isWindows = process.platform === 'win32';

export const pathOf = (path: string | URL): string =>
  path instanceof URL || path.startsWith('file:') ? fileURLToPath(path) : path;

/**
 * A process and all that it starts. It leads a session of its own, so one signal reaches them all, and the
 * signals of the host's terminal reach none.
 */
export class ProcessGroup implements Handle {
  readonly leader: ChildProcess;
  readonly ended: Promise<Exit>;
  readonly gone: Promise<void>;
  readonly #stopSignal: NodeJS.Signals;
  readonly #forwarders: OutputForwarder[] = [];
  #state: 'led' | 'leaderless' | 'empty' = 'led';
  #wasSignalled = false;

  constructor(holder: Life, file: string, args: string[], setup: Setup, morePipes: IOType[] = []) {
    const { stdio = 'inherit', ready, stopSignal = 'SIGTERM' } = setup;
    const cwd = setup.cwd === undefined ? undefined : checkedFolder(setup.cwd);
    const isSearched = (ready as { output?: RegExp })?.output !== undefined;
    const output = isSearched || typeof stdio === 'function' ? 'pipe' : stdio;
    // Node makes a pipe non-blocking when it first writes to it, which few programs that share it can bear.
    // A spawn makes it blocking again, so that has to come second.
    if (output === 'inherit') void [process.stdout, process.stderr];
    const leader = guarded(() =>
      process.getBuiltinModule('node:child_process').spawn(file, args, {
        cwd,
        env: environmentOf(setup),
        stdio: ['ignore', output, output, ...morePipes],
        detached: !isWindows,
        windowsHide: true,
      }),
    );
    this.leader = leader;
    this.#stopSignal = stopSignal;

    const reads = (['stdout', 'stderr'] as const).map(async (stream) => {
      if (!leader[stream]) return;
      const forwarder = new OutputForwarder(holder, stdio, stream);
      this.#forwarders.push(forwarder);
      await forwarder.drain(leader[stream]);
    });
    const allRead = Promise.all(reads);
    this.ended = new Promise((resolve) => {
      leader.on('error', (error) => resolve(crashed(explained(error, file))));
      leader.on('exit', (code, name) => {
        this.#state = 'leaderless';
        const exit = exitFrom('process', code, name);
        // The line that makes it ready may still be in a pipe.
        if (isSearched && holder.phase === 'starting') void this.#readOut(allRead).then(() => resolve(exit));
        else resolve(exit);
      });
    });
    this.gone = this.ended.then(() => this.#clearUp(allRead));
  }

  get osPid(): number | undefined {
    return this.leader.pid;
  }

  get heldUpSince(): number {
    return Math.min(...this.#forwarders.map((forwarder) => forwarder.heldUpSince));
  }

  stop(): void {
    // Many programs take a second signal as an order to give up their cleanup.
    if (!this.#wasSignalled) this.#signal(this.#stopSignal);
  }

  /** The rest of the group gets the signal once the leader has exited. */
  stopLeader(): void {
    if (this.#state === 'led' && this.osPid !== undefined) signal(this.osPid, this.#stopSignal);
  }

  kill(): void {
    this.#signal('SIGKILL');
  }

  #signal(name: NodeJS.Signals): void {
    const id = this.osPid;
    this.#wasSignalled = true;
    if (id === undefined || this.#state === 'empty') return;
    if (!isWindows) {
      if (this.#state === 'led' || hasMembers(id)) signal(-id, name);
    } else if (this.#state === 'led') {
      // Windows has neither groups nor signals, only a way to end a tree by force.
      const { execFile } = process.getBuiltinModule('node:child_process');
      execFile('taskkill', ['/pid', String(id), '/t', '/f'], { windowsHide: true }, doNothing);
    }
  }

  async #readOut(reads: Promise<unknown>): Promise<void> {
    for (const forwarder of this.#forwarders) forwarder.flush();
    await atMost(LAST_READ_MS, reads);
    for (const forwarder of this.#forwarders) forwarder.stopFlushing();
  }

  async #clearUp(reads: Promise<unknown>): Promise<void> {
    const id = this.osPid;
    if (id !== undefined) {
      this.stop();
      if (!isWindows) await untilEmpty(id);
      this.#state = 'empty';
      unguard(id);
    }
    await this.#readOut(reads);
    this.leader.stdout?.destroy();
    this.leader.stderr?.destroy();
    for (const forwarder of this.#forwarders) forwarder.end();
  }
}

/** Node would blame the executable for a working directory that is missing. */
export function checkedFolder(folder: string | URL): string {
  const path = pathOf(folder);
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats?.isDirectory()) return path;
  const [code, problem] = stats ? ['ENOTDIR', 'is not a directory'] : ['ENOENT', 'does not exist'];
  throw Object.assign(new Error(`Its cwd ${show(path)} ${problem} (${code}).`), { code, path });
}

function explained(error: NodeJS.ErrnoException, file: string): Error {
  const hint = /\s/.test(file) ? ' No shell is used, so give the arguments as a list.' : '';
  if (error.code === 'ENOENT') error.message = `The executable ${show(file)} was not found (ENOENT).${hint}`;
  if (error.code === 'EACCES') error.message = `${show(file)} may not be executed (EACCES).`;
  return error;
}

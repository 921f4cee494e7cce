import type { ChildProcess, IOType } from 'node:child_process';
import { statSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { crashed, type Exit, NORMAL } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import { doNothing } from '../../core/promises.js';
import { show } from '../../text/describe.js';
import { exitFrom, type Handle } from '../handle.js';
import { environmentOf, type Setup } from '../isolation-options.js';
import { addPreload } from '../listen/add-preload.js';
import { Listener } from '../listen/listener.js';
import { closeUnwantedSockets } from '../listen/shared-socket.js';
import { OutputForwarder } from '../output/output-forwarder.js';
import { atMost } from '../stall-tolerant-timer.js';
import { BackgroundCheck } from './background-check.js';
import { hasMembers, signal, signalOtherGroups, untilEmpty } from './group-polling.js';
import type { Launch } from './launch.js';
import { hasProcessTable, infoOf } from './process-table.js';
import { ReadyMessage } from './ready-message.js';
import { membersOf } from './sessions.js';
import { StandardStreams } from './standard-streams.js';
import { limitMemory } from './usage.js';
import { guarded, unguard } from './watchdog.js';

/** How long a pipe is read after the end. Only a process that has left the session can keep it open. */
export const LAST_READ_MS = 200;

const isWindows = process.platform === 'win32';

export const pathOf = (path: string | URL): string =>
  path instanceof URL || path.startsWith('file:') ? fileURLToPath(path) : path;

/**
 * A process and all that it starts. It leads a session of its own, so signals can reach them all, and the
 * signals of the parent's terminal reach none.
 */
export class ProcessGroup implements Handle {
  readonly leader: ChildProcess;
  readonly ended: Promise<Exit>;
  readonly gone: Promise<void>;
  /** Its part in a shared port, if it has `listen`. */
  readonly listener: Listener | undefined;
  readonly readyMessage: ReadyMessage | undefined;
  readonly #stopSignal: NodeJS.Signals;
  readonly #streams: StandardStreams;
  readonly #forwarders: OutputForwarder[] = [];
  #state: 'led' | 'leaderless' | 'empty' = 'led';
  #wasSignalled = false;

  /** `channel` is the pipes of a fork, from descriptor 3 on. */
  constructor(holder: Life, file: string, args: string[], setup: Setup, channel: IOType[] = []) {
    const { stdio = 'inherit', ready, stopSignal = 'SIGTERM', listen, maxMemory } = setup;
    if (isWindows && (listen ?? maxMemory) !== undefined) {
      throw new PopulatorError('UNSUPPORTED', 'listen and maxMemory do not work on Windows.');
    }
    const cwd = setup.cwd === undefined ? undefined : checkedFolder(setup.cwd);
    const { output: pattern, message } = (ready ?? {}) as { output?: RegExp; message?: string };
    const isSearched = pattern !== undefined;
    const output = isSearched || typeof stdio === 'function' ? 'pipe' : stdio;
    // Python holds back what it prints to a pipe until it has 8 KB.
    const env = { ...(output === 'pipe' && { PYTHONUNBUFFERED: '1' }), ...environmentOf(setup) };
    const launch: Launch = { file, args, env, descriptors: [...channel] };

    closeUnwantedSockets();
    const listener = (this.listener = listen && new Listener(holder, listen, launch, message !== undefined));
    this.readyMessage = message === undefined ? undefined : new ReadyMessage(holder, message);
    if (listener ?? this.readyMessage)
      addPreload(launch, { ...listener?.handover, ready: this.readyMessage });
    const background = setup.foreground && hasProcessTable() ? new BackgroundCheck(launch) : undefined;
    const streams = (this.#streams = new StandardStreams(setup.stdin === 'open' ? 'pipe' : 'ignore', output));
    let spawned: ChildProcess | undefined;
    try {
      spawned = guarded(() =>
        process.getBuiltinModule('node:child_process').spawn(launch.file, launch.args, {
          cwd,
          env,
          stdio: [...streams.forChild, ...launch.descriptors],
          detached: !isWindows,
          windowsHide: true,
        }),
      );
    } finally {
      streams.onSpawn(spawned);
      background?.onSpawn(spawned?.pid);
      if (spawned === undefined) streams.close();
    }
    const leader = (this.leader = spawned);
    this.#stopSignal = stopSignal;
    if (maxMemory !== undefined) limitMemory(holder, maxMemory);

    const reads = [...streams.outputs].map(([name, stream]) => {
      const forwarder = new OutputForwarder(holder, stdio, name);
      this.#forwarders.push(forwarder);
      return forwarder.drain(stream);
    });
    const allRead = Promise.all(reads);
    const judge = async (exit: Exit): Promise<Exit> => {
      // The line that makes it ready, or that says why it never was, may still be in a pipe.
      if ((isSearched || listener) && holder.phase === 'starting') await this.#readOut(allRead);
      if (background && exit === NORMAL && holder.isOpen) exit = await background.judge(stopSignal);
      return listener?.explained(exit) ?? exit;
    };
    this.ended = new Promise((resolve) => {
      leader.on('error', (error) => resolve(crashed(explained(error, file))));
      leader.on('exit', (code, name) => {
        this.#state = 'leaderless';
        resolve(judge(exitFrom('process', code, name)));
      });
    });
    listener?.onSpawn(leader, this.outputs);
    this.gone = this.ended.then(() => this.#clearUp(allRead));
  }

  get osPid(): number | undefined {
    return this.leader.pid;
  }

  /** Its stdout and stderr, if they are read. */
  get outputs(): Readable[] {
    return [...this.#streams.outputs.values()];
  }

  get heldUpSince(): number {
    return Math.min(...this.#forwarders.map((forwarder) => forwarder.heldUpSince));
  }

  leavePort(then: () => void): void {
    if (this.listener !== undefined && this.#state === 'led') this.listener.drain(this.#stopSignal, then);
    else then();
  }

  stop(): void {
    // Many programs take a second signal as an order to give up their cleanup.
    if (!this.#wasSignalled) this.#signal(this.#stopSignal);
  }

  /** The rest of the group gets the signal once the leader has exited. */
  stopLeader(): void {
    if (this.#state === 'led' && this.osPid !== undefined) signal(this.osPid, this.#stopSignal);
  }

  /** The leader is to pass the signal on, so the rest get none. */
  stopThroughLeader(): void {
    const id = this.osPid;
    if (this.#state !== 'led' || id === undefined || isWindows) return this.stop();
    const distant = membersOf([id])
      .get(id)!
      .filter(({ pid, parent }) => pid !== id && parent !== id);
    this.#wasSignalled = true;
    this.stopLeader();
    // npm passes it on to a shell, and Debian's dies of it. The program below that has then heard nothing.
    this.leader.once('exit', () => {
      for (const { pid, parent } of distant) {
        const now = infoOf(pid);
        if (now?.session === id && now.parent !== parent) signal(pid, this.#stopSignal);
      }
    });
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
      signalOtherGroups(id, name);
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
    this.#streams.close();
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

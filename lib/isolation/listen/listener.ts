import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { clearInterval, setInterval } from 'node:timers';
import { setTimeout } from 'node:timers/promises';
import { DEFAULT_SHUTDOWN } from '../../core/child/child-options.js';
import type { Exit } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import { Deferred, doNothing } from '../../core/promises.js';
import { Timer } from '../../core/time/clock.js';
import { exitFrom } from '../handle.js';
import type { ListenAddress } from '../isolation-options.js';
import { guestFile } from '../module/guest-file.js';
import { signal as sendSignal } from '../process/group-polling.js';
import { FIRST_DESCRIPTOR, type Launch } from '../process/launch.js';
import { hasProcessTable } from '../process/process-table.js';
import { probe } from './probe.js';
import { decoder, encode, type Handover, type Order, type Report, VARIABLE } from './protocol.js';
import { type SharedSocket, shareSocket } from './shared-socket.js';

/** A Node process will most likely report by itself. It may also be a wrapper around another program. */
const PROBE_AFTER_MS = { any: 200, node: 3000 };
/** A version on trial gets no requests at first, as one that is broken often fails just after it listens. */
const HOLD_BACK_MS = 500;
const TRIAL_POLL_MS = 10;
/** The shares of `shutdown` that a drain may take: at most, and if the server has its own use for the rest. */
const DRAIN_SHARE = { most: 0.9, withHandler: 0.5 };
const LONGEST_PATIENCE_MS = 30_000;
/** A child that has crashed may well be hung, and the next life waits for its end. */
const ANSWER_MS = 1000;

/** What a program says when it has not found the socket. */
const COMPLAINT = /address (already )?in use|EADDRINUSE|bad file descriptor|EBADF|ENOTSOCK|non-socket/i;

const sleep = setTimeout;

export const listeners = new WeakMap<Life, Listener>();

/** One life's part in a shared socket. A Node server speaks for itself, through the preload; other programs are probed. */
export class Listener {
  readonly #life: Life;
  readonly #socket: SharedSocket;
  readonly #pipeIndex: number;
  readonly #hasListened = new Deferred<void>();
  #pipe: Socket | undefined;
  #isNode = false;
  #wasProbed = false;
  #hasComplained = false;
  #server: { port: number; pid: number } | undefined;
  #drain: { onAnswer(): void; onEnd(): void } | undefined;

  /** Adds the socket to what is about to be spawned. */
  constructor(life: Life, address: ListenAddress, launch: Launch) {
    const { env, descriptors } = launch;
    const option = `--require ${JSON.stringify(guestFile('listen'))}`;
    const socket = (this.#socket = shareSocket(life, address));
    const fd = FIRST_DESCRIPTOR + descriptors.length;
    const handover: Handover = { fd, inode: socket.inode, address: socket.address, option };
    descriptors.push(socket.handle.fd, 'pipe');
    env.PORT = String(address.port);
    env.NODE_OPTIONS = `${option} ${env.NODE_OPTIONS ?? ''}`;
    env[VARIABLE] = JSON.stringify(handover);
    if (fd === FIRST_DESCRIPTOR) activate(launch);
    this.#life = life;
    this.#pipeIndex = fd + 1;
    listeners.set(life, this);
  }

  get advice(): string {
    return (
      `With listen, a Node server must listen on PORT (${this.#socket.address.port}), and any other program must accept on ` +
      'descriptor 3. If a wrapper closes that descriptor, run the program itself. One that must bind the port itself cannot use listen.' +
      (hasProcessTable() ? '' : ' On this system a program that is not Node needs ready.output.')
    );
  }

  onSpawn(leader: ChildProcess, outputs: Readable[]): void {
    const pipe = (this.#pipe = leader.stdio?.[this.#pipeIndex] as Socket | undefined);
    pipe?.on('error', doNothing).on('data', decoder(this.#onReport));
    leader.once('exit', () => this.#drain?.onEnd());
    this.#life.onExit(() => pipe?.destroy());
    for (const stream of outputs) {
      const look = (chunk: Buffer): void => {
        if (this.#life.phase !== 'starting') stream.off('data', look);
        else this.#hasComplained ||= COMPLAINT.test(chunk.toString());
      };
      stream.on('data', look);
    }
  }

  /** The same exit, with advice if the program has failed for want of the socket. */
  explained(exit: Exit): Exit {
    const isForWant = this.#hasComplained && !this.#life.wasReady && exit.exitCode !== undefined;
    return isForWant ? exitFrom('process', exit.exitCode, null, ` ${this.advice}`) : exit;
  }

  async untilListening(signal: AbortSignal): Promise<void> {
    (await this.#find(signal))?.destroy();
  }

  async connect(signal: AbortSignal): Promise<Socket> {
    if (!this.#isNode && this.#life.wasReady && !hasProcessTable()) {
      throw new PopulatorError(
        'UNSUPPORTED',
        'Only on Linux can one copy of a program that is not Node be reached.',
      );
    }
    const probed = await this.#find(signal);
    if (probed !== undefined) return probed;
    const socket = process.getBuiltinModule('node:net').connect(this.#server!.port, '127.0.0.1');
    try {
      await once(socket.on('error', doNothing), 'connect', { signal });
      return socket;
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }

  /** Has a Node server stop accepting and answer what it has, before it gets the signal that may end it at once. */
  drain(stopSignal: string, then: () => void): void {
    if (this.#server === undefined || !sendSignal(this.#server.pid, 0)) return then();
    const { shutdown } = this.#life.owner.spec;
    const time = shutdown === 'brutal_kill' ? DEFAULT_SHUTDOWN : shutdown;
    const onEnd = (): void => {
      this.#drain = undefined;
      limit.cancel();
      silence.cancel();
      then();
    };
    const limit = new Timer(time * DRAIN_SHARE.most, onEnd);
    const silence = new Timer(this.#life.outcome?.reason === 'crashed' ? ANSWER_MS : Infinity, onEnd);
    this.#drain = { onAnswer: () => silence.cancel(), onEnd };
    this.#order([
      'drain',
      stopSignal,
      Math.round(Math.min(time * DRAIN_SHARE.withHandler, LONGEST_PATIENCE_MS)),
    ]);
  }

  readonly #onReport = (report: Report): void => {
    if (report[0] === 'loaded') this.#isNode = true;
    if (report[0] === 'draining') this.#drain?.onAnswer();
    if (report[0] === 'drained') this.#drain?.onEnd();
    if (report[0] !== 'listening') return;
    this.#server = { port: report[1], pid: report[2] };
    this.#hasListened.resolve();
    this.#acceptWhenFit();
  };

  /** While the old version still serves, the new one is judged by its `health`, or else by requests, after a while. */
  #acceptWhenFit(): void {
    const life = this.#life;
    const { owner } = life;
    const isFit = (): boolean => !owner.awaitsName || (!owner.spec.health && life.uptime >= HOLD_BACK_MS);
    const look = (): void => {
      if (life.isOpen && !isFit()) return;
      clearInterval(timer);
      if (life.isOpen) this.#order(['accept']);
    };
    const timer = setInterval(look, TRIAL_POLL_MS).unref();
    look();
  }

  #order(order: Order): void {
    if (this.#pipe?.writable) this.#pipe.write(encode(order));
  }

  /** Resolves to nothing once a Node server has reported, or else to a probe that the program has accepted. */
  async #find(signal: AbortSignal): Promise<Socket | undefined> {
    if (this.#server !== undefined) return undefined;
    const search = new AbortController();
    const giveUp = (): void => search.abort();
    signal.addEventListener('abort', giveUp);
    const unhook = this.#life.onExit(giveUp);
    if (!this.#wasProbed) void this.#hasListened.promise.then(giveUp);
    try {
      signal.throwIfAborted();
      return await this.#probe(search.signal);
    } catch (error) {
      signal.throwIfAborted();
      if (this.#server !== undefined) return undefined;
      throw this.#life.alive ? error : this.#life.notAlive();
    } finally {
      signal.removeEventListener('abort', giveUp);
      unhook();
    }
  }

  async #probe(signal: AbortSignal): Promise<Socket> {
    if (!this.#wasProbed) {
      await sleep(PROBE_AFTER_MS.any, undefined, { signal });
      if (this.#isNode) await sleep(PROBE_AFTER_MS.node, undefined, { signal });
      while (!hasProcessTable()) await sleep(PROBE_AFTER_MS.node, undefined, { signal });
    }
    const socket = await probe(this.#socket.address, this.#life.osPid!, signal);
    this.#wasProbed = true;
    return socket;
  }
}

/** Socket activation, as in sd_listen_fds(3). Only the new process can know its own id before it runs the program. */
function activate(launch: Launch): void {
  launch.env.LISTEN_FDS = '1';
  delete launch.env.LISTEN_FDNAMES;
  launch.args = ['-c', 'export LISTEN_PID=$$; exec "$@"', 'sh', launch.file, ...launch.args];
  // Debian's sh drops the variables whose names it cannot use, such as `log.level`.
  const needsBash = Object.keys(launch.env).some((name) => /^\d|\W/.test(name)) && existsSync('/bin/bash');
  if (needsBash) launch.args.unshift('--posix');
  launch.file = needsBash ? '/bin/bash' : '/bin/sh';
}

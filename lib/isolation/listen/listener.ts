import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { clearInterval, setInterval } from 'node:timers';
import { setTimeout } from 'node:timers/promises';
import { DEFAULT_SHUTDOWN } from '../../core/child/child-options.js';
import { crashed, type Exit, NORMAL } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import { Deferred, doNothing } from '../../core/promises.js';
import { Timer } from '../../core/time/clock.js';
import { Child } from '../../supervisor/engine/child.js';
import { exitFrom } from '../handle.js';
import type { ListenAddress } from '../isolation-options.js';
import { signal as sendSignal } from '../process/group-polling.js';
import { FIRST_DESCRIPTOR, type Launch } from '../process/launch.js';
import { hasProcessTable } from '../process/process-table.js';
import { adviceOn, generalAdvice, wrongPortAdvice } from './advice.js';
import { probe } from './probe.js';
import { decoder, encode, type Order, type Report, type SocketPart } from './protocol.js';
import { type SharedSocket, shareSocket } from './shared-socket.js';
import { descriptorFor } from './wrappers.js';

/** A Node process will most likely report by itself. It may also be a wrapper around another program. */
const PROBE_AFTER_MS = { any: 200, node: 3000 };
/** A version on trial gets no requests at first, as one that is broken often fails just after it listens. */
const HOLD_BACK_MS = 500;
const TRIAL_POLL_MS = 10;
/** The shares of `shutdown` that a drain may take: at most, and if the server has its own use for the rest. */
const DRAIN_SHARE = { most: 0.9, withHandler: 0.5 };
const LONGEST_DRAIN_WITH_HANDLER_MS = 30_000;
/** A child that has crashed may well be hung, and the next life waits for its end. */
const ANSWER_MS = 1000;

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
  /** What to say if the start fails, going by the program's output. */
  #diagnosis: string | undefined;
  #server: { port: number; pid: number } | undefined;
  #drain: { onAnswer(): void; onEnd(): void } | undefined;
  readonly #otherPorts = new Set<number>();
  /** Whether the program will say by itself when it is fit for requests. */
  readonly #announcesItself: boolean;
  /** For the preload. */
  readonly handover: SocketPart;

  /** Adds the socket to what is about to be spawned. */
  constructor(life: Life, address: ListenAddress, launch: Launch, announcesItself: boolean) {
    const { env, descriptors } = launch;
    const socket = (this.#socket = shareSocket(life, address));
    const free = FIRST_DESCRIPTOR + descriptors.length;
    const fd = descriptorFor([launch.file, ...launch.args], free);
    descriptors.push(socket.handle.fd);
    if (fd > free) descriptors.push(...Array<'ignore'>(fd - free - 1).fill('ignore'), socket.handle.fd);
    descriptors.push('pipe');
    env.PORT = String(address.port);
    if (free === FIRST_DESCRIPTOR) activate(launch);

    const awaitedPorts = [...socket.owners].flatMap((owner) => {
      const old = owner.id === life.owner.id && owner instanceof Child ? owner.liveLife : undefined;
      const listener = old && listeners.get(old);
      return listener ? [...listener.#otherPorts] : [];
    });
    this.handover = { fd, inode: socket.inode, address: socket.address, awaitedPorts };
    this.#life = life;
    this.#pipeIndex = fd + 1;
    this.#announcesItself = announcesItself;
    listeners.set(life, this);
  }

  get advice(): string {
    const { port } = this.#socket.address;
    return this.#otherPorts.size > 0 ? wrongPortAdvice([...this.#otherPorts], port) : generalAdvice(port);
  }

  onSpawn(leader: ChildProcess, outputs: Readable[]): void {
    const pipe = (this.#pipe = leader.stdio?.[this.#pipeIndex] as Socket | undefined);
    pipe?.on('error', doNothing).on('data', decoder(this.#onReport));
    leader.once('exit', () => this.#drain?.onEnd());
    this.#life.onExit(() => pipe?.destroy());
    for (const stream of outputs) {
      const look = (chunk: Buffer): void => {
        if (this.#life.phase !== 'starting') stream.off('data', look);
        else this.#diagnosis ??= adviceOn(chunk.toString(), this.#socket.address.port);
      };
      stream.on('data', look);
    }
  }

  /** The exit, with advice if the program has failed for want of the socket. */
  explained(exit: Exit): Exit {
    if (this.#life.phase !== 'starting') return exit;
    if (exit.exitCode !== undefined && this.#diagnosis !== undefined)
      return exitFrom('process', exit.exitCode, null, ` ${this.#diagnosis}`);
    // A wrapper may drop the exit code, and many an app under Express 5 takes no notice of a failure to listen.
    const advice = this.#diagnosis ?? (this.#isNode ? undefined : this.advice);
    if (exit !== NORMAL || advice === undefined) return exit;
    return crashed(new PopulatorError('EXITED', `The process ended before it was ready. ${advice}`));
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
      Math.round(Math.min(time * DRAIN_SHARE.withHandler, LONGEST_DRAIN_WITH_HANDLER_MS)),
    ]);
  }

  readonly #onReport = (report: Report): void => {
    if (report[0] === 'loaded') this.#isNode = true;
    if (report[0] === 'bound') this.#otherPorts.add(report[1]);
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
    const isFit = (): boolean =>
      owner.awaitsName
        ? !owner.spec.health && life.uptime >= HOLD_BACK_MS
        : life.wasReady || !this.#announcesItself;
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

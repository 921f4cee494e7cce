import type { Readable } from 'node:stream';
import type { Life } from '../../core/child/life.js';
import { StopSignal } from '../../core/child/stop-signal.js';
import { messageOf, show } from '../../text/describe.js';
import type { Ready } from '../isolation-options.js';
import type { Listener } from '../listen/listener.js';
import { closeUnwantedSockets, holderOf } from '../listen/shared-socket.js';
import { LineSplitter } from '../output/line-splitter.js';
import type { ProcessGroup } from '../process/process-group.js';

interface Address {
  readonly port: number;
  readonly host?: string;
}

const FIRST_PAUSE_MS = 5;
const LONGEST_PAUSE_MS = 100;
const CONNECT_MS = 1000;
const LOOPBACK = ['127.0.0.1', '::1'];
const SILENCE =
  'Nothing came on its stdout. Many programs hold back what they write to a pipe: have it flush each line.';
const FORKED =
  'A process that was forked, as by nodemon or node:cluster, sends to its parent, which must send the message on.';

/** Two commands that start at once would both find a port free, and both take the winner's for their own. */
const awaitedAddresses = new Map<string, Life>();

/** Finds out when a command is ready. */
export class Readiness {
  readonly #ready: Ready | undefined;
  readonly #life: Life;
  readonly #cancellation = new StopSignal();
  #whyNotReady = '';
  /** If it is the listener that is waited for. Its advice depends on what the program has done by the end. */
  #listener: Listener | undefined;

  constructor(ready: Ready | undefined, life: Life) {
    this.#ready = ready;
    this.#life = life;
  }

  /** What keeps the command from being ready, as a sentence. */
  get whyNotReady(): string {
    return this.#listener ? `It took no connections. ${this.#listener.advice}` : this.#whyNotReady;
  }

  /** Before the command runs: rejects if something else could pass for it. */
  async prepare(): Promise<void> {
    const address = this.#address;
    if (address === undefined) return;
    const key = `${address.host ?? LOOPBACK[0]} ${address.port}`;
    if (awaitedAddresses.get(key)?.isUndecided) throw inUse(address, 'another child that is starting');
    const life = this.#life;
    awaitedAddresses.set(key, life);
    void life.started.then(() => awaitedAddresses.get(key) === life && awaitedAddresses.delete(key));
    this.#whyNotReady = `Nothing accepted connections on port ${address.port}.`;
    closeUnwantedSockets();
    if (await accepts(address)) throw inUse(address, holderOf(address.port));
  }

  async watch({ outputs, listener, readyMessage }: ProcessGroup, onReady: () => void): Promise<void> {
    const ready = this.#ready;
    const address = this.#address;
    if (ready === undefined && listener !== undefined) {
      this.#listener = listener;
      await listener.untilListening(this.#cancellation.signal);
    }
    if (ready === undefined) return onReady();
    if (address !== undefined) return this.#poll(() => accepts(address), onReady);
    if (typeof ready === 'function') return this.#poll(() => this.#ask(ready), onReady);
    if (readyMessage !== undefined) {
      this.#whyNotReady = `No process.send(${show(readyMessage.message)}) came from it. ${FORKED}`;
      return this.#poll(() => readyMessage.hasCome, onReady);
    }
    const { output } = ready as { output: RegExp };
    const mismatch = `No line of its output matched ${String(output)}.`;
    this.#whyNotReady = `${mismatch} ${SILENCE}`;
    outputs[0]!.once('data', () => (this.#whyNotReady = mismatch));
    for (const stream of outputs) this.#search(stream, output, onReady);
  }

  cancel(): void {
    this.#cancellation.raise();
  }

  get #address(): Address | undefined {
    const ready = this.#ready as Partial<Address> | undefined;
    return ready?.port === undefined ? undefined : (ready as Address);
  }

  async #poll(isReady: () => boolean | Promise<boolean>, onReady: () => void): Promise<void> {
    for (let pause = FIRST_PAUSE_MS; !(await isReady()); pause = Math.min(pause * 1.5, LONGEST_PAUSE_MS)) {
      await this.#cancellation.sleep(pause);
    }
    onReady();
  }

  async #ask(check: Extract<Ready, (...args: never) => unknown>): Promise<boolean> {
    this.#whyNotReady ||= 'Its ready function did not answer.';
    try {
      const answer = await check(this.#life.pid, { signal: this.#cancellation.signal });
      if (answer || answer === undefined) return true;
      this.#whyNotReady = `Its ready function gave ${show(answer)}.`;
    } catch (error) {
      this.#whyNotReady = `Its ready function failed: ${messageOf(error)}`;
    }
    return false;
  }

  #search(stream: Readable, pattern: RegExp, onReady: () => void): void {
    const lines = new LineSplitter();
    const look = (chunk: Buffer): void => {
      // A prompt has no line end. Unlike `test`, `search` keeps no state in a pattern with the g flag.
      const candidates = [...lines.push(chunk), ...(lines.partial === '' ? [] : [lines.partial])];
      if (candidates.some((line) => line.search(pattern) >= 0)) onReady();
      if (this.#life.phase !== 'starting') stream.off('data', look);
    };
    stream.on('data', look);
  }
}

function inUse({ port }: Address, holder: string): Error {
  const message = `Port ${port} is already in use by ${holder} (EADDRINUSE).`;
  return Object.assign(new Error(message), { code: 'EADDRINUSE', port });
}

async function accepts({ port, host }: Address): Promise<boolean> {
  for (const candidate of host === undefined ? LOOPBACK : [host])
    if (await connects(port, candidate)) return true;
  return false;
}

function connects(port: number, host: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = process.getBuiltinModule('node:net').connect({ port, host, timeout: CONNECT_MS });
    const settle = (isOpen: boolean): void => {
      socket.destroy();
      resolve(isOpen);
    };
    socket.on('error', () => settle(false)).on('timeout', () => settle(false));
    socket.on('connect', () => {
      // A socket that happens to be given the very port it asks for connects to itself. A plain close would
      // leave that port in TIME_WAIT.
      const isItself = socket.localPort === port && socket.localAddress === socket.remoteAddress;
      if (isItself) socket.resetAndDestroy();
      settle(!isItself);
    });
  });
}

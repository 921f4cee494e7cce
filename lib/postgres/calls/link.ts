import type { Socket } from 'node:net';
import { Deferred } from '../../core/promises.js';
import { Timer } from '../../core/time/clock.js';
import { FrameSplitter } from '../../isolation/channel/framing.js';
import { messageOf, show } from '../../text/describe.js';
import { type Endpoint, type Frame, frameOf, type Head, MOST_BYTES, readFrame, VERSION } from './protocol.js';

/** How long a new connection may take to say hello, and a frame that has begun may stall. */
export const STALL_MS = 3000;
const CLOSE_MS = 1000;
/** Enough frames to spread the cost of a write, and few enough that both hosts work at the same time. */
const BATCH = 16;

export interface LinkListener {
  /** If `onHello` or `onFrame` throws, the link is closed. */
  onHello(from: Endpoint): void;
  onFrame(frame: Frame): void;
  onDrain?(): void;
  /** Called once. `fault` is unset if either side closed it in good order. */
  onClose(fault: string | undefined): void;
}

/** Either end of a connection between two hosts: frames in batches, the version, and a watch for silence. */
export class Link {
  readonly #socket: Socket;
  readonly #listener: LinkListener;
  readonly #splitter = new FrameSplitter(MOST_BYTES);
  readonly #closed = new Deferred<void>();
  readonly #silenceLimit: number;
  #state: 'greeting' | 'open' | 'closing' | 'closed' = 'greeting';
  #batch: Buffer[] = [];
  #batchBytes = 0;
  /** Counted in ticks of the timer, so that a stall of this host is not held against the other. */
  #silence = 0;
  #timer: Timer;

  constructor(socket: Socket, silenceLimit: number, listener: LinkListener) {
    this.#socket = socket.setNoDelay();
    this.#silenceLimit = silenceLimit;
    this.#listener = listener;
    this.#timer = this.#watch();
    socket
      .on('data', (chunk: Buffer) => this.#onData(chunk))
      .on('drain', () => listener.onDrain?.())
      .on('error', (error) => this.destroy(reasonOf(error)))
      .on('close', () =>
        this.destroy(this.#splitter.isMidFrame ? 'it ended in the middle of a frame' : undefined),
      );
  }

  get isOpen(): boolean {
    return this.#state === 'open';
  }

  /** The bytes that the other side has yet to take. */
  get backlog(): number {
    return this.#socket.writableLength + this.#batchBytes;
  }

  /** Throws if the value cannot cross. The frames of one turn of the event loop go out in batches. */
  post(head: Head, value?: unknown): void {
    if (this.#state === 'closing' || this.#state === 'closed') return;
    const frame = frameOf(head, value);
    this.#batchBytes += frame.length;
    const size = this.#batch.push(frame);
    if (size === 1) process.nextTick(this.#flush);
    else if (size >= BATCH) this.#flush();
  }

  /** Resolves once the other side has read all that was posted and has closed too, or after `CLOSE_MS`. */
  close(): Promise<void> {
    if (this.#state !== 'open') {
      if (this.#state === 'greeting') this.destroy(undefined);
      return this.#closed.promise;
    }
    this.#flush();
    this.#state = 'closing';
    this.#socket.end();
    this.#timer.cancel();
    this.#timer = new Timer(CLOSE_MS, () => this.destroy(undefined));
    return this.#closed.promise;
  }

  destroy(fault: string | undefined): void {
    if (this.#state === 'closed') return;
    const wasClosing = this.#state === 'closing';
    this.#flush();
    this.#state = 'closed';
    this.#timer.cancel();
    this.#socket.destroy();
    this.#closed.resolve();
    this.#listener.onClose(wasClosing ? undefined : fault);
  }

  readonly #flush = (): void => {
    const batch = this.#batch;
    if (batch.length === 0) return;
    if (this.#socket.writable) this.#socket.write(batch.length === 1 ? batch[0]! : Buffer.concat(batch));
    [this.#batch, this.#batchBytes] = [[], 0];
  };

  #onData(chunk: Buffer): void {
    this.#silence = 0;
    try {
      for (const bytes of this.#splitter.push(chunk)) {
        if (this.#state === 'greeting') this.#onHello(readFrame(bytes).head);
        else if (this.#state === 'open') this.#onFrame(readFrame(bytes));
      }
    } catch (error) {
      this.destroy(messageOf(error));
    }
  }

  #onHello(head: Head): void {
    if (head[0] !== 'hello') throw new Error('its first frame was no hello');
    if (head[1] !== VERSION) {
      throw new Error(`it speaks version ${show(head[1])} of the protocol, and this host speaks ${VERSION}`);
    }
    this.#state = 'open';
    this.#listener.onHello(head[2]);
  }

  #onFrame(frame: Frame): void {
    if (frame.head[0] === 'ping') this.post(['pong']);
    else if (frame.head[0] !== 'pong') this.#listener.onFrame(frame);
  }

  #watch(): Timer {
    const tick = Math.min(this.#silenceLimit / 5, STALL_MS / 3);
    return new Timer(tick, () => {
      const { isMidFrame } = this.#splitter;
      const limit = this.#state === 'greeting' || isMidFrame ? STALL_MS : this.#silenceLimit;
      if ((this.#silence += tick) >= limit)
        return this.destroy(`it was silent for ${limit} ms${isMidFrame ? ' in the middle of a frame' : ''}`);
      if (this.isOpen && this.#silence > tick) this.post(['ping']);
      this.#timer = this.#watch();
    }).unref();
  }
}

/** OpenSSL's own message is a line of its source code. */
export function reasonOf(error: Error): string {
  const { code, reason } = error as { code?: string; reason?: string };
  if (!code?.startsWith('ERR_SSL_')) return error.message;
  return `the TLS handshake failed (${reason}). Do both hosts have the same secret?`;
}

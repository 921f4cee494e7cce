import type { Readable } from 'node:stream';
import type { Life } from '../../core/child/life.js';
import { callSafely, doNothing } from '../../core/promises.js';
import { now } from '../../core/time/clock.js';
import { nextSlice, sliceIsSpentRoughly } from '../../core/time/time-slice.js';
import type { StreamName } from '../channel/protocol.js';
import type { Stdio } from '../isolation-options.js';
import { LineSplitter } from './line-splitter.js';

/** Hands one stream of a child's output to its `stdio`, no faster than that takes it. */
export class OutputForwarder {
  readonly #holder: Life;
  readonly #stdio: Stdio;
  readonly #stream: StreamName;
  readonly #lines = new LineSplitter();
  /** Lines or chunks to hand over, and after those of each write, its callback. */
  #queue: (string | Uint8Array | (() => void))[] = [];
  #next = 0;
  #isWaiting = false;
  #isFlushing = false;
  /** Since when it has waited for the latest promise from `stdio`, or Infinity if it does not wait. */
  heldUpSince = Infinity;

  constructor(holder: Life, stdio: Stdio = 'inherit', stream: StreamName) {
    this.#holder = holder;
    this.#stdio = stdio;
    this.#stream = stream;
  }

  /** Takes all that `source` gives, and resolves when it closes. */
  drain(source: Readable): Promise<void> {
    const resume = (): void => void source.resume();
    source.on('error', doNothing).on('data', (chunk: Buffer) => {
      source.pause();
      this.write(chunk, resume);
    });
    return new Promise((resolve) => source.once('close', resolve));
  }

  write(chunk: Uint8Array, onHandedOver: () => void): void {
    const stdio = this.#stdio;
    const pieces = stdio === 'ignore' ? [] : stdio === 'inherit' ? [chunk] : this.#lines.push(chunk);
    for (const piece of pieces) this.#queue.push(piece);
    this.#queue.push(onHandedOver);
    if (!this.#isWaiting) this.#pump();
  }

  /** The child is dead, so little is left, and its exit must not wait for a reader that is stuck. */
  flush(): void {
    this.#isFlushing = true;
    this.#pump();
  }

  stopFlushing(): void {
    this.#isFlushing = false;
  }

  end(): void {
    this.#queue.push(...this.#lines.end());
    this.flush();
  }

  readonly #pump = (): void => {
    this.#isWaiting = false;
    this.heldUpSince = Infinity;
    while (this.#next < this.#queue.length && !this.#isWaiting) {
      const piece = this.#queue[this.#next++]!;
      if (typeof piece === 'function') piece();
      else this.#pace(callSafely(() => this.#handOver(piece), this.#report));
    }
    // A thread's writes overlap, so the queue may never be empty.
    if (this.#next * 2 >= this.#queue.length) {
      this.#queue = this.#queue.slice(this.#next);
      this.#next = 0;
    }
  };

  #pace(result: unknown): void {
    if (this.#isFlushing) return;
    if (result instanceof Promise) {
      this.#isWaiting = true;
      this.heldUpSince = now();
      void result.then(() => (sliceIsSpentRoughly() ? nextSlice(this.#pump) : this.#pump()));
    } else if (sliceIsSpentRoughly()) {
      this.#isWaiting = true;
      nextSlice(this.#pump);
    }
  }

  #handOver(piece: string | Uint8Array): unknown {
    const stdio = this.#stdio;
    if (typeof stdio === 'function') return stdio(piece as string, this.#stream);
    const target = process[this.#stream];
    return new Promise<void>((resolve) => {
      target.write(piece, (error) => {
        // The stream emits the error next. A child's output must not end the host, even on a closed pipe.
        if (error && target.listenerCount('error') === 0) target.once('error', doNothing);
        resolve();
      });
    });
  }

  readonly #report = (error: unknown): void => this.#holder.report('has a stdio function that failed', error);
}

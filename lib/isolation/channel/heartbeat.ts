import { Timer } from '../../core/time/clock.js';

export const BEATS = 4;

export interface Monitored {
  /** Whether silence says nothing about its health just now. */
  readonly isExcused: boolean;
  /** Grows with each sign of life. */
  readonly heard: number;
  ping(): void;
  onBlocked(): void;
}

/**
 * Finds out that another event loop is blocked. It counts beats, not time: a stall of the host, however long,
 * is one beat, and what the guest has sent is read before the next.
 */
export class Heartbeat {
  readonly #interval: number;
  readonly #monitored: Monitored;
  #timer: Timer | undefined;
  #silentBeats = 0;
  #heard = 0;
  #hasPinged = false;

  constructor(limit: number, monitored: Monitored) {
    this.#interval = limit / BEATS;
    this.#monitored = monitored;
    this.#rest();
  }

  cancel(): void {
    this.#timer?.cancel();
  }

  #rest(): void {
    this.#timer = new Timer(this.#interval, () => this.#beat()).unref();
  }

  #beat(): void {
    if (this.#monitored.heard !== this.#heard || !this.#hasPinged) {
      this.#heard = this.#monitored.heard;
      this.#silentBeats = 0;
      this.#hasPinged = true;
      this.#monitored.ping();
    }
    // The excuse may last until just before the next beat, so the count begins there.
    if (this.#monitored.isExcused) this.#silentBeats = 0;
    else if (++this.#silentBeats > BEATS) return this.#monitored.onBlocked();
    this.#rest();
  }
}

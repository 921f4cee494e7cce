import { PopulatorError } from '../../core/errors.js';
import { type Linked, List } from '../../core/list.js';
import { soon } from '../../core/promises.js';
import { now, Timer } from '../../core/time/clock.js';
import { nextSlice, sliceIsSpentRoughly } from '../../core/time/time-slice.js';
import { show } from '../../text/describe.js';

/**
 * Whether a key counts against `maxChildren`, and in which list it is. `due` waits for its turn to start.
 * A key with `none` has no child, or its child is to stop.
 */
export type Place = 'none' | 'due' | 'busy' | 'idle';

export interface Occupant extends Linked<Occupant> {
  place: Place;
  /** In whole milliseconds, which V8 stores without a box. */
  idleSince: number;
  start(): void;
  stop(): void;
}

/** Says when the keys of a supervisor start and stop. The shards on one host share one, and so one `maxChildren`. */
export class Occupancy {
  readonly #id: string;
  readonly #max: number;
  readonly #idleTimeout: number;
  #places = 0;
  /** A child that is stopping has given up its place, but its successor starts only once it is gone. */
  #lives = 0;
  readonly #due = new List<Occupant>();
  /** Longest unused first. The first is both the next to time out and the next to make room, so one timer does. */
  readonly #idle = new List<Occupant>();
  #isStartPlanned = false;
  #timer: Pick<Timer, 'cancel'> | undefined;

  constructor(id: string, max: number, idleTimeout: number) {
    this.#id = id;
    this.#max = max;
    this.#idleTimeout = idleTimeout;
  }

  /** Gives the key a place, if it has none, and ends its idleness. Throws `MAX_CHILDREN`. */
  use(key: Occupant): void {
    if (key.place === 'none' && this.#places >= this.#max) this.#makeRoom();
    if (key.place !== 'due') this.#move(key, 'busy');
  }

  /** Never starts at once: that would run a child's code inside `send`. */
  planStart(key: Occupant): void {
    if (key.place !== 'due') this.#move(key, 'due');
    this.#planStarts();
  }

  markIdle(key: Occupant): void {
    if (key.place !== 'busy') return;
    this.#move(key, 'idle');
    key.idleSince = Math.ceil(now());
    this.#timer ??= new Timer(this.#idleTimeout, this.#stopIdle).unref();
  }

  release(key: Occupant): void {
    this.#move(key, 'none');
    if (this.#places > 0) return;
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  countLife(change: 1 | -1): void {
    this.#lives += change;
    if (change < 0 && this.#due.size > 0) this.#planStarts();
  }

  #makeRoom(): void {
    const unused = this.#idle.first;
    if (unused === undefined) {
      const message = `${show(this.#id)} is full: maxChildren is ${this.#max}, and no child is idle.`;
      throw new PopulatorError('MAX_CHILDREN', message);
    }
    this.#move(unused, 'none');
    soon(() => unused.place === 'none' && unused.stop());
  }

  #move(key: Occupant, place: Place): void {
    if (key.place === 'none') this.#places++;
    else if (key.place === 'due') this.#due.delete(key);
    else if (key.place === 'idle') this.#idle.delete(key);
    key.place = place;
    if (place === 'none') this.#places--;
    else if (place === 'due') this.#due.push(key);
    else if (place === 'idle') this.#idle.push(key);
  }

  #planStarts(): void {
    if (!this.#isStartPlanned) soon(this.#startDue);
    this.#isStartPlanned = true;
  }

  readonly #startDue = (): void => {
    for (let key; (key = this.#due.first) && this.#lives < this.#max;) {
      if (sliceIsSpentRoughly()) return nextSlice(this.#startDue);
      this.#move(key, 'busy');
      key.start();
    }
    this.#isStartPlanned = false;
  };

  readonly #stopIdle = (): void => {
    const time = now();
    for (let key; (key = this.#idle.first) && time - key.idleSince >= this.#idleTimeout;) {
      if (sliceIsSpentRoughly()) return nextSlice(this.#stopIdle);
      this.#move(key, 'none');
      key.stop();
    }
    this.#timer?.cancel();
    const next = this.#idle.first;
    this.#timer = next && new Timer(next.idleSince + this.#idleTimeout - time, this.#stopIdle).unref();
  };
}

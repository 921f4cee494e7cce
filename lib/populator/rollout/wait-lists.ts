import { type Linked, List } from '../../core/list.js';
import { now, Timer } from '../../core/time/clock.js';

export interface Wait {
  /** `group` is for the member that has failed, `cycle` for the turn to be evicted, and `pass` for the latest list. */
  readonly reason:
    | ('pause' | 'pass' | 'retry' | 'blockedBy' | 'group' | 'resource' | 'cycle' | 'maxUnavailable')
    | ('concurrency' | 'stops' | 'replacements' | 'stopOrder' | 'successor');
  /** The entry in its way. There is none where it only waits for steps that are under way. */
  readonly name?: string;
  /** When the wait may end with no other change. */
  readonly until?: number;
  /** Whether the wait would go on even if that entry were out of the way. */
  readonly hasOtherCauses?: boolean;
  /** Whether the name goes ahead of the others that wait for the same thing. */
  readonly isFirst?: boolean;
}

export class WaitList<T extends Linked<T>> extends List<T> {
  key: unknown;
  timer: Timer | undefined;
}

/** The names to look at, and lists of those that wait, by what they wait for. A name is in one list at most. */
export class WaitLists<T extends Linked<T> & { list: WaitList<T> | undefined }> {
  readonly #ready = new WaitList<T>();
  readonly #lists = new Map<unknown, WaitList<T>>();
  readonly #woken = new Set<WaitList<T>>();
  readonly #onWake: () => void;

  constructor(onWake: () => void) {
    this.#onWake = onWake;
  }

  get isEmpty(): boolean {
    return this.#lists.size === 0;
  }

  /** The name to look at now. It stays first until `move` or `wait` is called for it. */
  get next(): T | undefined {
    if (this.#woken.size > 0) for (const list of this.#woken) return list.first;
    return this.#ready.first;
  }

  queue(waiter: T): void {
    if (waiter.list !== this.#ready) this.move(waiter, this.#ready);
    this.#onWake();
  }

  /** A waiter that is in that list already keeps its place. */
  wait(waiter: T, key: unknown, { until, isFirst }: Wait): void {
    if (!this.#lists.has(key)) this.#lists.set(key, Object.assign(new WaitList<T>(), { key }));
    const list = this.#lists.get(key)!;
    if (waiter.list !== list) this.move(waiter, list, isFirst);
    if (list.first !== waiter) return;
    this.#woken.delete(list);
    list.timer?.cancel();
    if (until !== undefined) list.timer = new Timer(until - now(), () => this.wakeInOrder(key));
  }

  move(waiter: T, to: WaitList<T> | undefined, isFirst = false): void {
    const from = waiter.list;
    if (from?.delete(waiter) && from.size === 0 && from !== this.#ready) {
      from.timer?.cancel();
      this.#woken.delete(from);
      this.#lists.delete(from.key);
    }
    to?.insertAfter(isFirst ? undefined : to.last, waiter);
    waiter.list = to;
  }

  /** For waiters that take turns. It stops at the first that goes on waiting, so a step costs no look at them all. */
  wakeInOrder(key: unknown): void {
    if (this.#lists.has(key)) this.#woken.add(this.#lists.get(key)!);
    this.#onWake();
  }

  wakeAll(key: unknown): void {
    for (const waiter of this.#lists.get(key)?.toArray() ?? []) this.queue(waiter);
  }

  wakeEveryList(): void {
    for (const key of this.#lists.keys()) this.wakeAll(key);
    this.#onWake();
  }
}

/** An item of a `DeadlineHeap`. It carries its own place, so it is in one heap at most. */
export interface HasDeadline {
  readonly deadline: number;
  /** -1 while it is in no heap. */
  heapIndex: number;
}

/** A binary heap whose first item has the earliest deadline. Any item leaves in O(log n). */
export class DeadlineHeap<T extends HasDeadline> {
  readonly #items: T[] = [];

  get first(): T | undefined {
    return this.#items[0];
  }

  /** Adds an item, or moves one whose deadline has changed. */
  set(item: T): void {
    this.#settle(item, item.heapIndex < 0 ? this.#items.push(item) - 1 : item.heapIndex);
  }

  delete(item: T): void {
    const index = item.heapIndex;
    if (index < 0) return;
    item.heapIndex = -1;
    const last = this.#items.pop()!;
    if (last !== item) this.#settle(last, index);
  }

  /** Moves an item up or down from `index` to where it belongs. */
  #settle(item: T, index: number): void {
    const items = this.#items;
    for (
      let parent;
      index > 0 && items[(parent = (index - 1) >> 1)]!.deadline > item.deadline;
      index = parent
    )
      this.#put(items[parent]!, index);
    for (let child; (child = 2 * index + 1) < items.length; index = child) {
      if (child + 1 < items.length && items[child + 1]!.deadline < items[child]!.deadline) child++;
      if (items[child]!.deadline >= item.deadline) break;
      this.#put(items[child]!, index);
    }
    this.#put(item, index);
  }

  #put(item: T, index: number): void {
    this.#items[index] = item;
    item.heapIndex = index;
  }
}

/** Keeps the latest items, and counts those that it has dropped. */
export class Ring<Item> {
  readonly #size: number;
  #items: Item[] = [];
  #added = 0;

  constructor(size: number) {
    this.#size = size;
  }

  add(item: Item): void {
    this.#items[this.#added++ % this.#size] = item;
  }

  /** Empties it. The items are oldest first. */
  take(): { items: Item[]; dropped: number } {
    const oldest = this.#added % this.#size;
    const items = [...this.#items.slice(oldest), ...this.#items.slice(0, oldest)];
    const dropped = this.#added - items.length;
    this.#items = [];
    this.#added = 0;
    return { items, dropped };
  }
}

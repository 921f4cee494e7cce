/** Once it is full, it takes one item in this many, so that most events of a storm cost only their count. */
const THINNING = 256;

/** Keeps all of a few items, and some of the latest of many. */
export class Sample<Item> {
  readonly #size: number;
  #items: Item[] = [];
  #offered = 0;

  constructor(size: number) {
    this.#size = size;
  }

  /** Counts an item, and says whether it is worth making for `add`. */
  wantsNext(): boolean {
    return ++this.#offered <= this.#size || this.#offered % THINNING === 0;
  }

  add(item: Item): void {
    if (this.#items.push(item) > this.#size) this.#items.shift();
  }

  /** Empties it. The items are oldest first. */
  take(): { items: Item[]; dropped: number } {
    const taken = { items: this.#items, dropped: this.#offered - this.#items.length };
    this.#items = [];
    this.#offered = 0;
    return taken;
  }
}

const MOST_LEADERS = 5;

/** The few items with the highest figures, highest first. */
export class Leaders<Item> {
  readonly list: { item: Item; figure: number }[] = [];
  #toBeat: number;

  constructor(toBeat: number) {
    this.#toBeat = toBeat;
  }

  offer(item: Item, figure: number): void {
    if (figure <= this.#toBeat) return;
    const { list } = this;
    list.splice(list.findLastIndex((other) => other.figure >= figure) + 1, 0, { item, figure });
    list.splice(MOST_LEADERS);
    if (list.length === MOST_LEADERS) this.#toBeat = list.at(-1)!.figure;
  }
}

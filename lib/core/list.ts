/** An item of a `List`. It carries its own links, so it is in one list at most. */
export interface Linked<T> {
  previous: T | undefined;
  next: T | undefined;
}

/** An ordered collection with O(1) removal, at a third of the memory of a Set and with no rehashing. */
export class List<T extends Linked<T>> {
  first: T | undefined;
  last: T | undefined;
  size = 0;

  has(item: T): boolean {
    return item.previous !== undefined || this.first === item;
  }

  push(item: T): void {
    item.previous = this.last;
    if (this.last === undefined) this.first = item;
    else this.last.next = item;
    this.last = item;
    this.size++;
  }

  /** With no `anchor`, the item becomes the first. */
  insertAfter(anchor: T | undefined, item: T): void {
    const next = anchor === undefined ? this.first : anchor.next;
    item.previous = anchor;
    item.next = next;
    if (anchor === undefined) this.first = item;
    else anchor.next = item;
    if (next === undefined) this.last = item;
    else next.previous = item;
    this.size++;
  }

  /** Returns whether the item was in the list. */
  delete(item: T): boolean {
    if (!this.has(item)) return false;
    const { previous, next } = item;
    if (previous === undefined) this.first = next;
    else previous.next = next;
    if (next === undefined) this.last = previous;
    else next.previous = previous;
    item.previous = item.next = undefined;
    this.size--;
    return true;
  }

  /** A copy, from `start` on, that is safe to walk while the list changes. */
  toArray(start = this.first): T[] {
    const items: T[] = [];
    for (let item = start; item !== undefined; item = item.next) items.push(item);
    return items;
  }
}

import type { Scalar, Slot } from './syntax.js';

/** The plain values of a file, which remember where they were written. Each read makes its own. */
export class Document {
  readonly value: unknown;
  /** Missing under a custom `parse`. */
  readonly root: Slot | undefined;
  readonly #slots = new Map<unknown, Slot>();
  readonly #listed: Scalar[] = [];
  #spellings: Map<unknown, Set<string>> | undefined;

  constructor(from: { root: Slot } | { value: unknown }) {
    this.root = 'root' in from ? from.root : undefined;
    this.value = 'root' in from ? this.#build(from.root) : from.value;
  }

  /** Where an array or object of the document was written. */
  slotOf(value: unknown): Slot | undefined {
    return this.#slots.get(value);
  }

  /** The ways in which the lists of the file spell a number, a boolean or null. */
  spellingsOf(value: unknown): string[] {
    if (this.#spellings === undefined) {
      this.#spellings = new Map();
      for (const { value, text } of this.#listed) {
        this.#spellings.set(value, (this.#spellings.get(value) ?? new Set<string>()).add(text));
      }
    }
    return [...(this.#spellings.get(value) ?? [])];
  }

  #build(slot: Slot): unknown {
    const { node } = slot;
    if (node.kind === 'scalar') return node.value;
    const value =
      node.kind === 'list' ? node.items.map((item) => this.#buildItem(item)) : this.#buildFields(node.fields);
    this.#slots.set(value, slot);
    return value;
  }

  #buildItem(item: Slot): unknown {
    if (item.node.kind === 'scalar' && typeof item.node.value !== 'string') this.#listed.push(item.node);
    return this.#build(item);
  }

  #buildFields(fields: Map<string, Slot>): object {
    const object: Record<string, unknown> = {};
    for (const [key, slot] of fields) {
      // `select` may copy an entry, and from the number 7 there is no way back to the name 007.
      const value = key === 'name' && isLossy(slot.node) ? slot.node.text : this.#build(slot);
      if (!(key in object)) object[key] = value;
      // To assign to an inherited key would set the prototype, or fail where Object.prototype is frozen.
      else
        Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
    }
    return object;
  }
}

function isLossy(node: Slot['node']): node is Scalar {
  return node.kind === 'scalar' && typeof node.value === 'number' && String(node.value) !== node.text;
}

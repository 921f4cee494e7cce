import { type Label, NO_RESOURCES } from '../reconcile/callbacks.js';
import type { EntryRecord } from '../reconcile/record.js';

/** Who has each of the things that only one child can have at a time. */
export class Resources {
  readonly #holders = new Map<Label, EntryRecord>();
  readonly #held = new Map<EntryRecord, readonly Label[]>();

  /** Another record that has one of these. */
  rivalFor(record: EntryRecord, labels: readonly Label[]): EntryRecord | undefined {
    for (const label of labels) {
      const holder = this.#holders.get(label);
      if (holder !== undefined && holder !== record) return holder;
    }
    return undefined;
  }

  holderOf(label: Label): EntryRecord | undefined {
    return this.#holders.get(label);
  }

  heldBy(record: EntryRecord): readonly Label[] {
    return this.#held.get(record) ?? NO_RESOURCES;
  }

  /** From now on the record has just these, but for any that another has. */
  hold(record: EntryRecord, labels: readonly Label[]): void {
    if (labels.length === 0 && this.#held.size === 0) return;
    for (const label of this.heldBy(record)) this.#holders.delete(label);
    const free = labels.filter((label) => !this.#holders.has(label));
    for (const label of free) this.#holders.set(label, record);
    if (free.length === 0) this.#held.delete(record);
    else this.#held.set(record, free);
  }
}

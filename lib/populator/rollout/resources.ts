import { type Claim, clash, type Label, NO_RESOURCES } from '../reconcile/callbacks.js';
import type { EntryRecord } from '../reconcile/record.js';

/** Who has each of the things that children cannot have at the same time. */
export class Resources {
  /** By the name of the resource, and then by the way in which they share it. */
  readonly #holders = new Map<Label, Map<Claim['sharedAs'], Set<EntryRecord>>>();
  readonly #held = new Map<EntryRecord, readonly Claim[]>();

  /** Another record that is in the way of one of these. If there is one that is not about to move, it is that. */
  rivalFor(record: EntryRecord, claims: readonly Claim[]): EntryRecord | undefined {
    let first: EntryRecord | undefined;
    for (const claim of claims) {
      for (const rival of this.holdersAgainst(claim)) {
        if (rival === record) continue;
        if (rival.tasks === undefined) return rival;
        first ??= rival;
      }
    }
    return first;
  }

  *holdersAgainst(claim: Claim): Iterable<EntryRecord> {
    for (const [sharedAs, holders] of this.#holders.get(claim.name) ?? [])
      if (clash(claim, { name: claim.name, sharedAs })) yield* holders;
  }

  heldBy(record: EntryRecord): readonly Claim[] {
    return this.#held.get(record) ?? NO_RESOURCES;
  }

  /** From now on the record has just these, but for any that another is in the way of. */
  hold(record: EntryRecord, claims: readonly Claim[]): void {
    if (claims.length === 0 && this.#held.size === 0) return;
    for (const { name, sharedAs } of this.heldBy(record)) {
      const ways = this.#holders.get(name);
      const holders = ways?.get(sharedAs);
      if (holders?.delete(record) && holders.size === 0) ways!.delete(sharedAs);
      if (ways?.size === 0) this.#holders.delete(name);
    }
    const free = claims.filter((claim) => this.rivalFor(record, [claim]) === undefined);
    for (const { name, sharedAs } of free) {
      const ways = this.#holders.get(name) ?? new Map<Claim['sharedAs'], Set<EntryRecord>>();
      this.#holders.set(name, ways.set(sharedAs, (ways.get(sharedAs) ?? new Set<EntryRecord>()).add(record)));
    }
    if (free.length === 0) this.#held.delete(record);
    else this.#held.set(record, free);
  }
}

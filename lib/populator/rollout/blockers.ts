import { PopulatorError } from '../../core/errors.js';
import { soon } from '../../core/promises.js';
import { show } from '../../text/describe.js';
import { blockerOf } from '../reconcile/callbacks.js';
import type { EntryRecord } from './record.js';
import type { RecordTable } from './table.js';

/** Keeps the answers of `blockedBy` up to date between passes, and reports entries that block each other. */
export class Blockers {
  /** A plan puts its own guess in place of the user's function. */
  ask = ({ name, owner, wish }: EntryRecord): string | undefined =>
    owner.context.run(() => blockerOf(name, wish!.version!.entry, owner.settings));
  readonly #unconfirmed = new Set<EntryRecord>();
  readonly #reported = new WeakMap<EntryRecord, string>();

  add(record: EntryRecord): void {
    this.#unconfirmed.add(record);
  }

  /**
   * Calls `blockedBy` in a microtask, after the listeners for a blocker's start have run. Returns false if
   * there is no need.
   */
  askSoon(onChange: (record: EntryRecord) => void, onDone: () => void): boolean {
    if (this.#unconfirmed.size === 0) return false;
    soon(() => {
      for (const record of this.#unconfirmed) {
        const { wish, owner } = record;
        if (wish?.blocker === undefined || owner.settings.stationary) continue;
        try {
          if (wish.blocker !== (wish.blocker = this.ask(record))) onChange(record);
        } catch {
          // The next pass asks again, and is refused for it.
        }
      }
      this.#unconfirmed.clear();
      onDone();
    });
    return true;
  }

  /** Reports each cycle that these records are in or lead to, once. */
  reportCycles(records: readonly EntryRecord[], table: RecordTable): void {
    const seen = new Set<EntryRecord>();
    for (const first of records) {
      const chain: EntryRecord[] = [];
      let record: EntryRecord | undefined = first;
      for (
        ;
        record?.wait?.reason === 'blockedBy' && !seen.has(record);
        record = table.records.get(record.wait.name!)
      ) {
        seen.add(record);
        chain.push(record);
      }
      if (record === undefined || !chain.includes(record)) continue;
      const cycle = chain.slice(chain.indexOf(record));
      const names = cycle.map(({ name }) => show(name));
      const key = names.toSorted().join();
      if (this.#reported.get(record) === key) continue;
      for (const member of cycle) this.#reported.set(member, key);
      const message = `blockedBy goes in a circle: ${[...names, names[0]].join(' waits for ')}.`;
      const error = new PopulatorError('INVALID_DESIRED', message, { id: record.name });
      (record.owner.loop ?? table.pool.supervisor).report('cannot start some entries', error);
    }
  }
}

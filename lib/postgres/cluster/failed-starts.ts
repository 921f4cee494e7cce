import { now } from '../../core/time/clock.js';
import type { EntryRecord } from '../../populator/rollout/record.js';
import { jsonOf, sql, tableOf } from '../connection/sql.js';
import type { Membership } from './lease/membership.js';
import { batches } from './store/cluster-store.js';

/** How often a name that ran well is given back before its holder keeps it. Two hosts may be broken at once. */
const MOST_MOVES = 2;
const FAILED_STARTS = 2;
/** For how many leases a host that has given names back takes no share, at first and at most. */
const REST = { min: 4, max: 256 };

/**
 * Tells a host where a name cannot start from a name that can start nowhere. A name that has had a holder is taken to
 * have run well there, unless populator_failures has a row for it, which says how often it may still be given back.
 */
export class FailedStarts {
  readonly #membership: Membership;
  /** The names that have not been up since they came, each with its moves left. */
  readonly #neverUp = new Map<string, number>();
  /** The rows of the names that are held, and the changes to them that are yet to be written. */
  readonly #rows = new Map<string, number>();
  readonly #unwritten = new Map<string, number | null>();
  #hasRunAny = false;
  #rest = { leases: 0, until: -Infinity };

  constructor(membership: Membership) {
    this.#membership = membership;
  }

  /** Whether this host has lately given names back. */
  get isResting(): boolean {
    return now() < this.#rest.until;
  }

  async onArrival(names: string[], hadHolder: (name: string) => boolean): Promise<void> {
    const { store, identity } = this.#membership;
    const [result] = await store.run([
      sql`SELECT to_json(ARRAY(SELECT json_build_array(name, moves_left) FROM populator_failures
        WHERE cluster = ${identity.cluster}))::text AS json`,
    ]);
    const rows = new Map(jsonOf<[string, number][]>(result!));
    // A host that has given names back, and has never started one, must not keep a new name down either.
    const isBroken = this.#rest.leases > 0 && !this.#hasRunAny;
    for (const name of names) {
      this.#neverUp.set(name, rows.get(name) ?? (hadHolder(name) || isBroken ? MOST_MOVES : 0));
      if (rows.has(name)) this.#rows.set(name, rows.get(name)!);
    }
  }

  /** `isPortable` says whether another host would get the version that runs here. */
  onChange({ name, isUp, failure }: EntryRecord, isPortable: boolean): void {
    if (isUp) this.#neverUp.delete(name);
    this.#hasRunAny ||= isUp;
    if (isUp && (failure === undefined || isPortable)) this.#set(name, null);
    else if (failure !== undefined && !this.#neverUp.get(name)) this.#set(name, 0);
  }

  forget(name: string): void {
    this.#neverUp.delete(name);
    this.#rows.delete(name);
  }

  /** The names to give back now, if `hasTakers`. It notes that they are. */
  giveBack(records: ReadonlyMap<string, EntryRecord>, hasTakers: boolean): string[] {
    const names: string[] = [];
    for (const [name, movesLeft] of this.#neverUp) {
      const { history, lastChild, end } = records.get(name) ?? {};
      const failures = (history?.failedStarts ?? 0) + (lastChild?.restarts ?? 0);
      if ((failures < FAILED_STARTS && end?.error === undefined) || (movesLeft > 0 && !hasTakers)) continue;
      this.#neverUp.delete(name);
      this.#set(name, Math.max(0, movesLeft - 1));
      if (movesLeft > 0) names.push(name);
    }
    if (names.length === 0 || this.isResting) return names;
    const { lease } = this.#membership.identity;
    const isAgain = now() < this.#rest.until + REST.max * lease;
    const leases = isAgain ? Math.min(this.#rest.leases * 2, REST.max) : REST.min;
    this.#rest = { leases, until: now() + leases * lease };
    return names;
  }

  async write(): Promise<void> {
    const { store, identity } = this.#membership;
    for (const names of batches([...this.#unwritten.keys()])) {
      const moves = new Map(
        names.flatMap((name) => (this.#unwritten.has(name) ? [[name, this.#unwritten.get(name)]] : [])),
      );
      await store.run([
        sql`DELETE FROM populator_failures WHERE cluster = ${identity.cluster}
          AND name = ANY (ARRAY(SELECT name FROM ${tableOf([...moves.keys()])}))`,
        sql`INSERT INTO populator_failures SELECT ${identity.cluster}, key, value::integer
          FROM json_each_text(${JSON.stringify(Object.fromEntries(moves))}::json) WHERE value IS NOT NULL
          ON CONFLICT DO NOTHING`,
      ]);
      for (const [name, left] of moves) if (this.#unwritten.get(name) === left) this.#unwritten.delete(name);
    }
  }

  #set(name: string, movesLeft: number | null): void {
    if ((this.#rows.get(name) ?? null) === movesLeft) return;
    if (movesLeft === null) this.#rows.delete(name);
    else this.#rows.set(name, movesLeft);
    this.#unwritten.set(name, movesLeft);
  }
}

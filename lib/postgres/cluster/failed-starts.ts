import { isFailure } from '../../core/child/exit.js';
import { now } from '../../core/time/clock.js';
import type { EntryRecord } from '../../populator/rollout/record.js';
import { jsonOf, sql, tableOf } from '../connection/sql.js';
import type { Membership } from './lease/membership.js';
import { batches } from './store/cluster-store.js';

/** How often a name that ran well is given back before its holder keeps it. Two hosts may be broken at once. */
const MOST_MOVES = 2;
const FAILED_STARTS = 2;
/** A plain function is up at once, so only a life of this length shows that a name can run here. */
const LONG_ENOUGH_MS = 5000;
/** For how many leases a host that has given names back takes no share: at first, if it runs nothing, and at most. */
const BACKOFF_LEASES = { min: 1, minIfBroken: 4, max: 256 };

/**
 * Tells a broken host from a broken entry, when a name fails to start. A name that has had a holder is taken to
 * have run well there, unless populator_failures has a row for it, which says how often it may still be given back.
 */
export class FailedStarts {
  readonly #membership: Membership;
  /** The names that have not run well since they came, each with its moves left. */
  readonly #unproven = new Map<string, number>();
  /** The rows of the names that are held, and the changes to them that are yet to be written. */
  readonly #rows = new Map<string, number>();
  readonly #unwritten = new Map<string, number | null>();
  /** The names that are being given back. A start that fails here meanwhile must not use up their moves. */
  readonly #givenBack = new Set<string>();
  #hasRunAny = false;
  #backoff = { leases: 0, until: -Infinity };

  constructor(membership: Membership) {
    this.#membership = membership;
  }

  /** Whether this host has lately given names back. */
  get isBackingOff(): boolean {
    return now() < this.#backoff.until;
  }

  async onArrival(names: string[], hadHolder: (name: string) => boolean): Promise<void> {
    const { store, identity } = this.#membership;
    const [result] = await store.run([
      sql`SELECT to_json(ARRAY(SELECT json_build_array(name, moves_left) FROM populator_failures
        WHERE cluster = ${identity.cluster}))::text AS json`,
    ]);
    const rows = new Map(jsonOf<[string, number][]>(result!));
    // A host that has given names back, and has never run one, must not keep a new name down either.
    const isBroken = this.#backoff.leases > 0 && !this.#hasRunAny;
    for (const name of names) {
      this.#unproven.set(name, rows.get(name) ?? (hadHolder(name) || isBroken ? MOST_MOVES : 0));
      if (rows.has(name)) this.#rows.set(name, rows.get(name)!);
    }
  }

  /** `isPortable` says whether another host would get the version that runs here. */
  onChange({ name, isUp, failure }: EntryRecord, isPortable: boolean): void {
    if (this.#givenBack.has(name)) return;
    if (failure !== undefined && !(isUp && isPortable) && !this.#unproven.get(name)) this.#set(name, 0);
  }

  /** Notes the names that have run well by now. */
  noteProven(records: ReadonlyMap<string, EntryRecord>, isPortable: boolean): void {
    // The proof has to be over before a host that gave the name back wants a share again.
    const longEnough = Math.min(LONG_ENOUGH_MS, this.#membership.identity.lease / 3);
    for (const names of [this.#unproven.keys(), this.#rows.keys()]) {
      for (const name of names) {
        const { isUp, lastChild, end, failure } = records.get(name) ?? {};
        if (isUp ? lastChild!.life!.uptime < longEnough : end === undefined || end.error) continue;
        this.#unproven.delete(name);
        this.#hasRunAny = true;
        this.#set(name, failure === undefined || isPortable ? null : 0);
      }
    }
  }

  /** Whether a move now would use up one of the name's moves, though it may run well here. */
  mustStay(name: string): boolean {
    return this.#unproven.has(name) && this.#rows.has(name);
  }

  forget(name: string): void {
    this.#unproven.delete(name);
    this.#rows.delete(name);
    this.#givenBack.delete(name);
  }

  /** Returns the names to give back now, and uses up one move of each. There are none without `hasTakers`. */
  giveBack(records: ReadonlyMap<string, EntryRecord>, hasTakers: boolean): string[] {
    const names: string[] = [];
    for (const [name, movesLeft] of this.#unproven) {
      const { history, lastChild, end } = records.get(name) ?? {};
      const crashes = history?.lastExit && isFailure(history.lastExit) ? lastChild?.restarts : 0;
      const failures = (history?.failedStarts ?? 0) + (crashes ?? 0);
      if ((failures < FAILED_STARTS && end?.error === undefined) || (movesLeft > 0 && !hasTakers)) continue;
      this.#unproven.delete(name);
      this.#set(name, Math.max(0, movesLeft - 1));
      if (movesLeft > 0) names.push(name);
    }
    for (const name of names) this.#givenBack.add(name);
    if (names.length === 0 || this.isBackingOff) return names;
    const { lease } = this.#membership.identity;
    const isRepeat = now() < this.#backoff.until + BACKOFF_LEASES.max * lease;
    const least = this.#hasRunAny ? BACKOFF_LEASES.min : BACKOFF_LEASES.minIfBroken;
    const leases = isRepeat ? Math.min(this.#backoff.leases * 2, BACKOFF_LEASES.max) : least;
    this.#backoff = { leases, until: now() + leases * lease };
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

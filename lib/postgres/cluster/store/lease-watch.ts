import { now } from '../../../core/time/clock.js';
import { type Sql, sql, tableOf } from '../../connection/sql.js';
import { type Identity, leaseLimits } from '../cluster-settings.js';
import { isLegacy, joinDelayOf, leaseOf } from './session.js';

/** A row of populator_hosts. */
export interface HostRow {
  readonly session: string;
  readonly isTaking: boolean;
  /** Differs after each renewal, and from that of every other session. */
  readonly stamp: string;
  /** What the server's clock says is left of the lease. It is text, as it may be infinite. */
  readonly remaining: string;
}

export interface Member {
  readonly session: string;
  /** Whether it wants its share of the names. */
  readonly isTaking: boolean;
  /** Whether it has yet to be seen alive for `joinDelay`. */
  readonly isNew: boolean;
}

/** How long the other hosts get to come back from an outage, at most, before their leases count as over. */
const GRACE_AFTER_OUTAGE = 5000;

interface ObservedLease {
  readonly stamp: string;
  readonly firstSeenAt: number;
  /** From `firstSeenAt` until the latest renewal was seen. */
  readonly age: number;
  endsAt: number;
  /** By the server's clock. A renewal clears it. */
  readonly wasExpiredAtFirstSight: boolean;
}

/**
 * Times the leases of all hosts on this host's monotonic clock, as the server's clock may be stepped. A lease is over
 * once its row has stayed the same for its whole length. That count begins after the renewal was seen, and the
 * holder's began before it was sent, so the holder's ends first.
 */
export class LeaseWatch {
  readonly #ownLease: number;
  readonly #joinDelay: number;
  #isOutOfTouch = false;
  #lastDeathAt = -Infinity;
  #observed = new Map<string, ObservedLease>();

  constructor({ lease, joinDelay }: Identity) {
    this.#ownLease = lease;
    this.#joinDelay = joinDelay;
  }

  /** Other hosts may have lost the database too. They get time to come back, as only they know their old versions. */
  onOutage(): void {
    this.#isOutOfTouch = true;
  }

  /** Whether a host has gone within the last lease, and not by a clean stop as far as this host can tell. */
  get hasSeenHostDie(): boolean {
    return now() - this.#lastDeathAt < this.#ownLease;
  }

  /** The stamps of the leases that are over, unless they were renewed since they were last seen. */
  get expired(): string[] {
    const time = now();
    return [...this.#observed.values()]
      .filter(({ endsAt }) => endsAt <= time && !this.#isOutOfTouch)
      .map(({ stamp }) => stamp);
  }

  /** Takes in the rows that a statement sent at `sentAt` has just read, and returns the hosts whose leases run. */
  observe(rows: HostRow[], sentAt: number): Member[] {
    const graceEnd = now() + Math.min(this.#ownLease, GRACE_AFTER_OUTAGE);
    for (const each of this.#isOutOfTouch ? this.#observed.values() : [])
      each.endsAt = Math.max(each.endsAt, graceEnd);
    this.#isOutOfTouch = false;
    const before = this.#observed;
    this.#observed = new Map(rows.map((row) => [row.session, this.#observedLeaseOf(row)]));
    for (const [session, last] of before) {
      const current = this.#observed.get(session);
      const wasSilent = last.age === 0 || last.endsAt - now() < this.#ownLease / 2;
      if (current ? current.endsAt <= sentAt : wasSilent) this.#lastDeathAt = now();
    }
    return rows.flatMap(({ session, isTaking }) => {
      const { endsAt, wasExpiredAtFirstSight, age } = this.#observed.get(session)!;
      const isNew = age < Math.max(this.#joinDelay, joinDelayOf(session));
      // No share is set aside for a host that is most likely dead.
      return endsAt <= sentAt ? [] : { session, isTaking: isTaking && !wasExpiredAtFirstSight, isNew };
    });
  }

  #observedLeaseOf({ session, stamp, remaining }: HostRow): ObservedLease {
    const before = this.#observed.get(session);
    if (before?.stamp === stamp) return before;
    const isFirst = before === undefined;
    const length = isLegacy(session) ? this.#legacyLength(Number(remaining), isFirst) : leaseOf(session);
    const { firstSeenAt = now() } = before ?? {};
    const wasExpiredAtFirstSight = isFirst && Number(remaining) <= 0;
    return {
      stamp,
      firstSeenAt,
      age: isFirst ? 0 : now() - firstSeenAt,
      endsAt: now() + length,
      wasExpiredAtFirstSight,
    };
  }

  /** For a host of release 0.1 there is only the server's word. A row that it left over a day ago needs no wait. */
  #legacyLength(remaining: number, isFirst: boolean): number {
    return isFirst && remaining < -leaseLimits.max ? -Infinity : Math.max(this.#ownLease, remaining);
  }
}

/** The time alone could repeat after a step of the clock, and the transaction id alone after a failover. */
export const STAMP = sql`concat_ws(' ', session, xmin, encode(timestamptz_send(expires_at), 'hex'))`;

export function hasStampIn(stamps: string[]): Sql {
  return sql`${STAMP} = ANY (ARRAY(SELECT name FROM ${tableOf(stamps)}))`;
}

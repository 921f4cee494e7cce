import { now } from '../../../core/time/clock.js';
import { leaseLimits } from '../cluster-settings.js';
import { isLegacy, leaseOf } from './session.js';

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
}

interface Sighting {
  readonly stamp: string;
  readonly endsAt: number;
  /** It had run out by the server's clock when it was first seen, and has not been renewed since. */
  readonly isDoubtful: boolean;
}

/**
 * Times the leases of all hosts on this host's monotonic clock, as the server's clock may be stepped. A lease is over
 * once its row has stayed the same for its whole length. That count begins after the renewal was seen, and the
 * holder's began before it was sent, so the holder's ends first.
 */
export class LeaseWatch {
  readonly #ownLease: number;
  #sightings = new Map<string, Sighting>();

  constructor(ownLease: number) {
    this.#ownLease = ownLease;
  }

  /** The stamps of the leases that are over, unless they were renewed since they were last seen. */
  get expired(): string[] {
    const time = now();
    return [...this.#sightings.values()].filter(({ endsAt }) => endsAt <= time).map(({ stamp }) => stamp);
  }

  /** Takes in the rows that a statement sent at `sentAt` has just read, and returns the hosts whose leases run. */
  observe(rows: HostRow[], sentAt: number): Member[] {
    this.#sightings = new Map(rows.map((row) => [row.session, this.#sightingOf(row)]));
    return rows.flatMap(({ session, isTaking }) => {
      const { endsAt, isDoubtful } = this.#sightings.get(session)!;
      // No share is set aside for a host that is most likely dead.
      return endsAt <= sentAt ? [] : { session, isTaking: isTaking && !isDoubtful };
    });
  }

  #sightingOf({ session, stamp, remaining }: HostRow): Sighting {
    const before = this.#sightings.get(session);
    if (before?.stamp === stamp) return before;
    const isFirst = before === undefined;
    const length = isLegacy(session) ? this.#legacyLength(Number(remaining), isFirst) : leaseOf(session);
    return { stamp, endsAt: now() + length, isDoubtful: isFirst && Number(remaining) <= 0 };
  }

  /** For a host of release 0.1 there is only the server's word. A row that it left over a day ago needs no wait. */
  #legacyLength(remaining: number, isFirst: boolean): number {
    return isFirst && remaining < -leaseLimits.max ? -Infinity : Math.max(this.#ownLease, remaining);
  }
}

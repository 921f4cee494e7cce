// One host's list, set against what the database says. It reads both, and changes neither.
import { type Pausable, STRIDE } from '../../core/time/pacing.js';
import type { Desired } from '../../populator/reconcile/desired.js';
import { isStorable } from '../connection/database.js';
import type { View } from './store/cluster-store.js';
import type { Lease } from './lease/lease.js';
import { LONGEST_NAME } from './store/tables.js';

export interface OwnershipDiff {
  /** The sessions that want their share, this host's among them, and how many listed names each holds. */
  readonly takers: string[];
  readonly loads: number[];
  /** Listed names that nobody holds, in the list's order, and how many of those have no row. */
  readonly free: string[];
  unknown: number;
  /** Rows to release: this host's strays, which it has let go of or never heard that it got, and unlisted vacant ones. */
  readonly spare: string[];
  /** How many of this host's claims have no row of its own, as after a failover that lost a commit. */
  unbacked: number;
  /** Listed names that PostgreSQL cannot store. */
  readonly unfit: string[];
}

/**
 * A list that was not read just now may be out of date, so it is trusted only where the rows bear it out:
 * a name without a row may have been removed since, and a row without an entry may be new.
 */
export function* diffOwnership(
  view: View,
  list: Desired,
  isFresh: boolean,
  lease: Lease,
): Pausable<OwnershipDiff> {
  const { session: own, claims } = lease;
  const members = new Set(view.members.map(({ session }) => session)).add(own);
  const others = view.members.filter(({ session, isTaking }) => isTaking && session !== own);
  const takers = [own, ...others.map(({ session }) => session)].sort();
  const loads = takers.map(() => 0);
  const diff: OwnershipDiff = {
    takers,
    loads,
    free: [],
    unknown: 0,
    spare: [],
    unbacked: claims.size,
    unfit: [],
  };
  const vacant = new Set<string>();
  let listedRows = 0;
  let steps = 0;

  for (const { session, names } of view.groups) {
    const isVacant = session === null || !members.has(session);
    const taker = takers.indexOf(session!);
    for (const name of names) {
      const isStray = session === own && !claims.has(name);
      if (session === own && !isStray) diff.unbacked--;
      if (list.has(name)) {
        listedRows++;
        if (isVacant) vacant.add(name);
        else if (taker >= 0) loads[taker]!++;
        if (isStray) diff.spare.push(name);
      } else if (isStray || (isVacant && isFresh)) {
        diff.spare.push(name);
      }
      if (++steps % STRIDE === 0) yield;
    }
  }

  const hasUnknown = isFresh && listedRows < list.size;
  if (!hasUnknown && vacant.size === 0) return diff;
  const known = new Set<string>();
  for (const { names } of hasUnknown ? view.groups : []) {
    for (const name of names) if (known.add(name).size % STRIDE === 0) yield;
  }
  for (const name of list.keys()) {
    if (vacant.has(name)) {
      diff.free.push(name);
    } else if (hasUnknown && !known.has(name)) {
      const isFit = isStorable(name, LONGEST_NAME);
      (isFit ? diff.free : diff.unfit).push(name);
      if (isFit) diff.unknown++;
    }
    if (++steps % STRIDE === 0) yield;
  }
  return diff;
}

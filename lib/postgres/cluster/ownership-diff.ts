// One host's list, set against what the database says. It reads both, and changes neither.
import { type Pausable, STRIDE } from '../../core/time/pacing.js';
import type { Desired } from '../../populator/reconcile/desired.js';
import { isStorable } from '../connection/database.js';
import type { Lease } from './lease/lease.js';
import type { ClusterView } from './store/cluster-store.js';
import { LONGEST_NAME } from './store/tables.js';
import type { Survey } from './survey.js';

/** The names that just these hosts list, and share evenly. While all lists agree, there is one such set. */
export interface NameSet {
  /** Their sessions, this host's among them, and how many of the names each holds. */
  readonly takers: string[];
  readonly loads: number[];
  /** The names that this host has claims to. */
  readonly held: string[];
  /** The names that nobody holds. */
  readonly free: string[];
}

export interface OwnershipDiff {
  readonly sets: NameSet[];
  /** Listed names that nobody holds, in the list's order. */
  readonly free: string[];
  /** The free names that have no row. */
  readonly unknown: Set<string>;
  /** This host's rows that it has no claim to, as it has let go or never heard that it won, and unlisted vacant rows. */
  readonly toRelease: string[];
  /** The other rows whose names are not on the list. */
  readonly unlisted: string[];
  /** How many of this host's claims have no row of its own, as after a failover that lost a commit. */
  claimsWithoutRow: number;
  /** Listed names that PostgreSQL cannot store. */
  readonly unstorableNames: string[];
}

/**
 * A list that was not read just now may be out of date, so it is trusted only where the rows bear it out:
 * a name without a row may have been removed since, and a row without an entry may be new.
 */
export function* diffOwnership(
  view: ClusterView,
  survey: Survey,
  list: Desired,
  unlisted: ReadonlySet<string>,
  isFresh: boolean,
  lease: Lease,
): Pausable<OwnershipDiff> {
  const { session: own, claims } = lease;
  const members = new Set(view.members.map(({ session }) => session)).add(own);
  const diff: OwnershipDiff = {
    sets: [],
    free: [],
    unknown: new Set(),
    toRelease: [],
    unlisted: [],
    claimsWithoutRow: claims.size,
    unstorableNames: [],
  };
  const setOf = setFinder(survey, diff.sets);
  const vacant = new Set<string>();
  let listedRows = 0;
  let steps = 0;

  for (const [name, session] of view.sessions) {
    const isVacant = session === null || !members.has(session);
    const isRowWithoutClaim = session === own && !claims.has(name);
    if (session === own && !isRowWithoutClaim) diff.claimsWithoutRow--;
    if (unlisted.has(name)) {
      const mustRelease = isRowWithoutClaim || (isVacant && isFresh && !survey.isForOthers(name));
      (mustRelease ? diff.toRelease : diff.unlisted).push(name);
    } else if (isVacant) {
      listedRows++;
      vacant.add(name);
    } else {
      listedRows++;
      const set = setOf(name);
      const taker = set.takers.indexOf(session);
      if (taker >= 0) set.loads[taker]!++;
      if (session === own) (isRowWithoutClaim ? diff.toRelease : set.held).push(name);
    }
    if (++steps % STRIDE === 0) yield;
  }

  const hasUnknown = isFresh && listedRows < list.names.length;
  if (!hasUnknown && vacant.size === 0) return diff;
  for (const name of list.names) {
    const isUnknown = hasUnknown && !view.sessions.has(name);
    if (isUnknown && !isStorable(name, LONGEST_NAME)) {
      diff.unstorableNames.push(name);
    } else if (isUnknown || vacant.has(name)) {
      diff.free.push(name);
      setOf(name).free.push(name);
      if (isUnknown) diff.unknown.add(name);
    }
    if (++steps % STRIDE === 0) yield;
  }
  return diff;
}

/** Gives a function that finds the set of a name, and adds it to `sets` if it is new. */
function setFinder(survey: Survey, sets: NameSet[]): (name: string) => NameSet {
  const byDecliners = new Map<string | undefined, NameSet>();
  return (name) => {
    const decliners = survey.declinersOf(name);
    const key = decliners?.join();
    let set = byDecliners.get(key);
    if (set === undefined) {
      const takers = survey.takers.filter((session) => !decliners?.includes(session));
      set = { takers, loads: takers.map(() => 0), held: [], free: [] };
      byDecliners.set(key, set);
      sets.push(set);
    }
    return set;
  };
}

// One host's list, set against what the database says. It reads both, and changes neither.
import { type Pausable, STRIDE } from '../../core/time/pacing.js';
import type { Desired } from '../../populator/reconcile/desired.js';
import { isStorable } from '../connection/database.js';
import type { Lease } from './lease/lease.js';
import type { View } from './store/cluster-store.js';
import { LONGEST_NAME } from './store/tables.js';
import type { Survey } from './survey.js';

/** The names that just these hosts list, and share evenly. While all lists agree, there is one such set. */
export interface NameSet {
  /** Their sessions, this host's among them, and how many of the names each holds. */
  readonly takers: string[];
  readonly loads: number[];
  /** Those that this host has claims to. */
  readonly held: string[];
  /** Those that nobody holds. */
  readonly free: string[];
}

export interface OwnershipDiff {
  readonly sets: NameSet[];
  /** Listed names that nobody holds, in the list's order, and those of them that have no row. */
  readonly free: string[];
  readonly unknown: Set<string>;
  /** Rows to release: this host's strays, which it has let go of or never heard that it got, and unlisted vacant ones. */
  readonly spare: string[];
  /** The other rows whose names are not on the list. */
  readonly unlisted: string[];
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
    spare: [],
    unlisted: [],
    unbacked: claims.size,
    unfit: [],
  };
  const setOf = setFinder(survey, diff.sets);
  const vacant = new Set<string>();
  let listedRows = 0;
  let steps = 0;

  for (const [name, session] of view.sessions) {
    const isVacant = session === null || !members.has(session);
    const isStray = session === own && !claims.has(name);
    if (session === own && !isStray) diff.unbacked--;
    if (unlisted.has(name)) {
      const isSpare = isStray || (isVacant && isFresh && !survey.isForOthers(name));
      (isSpare ? diff.spare : diff.unlisted).push(name);
    } else if (isVacant) {
      listedRows++;
      vacant.add(name);
    } else {
      listedRows++;
      const set = setOf(name);
      const taker = set.takers.indexOf(session);
      if (taker >= 0) set.loads[taker]!++;
      if (session === own) (isStray ? diff.spare : set.held).push(name);
    }
    if (++steps % STRIDE === 0) yield;
  }

  const hasUnknown = isFresh && listedRows < list.names.length;
  if (!hasUnknown && vacant.size === 0) return diff;
  for (const name of list.names) {
    const isUnknown = hasUnknown && !view.sessions.has(name);
    if (isUnknown && !isStorable(name, LONGEST_NAME)) {
      diff.unfit.push(name);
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

// Which processes each session has. Linux tells only the session of each process, and to read them all at every
// stop would make it cost more with each child. But no process can join another's session, and ids are given out
// in order. So it is enough to read the ids that are new since the last look.
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers/promises';
import { allProcessIds, hasProcessTable, infoOf, type ProcessInfo, readCounters } from './process-table.js';

/** After more forks than this, the ids may have gone all the way round. */
const MOST_FORKS = 8192;
/** A process has its id a moment before it shows. This many of the latest ids are tried again, for this long. */
const LATE_IDS = 32;
const LATE_MS = 1000;
/** How many processes that have ended may be remembered, beyond one for each that lives. */
const SPARE = 1000;
const SLICE_MS = 4;

// The clock of a user's tests must not hold up an exit.
const nextTurn = setImmediate;

const known = new Map<number, { session: number; startedAt: number }>();
const sessions = new Map<number, Set<number>>();
/** The ids that are yet to be read. */
const unread: number[] = [];
/** The ids that did not show, each with the time of its first try. */
const late = new Map<number, number>();
let counters = { lastId: NaN, forks: NaN };
let mostKnown = 0;

/** The living processes of each of these sessions. */
export function membersOf(ids: Iterable<number>): Map<number, ProcessInfo[]> {
  catchUp();
  return new Map(Array.from(ids, (id) => [id, readMembers(id)]));
}

/** The same, for any number of sessions, without holding up the event loop. */
export async function membersOfMany(
  ids: Iterable<number>,
  take: (id: number, members: ProcessInfo[]) => void,
): Promise<void> {
  let sliceEnd = performance.now() + SLICE_MS;
  let isBehind = false;
  const pause = async (): Promise<void> => {
    await nextTurn();
    sliceEnd = performance.now() + SLICE_MS;
    // Without the counters, it would be the whole table again.
    isBehind = counters.lastId + counters.forks > 0;
  };
  noteNewIds();
  while (!readUntil(sliceEnd)) await pause();
  for (const id of new Set(ids)) {
    if (performance.now() > sliceEnd) await pause();
    if (isBehind) catchUp();
    isBehind = false;
    take(id, readMembers(id));
  }
}

/** The living processes that began at this `startedAt`, or later. */
export function startedSince(time: number): ProcessInfo[] {
  catchUp();
  const found: ProcessInfo[] = [];
  for (const [pid, { startedAt }] of known) {
    const info = startedAt >= time ? infoOf(pid) : undefined;
    if (info !== undefined && !info.isZombie && !info.isThread) found.push(info);
  }
  return found;
}

function readMembers(id: number): ProcessInfo[] {
  // The leader may have been read just before it made its session.
  return [...new Set(sessions.get(id)).add(id)].flatMap((pid) => {
    const info = hasProcessTable() ? read(pid) : undefined;
    return info?.session === id && !info.isZombie && !info.isThread ? info : [];
  });
}

function catchUp(): void {
  noteNewIds();
  readUntil(Infinity);
}

function noteNewIds(): void {
  if (!hasProcessTable()) return;
  const before = counters;
  const { lastId, forks } = (counters = readCounters());
  const count = lastId - before.lastId;
  const isFew = count >= 0 && count <= known.size + unread.length && forks - before.forks <= MOST_FORKS;
  if (isFew && known.size <= mostKnown) {
    for (let pid = before.lastId + 1; pid <= lastId; pid++) unread.push(pid);
  } else {
    const all = new Set(allProcessIds());
    for (const pid of known.keys()) if (!all.has(pid)) forget(pid);
    unread.length = 0;
    for (const pid of all) unread.push(pid);
    mostKnown = 2 * all.size + SPARE;
  }

  const now = performance.now();
  const fresh = count >= 0 ? Math.min(count, LATE_IDS) : LATE_IDS;
  for (const [pid, since] of late) {
    unread.push(pid);
    if (now - since > LATE_MS) late.delete(pid);
  }
  for (let pid = lastId; pid > Math.max(1, lastId - fresh); pid--) late.set(pid, now);
}

/** Returns whether all is read. */
function readUntil(deadline: number): boolean {
  while (unread.length > 0) {
    if (performance.now() > deadline) return false;
    read(unread.pop()!);
  }
  return true;
}

function read(pid: number): ProcessInfo | undefined {
  const info = infoOf(pid);
  forget(pid);
  if (info !== undefined) late.delete(pid);
  if (info === undefined || info.isThread) return info;
  const { session, startedAt } = info;
  known.set(pid, { session, startedAt });
  sessions.set(session, (sessions.get(session) ?? new Set<number>()).add(pid));
  return info;
}

function forget(pid: number): void {
  const session = known.get(pid)?.session;
  if (session === undefined) return;
  known.delete(pid);
  const members = sessions.get(session)!;
  if (members.delete(pid) && members.size === 0) sessions.delete(session);
}

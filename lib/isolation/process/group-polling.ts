// The processes that a leader has started. They are not our children, so no event tells of their end, and they
// have to be polled. One look at the process table serves all the sessions that wait for it.
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { hasProcessTable, type ProcessInfo } from './process-table.js';
import { membersOf, membersOfMany } from './sessions.js';

const FIRST_POLL_MS = 2;
const LAST_POLL_MS = 50;

const waiting = new Map<number, () => void>();
/** For each session, what its other groups are yet to be sent. SIGKILL stays until the session is empty. */
const unsent = new Map<number, NodeJS.Signals>();
let delay = FIRST_POLL_MS;
let timer: NodeJS.Timeout | undefined;
let state: 'idle' | 'due' | 'polling' | 'pollingAndDue' = 'idle';

/** Returns whether any process got the signal. A negative `target` is a group. */
export function signal(target: number, name: NodeJS.Signals | 0): boolean {
  // 0 is our own group, and -1 is every process.
  if (!(Math.abs(target) > 1)) return false;
  try {
    return process.kill(target, name);
  } catch {
    return false;
  }
}

/**
 * Whether a group, whose leader has been reaped, still has members. The system gives out no id that a group or
 * a session still uses, so a process with the leader's id is unrelated, and proves that both are gone.
 */
export function hasMembers(id: number): boolean {
  return signal(-id, 0) && !signal(id, 0);
}

/** Signals the groups of a session other than its leader's. `timeout` and shells with job control make those. */
export function signalOtherGroups(id: number, name: NodeJS.Signals): void {
  unsent.set(id, name);
  pollSoon();
}

/** Resolves once nothing runs in a session whose leader has been reaped. */
export function untilEmpty(id: number): Promise<void> {
  pollSoon();
  return new Promise((resolve) => waiting.set(id, resolve));
}

function pollSoon(): void {
  delay = FIRST_POLL_MS;
  clearTimeout(timer);
  if (state === 'idle') setImmediate(() => void poll());
  state = state === 'idle' || state === 'due' ? 'due' : 'pollingAndDue';
}

async function poll(): Promise<void> {
  state = 'polling';
  await membersOfMany([...waiting.keys(), ...unsent.keys()], (id, members) => {
    const resolve = waiting.get(id);
    if (resolve === undefined || !isEmpty(id, members)) {
      send(id, members);
    } else {
      waiting.delete(id);
      unsent.delete(id);
      resolve();
    }
  });
  const isDue = state !== 'polling';
  state = 'idle';
  if (isDue) return pollSoon();
  if (waiting.size > 0) timer = setTimeout(() => void poll(), delay);
  delay = Math.min(delay * 2, LAST_POLL_MS);
}

function send(id: number, members: ProcessInfo[]): void {
  const name = unsent.get(id);
  if (name === undefined) return;
  for (const group of new Set(members.map(({ group }) => group))) if (group !== id) signal(-group, name);
  if (name !== 'SIGKILL') unsent.delete(id);
}

function isEmpty(id: number, members: ProcessInfo[]): boolean {
  if (members.length > 0) return signal(id, 0);
  if (!hasMembers(id)) return true;
  // A process that was forked while the table was being read shows at a second look.
  if (!hasProcessTable() || membersOf([id]).get(id)!.length > 0) return false;
  // Only zombies are left, unless that has happened again.
  signal(-id, 'SIGKILL');
  return true;
}

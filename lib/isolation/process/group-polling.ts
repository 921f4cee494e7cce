// What is left of a process group after its leader. The rest are not the host's children, so no event tells
// of their end, and the group has to be polled.
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers';

const FIRST_POLL_MS = 2;
const LAST_POLL_MS = 50;

const waiting = new Map<number, () => void>();
let delay = FIRST_POLL_MS;
let isPolling = false;

/** Returns whether any process got the signal. A negative `target` is a group. */
export function signal(target: number, name: NodeJS.Signals | 0): boolean {
  // 0 is the host's own group, and -1 is every process.
  if (!(Math.abs(target) > 1)) return false;
  try {
    return process.kill(target, name);
  } catch {
    return false;
  }
}

/**
 * Whether a group, whose leader has been reaped, still has members. The system gives out no id that a group
 * still uses, so a process with the leader's id is a stranger, and proves that the group is gone.
 */
export function hasMembers(id: number): boolean {
  return signal(-id, 0) && !signal(id, 0);
}

/** Resolves once nothing runs in a group whose leader has been reaped. */
export function untilEmpty(id: number): Promise<void> {
  if (!hasMembers(id)) return Promise.resolve();
  delay = FIRST_POLL_MS;
  if (!isPolling) setTimeout(poll, delay);
  isPolling = true;
  return new Promise((resolve) => waiting.set(id, resolve));
}

function poll(): void {
  let zombies: Set<number> | undefined;
  for (const [id, resolve] of waiting) {
    if (hasMembers(id)) {
      if (!(zombies ??= groupsOfZombies()).has(id)) continue;
      // For a process that was forked while the list was being read.
      signal(-id, 'SIGKILL');
    }
    waiting.delete(id);
    resolve();
  }
  delay = Math.min(delay * 2, LAST_POLL_MS);
  isPolling = waiting.size > 0;
  if (isPolling) setTimeout(poll, delay);
}

/**
 * The groups with none but zombies. A zombie holds no port or file, yet it stays in its group until it is
 * reaped, which in a container without an init is never.
 */
function groupsOfZombies(): Set<number> {
  const zombies = new Set<number>();
  const living = new Set<number>();
  for (const entry of orElse([], () => readdirSync('/proc'))) {
    const stat = /^\d+$/.test(entry) ? orElse('', () => readFileSync(`/proc/${entry}/stat`, 'latin1')) : '';
    if (stat === '') continue;
    // The fields after the name, which may itself hold spaces and brackets. See proc_pid_stat(5).
    const { 0: state, 2: group, 17: threads } = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    // A process shows as a zombie once its first thread is gone, while the others keep its files open.
    (state === 'Z' && Number(threads) <= 1 ? zombies : living).add(Number(group));
  }
  for (const id of living) zombies.delete(id);
  return zombies;
}

/** A process may end while it is being read, and only Linux has these files at all. */
function orElse<T>(fallback: T, read: () => T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}

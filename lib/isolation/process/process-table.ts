// The system's processes, as Linux shows them in /proc. See proc_pid_stat(5).
import { closeSync, openSync, readdirSync, readFileSync, readlinkSync, readSync } from 'node:fs';
import { performance } from 'node:perf_hooks';

export interface ProcessInfo {
  readonly pid: number;
  readonly parent: number;
  readonly group: number;
  readonly session: number;
  /** In hundredths of a second, with that of the children which it has reaped. */
  readonly cpuTime: number;
  /** In hundredths of a second since the boot. */
  readonly startedAt: number;
  /** A zombie holds no port or file, yet it stays until it is reaped, which in a container without an init is never. */
  readonly isZombie: boolean;
}

/** No process can join another's session, so what was read of it holds until its id could have been used again. */
const SESSIONS_HOLD_MS = 1000;

const sessions = new Map<number, number>();
let sessionsReadAt = -Infinity;
let statBuffer: Buffer | undefined;
let isOurs: boolean | undefined;

/** False on other systems, and where /proc belongs to another namespace, whose ids are not ours. */
export function hasProcessTable(): boolean {
  return (isOurs ??= orElse('', () => readlinkSync('/proc/self')) === String(process.pid));
}

export function allProcessIds(): number[] {
  return hasProcessTable()
    ? orElse([], () => readdirSync('/proc')).flatMap((name) => Number(name) || [])
    : [];
}

export function infoOf(pid: number): ProcessInfo | undefined {
  const stat = orElse('', () => statOf(pid));
  if (stat === '') return undefined;
  // The fields after the name, which may itself hold spaces and brackets.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ', 20);
  return {
    pid,
    parent: Number(fields[1]),
    group: Number(fields[2]),
    session: Number(fields[3]),
    cpuTime: fields.slice(11, 15).reduce((sum, time) => sum + Number(time), 0),
    startedAt: Number(fields[19]),
    // A process shows as a zombie once its first thread is gone, while the others keep its files open.
    isZombie: fields[0] === 'Z' && Number(fields[17]) <= 1,
  };
}

/** It is read for every process of the machine, where `readFileSync` would make a large buffer each time. */
function statOf(pid: number): string {
  const descriptor = openSync(`/proc/${pid}/stat`, 'r');
  try {
    statBuffer ??= Buffer.alloc(1024);
    return statBuffer.toString('latin1', 0, readSync(descriptor, statBuffer));
  } finally {
    closeSync(descriptor);
  }
}

/** The living processes of each of these sessions. */
export function membersOf(ids: Iterable<number>): Map<number, ProcessInfo[]> {
  const members = new Map(Array.from(ids, (id) => [id, [] as ProcessInfo[]]));
  if (performance.now() - sessionsReadAt > SESSIONS_HOLD_MS) {
    sessions.clear();
    sessionsReadAt = performance.now();
  }
  for (const pid of allProcessIds()) {
    const known = sessions.get(pid);
    if (known !== undefined && !members.has(known) && !members.has(pid)) continue;
    const info = infoOf(pid);
    if (info === undefined) continue;
    sessions.set(pid, info.session);
    if (!info.isZombie) members.get(info.session)?.push(info);
  }
  return members;
}

/** What a process has open: a path, or a name such as `socket:[123]`. */
export function openFilesOf(pid: number): string[] {
  const folder = `/proc/${pid}/fd`;
  return orElse([], () => readdirSync(folder)).map((fd) => orElse('', () => readlinkSync(`${folder}/${fd}`)));
}

export function textOf(pid: number, file: string): string {
  return orElse('', () => readFileSync(`/proc/${pid}/${file}`, 'latin1'));
}

/** A process may end while it is being read, or belong to another user. */
function orElse<T>(fallback: T, read: () => T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}

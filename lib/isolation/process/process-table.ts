// The system's processes, as Linux shows them in /proc. See proc_pid_stat(5).
import { closeSync, existsSync, openSync, readdirSync, readFileSync, readlinkSync, readSync } from 'node:fs';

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
  /** A further thread of a process. /proc does not list it, but it has an id, and answers to that. */
  readonly isThread: boolean;
}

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
  // To ask first costs less than the exception.
  const stat = existsSync(`/proc/${pid}`) ? orElse('', () => statOf(pid)) : '';
  if (stat === '') return undefined;
  // The fields after the name, which may itself hold spaces and brackets.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ', 36);
  return {
    pid,
    parent: Number(fields[1]),
    group: Number(fields[2]),
    session: Number(fields[3]),
    cpuTime: fields.slice(11, 15).reduce((sum, time) => sum + Number(time), 0),
    startedAt: Number(fields[19]),
    // A process shows as a zombie once its first thread is gone, while the others keep its files open.
    isZombie: fields[0] === 'Z' && Number(fields[17]) <= 1,
    isThread: fields[35] === '-1',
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

/** The id that the system gave out last, and how many it has given out since its boot. NaN where it does not say. */
export function readCounters(): { lastId: number; forks: number } {
  const read = (path: string): string => orElse('', () => readFileSync(path, 'latin1'));
  return {
    lastId: parseInt(read('/proc/sys/kernel/ns_last_pid')),
    forks: Number(/^processes ([1-9]\d*)/m.exec(read('/proc/stat'))?.[1]),
  };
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

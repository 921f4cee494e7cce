// What Node calls a pipe is a socket, and Linux will not open /dev/stdout, /dev/stderr or /dev/stdin on one.
// Node cannot make a true pipe, so these are FIFOs, whose names are removed at once.
import { closeSync, constants, mkdtempSync, openSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { clearTimeout, setTimeout } from 'node:timers';
import { hasProcessTable } from './process-table.js';

/** To make any takes a process, so children that start together share one. */
const FEWEST = 4;
const MOST = 64;
/** Longer than a spawn takes on a busy machine, or the batches would never grow. */
const KEEP_MS = 1000;
/** Once no process has a pipe, they are kept only for a restart that follows at once. */
const LINGER_MS = 50;

const spare: number[] = [];
let batch = FEWEST;
let expiry: NodeJS.Timeout | undefined;
let inUse = 0;

/** Both descriptors are the caller's to close. There are none on other systems, or without a temp folder or `mkfifo`. */
export function openPipe(): { read: number; write: number } | undefined {
  // Only Node is sure to make a stream of any descriptor.
  if (!hasProcessTable() || (process.versions.bun ?? process.versions.deno) !== undefined) return undefined;
  keepSpare(KEEP_MS);
  try {
    if (spare.length === 0) makeSpare();
    const write = openSync(`/proc/self/fd/${spare[0]}`, constants.O_WRONLY);
    inUse++;
    return { read: spare.shift()!, write };
  } catch {
    return undefined;
  }
}

/** The caller has closed a pipe from `openPipe`. */
export function onPipeClosed(): void {
  if (--inUse === 0) keepSpare(LINGER_MS);
}

function keepSpare(ms: number): void {
  clearTimeout(expiry);
  expiry = setTimeout(closeSpare, ms).unref();
}

function makeSpare(): void {
  const folder = mkdtempSync(join(tmpdir(), 'populator-pipes-'));
  try {
    const paths = Array.from({ length: batch }, (_, index) => join(folder, String(index)));
    batch = Math.min(batch * 2, MOST);
    // A child that has changed its user may open them again. Nobody else can reach them.
    process.getBuiltinModule('node:child_process').spawnSync('mkfifo', ['-m', '666', ...paths], {
      env: { PATH: `/usr/bin:/bin:${process.env.PATH ?? '/usr/local/bin'}` },
      stdio: 'ignore',
    });
    for (const path of paths) spare.push(openSync(path, constants.O_RDONLY | constants.O_NONBLOCK));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function closeSpare(): void {
  for (const descriptor of spare.splice(0)) closeSync(descriptor);
  batch = FEWEST;
}

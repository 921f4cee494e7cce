import { mkdtempSync, realpathSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

const cleanups = [];

/** Runs `cleanup` after the present test, last in, first out. */
export function afterTest(cleanup) {
  cleanups.push(cleanup);
}

export async function runCleanups() {
  while (cleanups.length > 0) await cleanups.pop()();
}

/** Awaits an `X.start(...)`, and kills what it started after the test. */
export async function kept(starting) {
  const pid = await starting;
  afterTest(() => pid.kill());
  return pid;
}

/** A new folder, removed after the test. */
export function scratchFolder() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'populator-')));
  afterTest(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Root's own TMPDIR may be closed to other users. */
export function sharedTmpdir() {
  if (process.getuid?.() !== 0) return tmpdir();
  for (let folder = realpathSync(tmpdir()); folder !== dirname(folder); folder = dirname(folder)) {
    if ((statSync(folder).mode & 0o001) === 0) return '/tmp';
  }
  return tmpdir();
}

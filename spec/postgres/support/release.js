import { execFile, spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, symlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { scratchFolder } from '../../support/cleanup.js';

const RELEASE = '5a55b4f';
const root = fileURLToPath(new URL('../../..', import.meta.url));
const run = promisify(execFile);

/** A shallow clone does not have it. */
export const hasRelease = () => spawnSync('git', ['cat-file', '-e', RELEASE], { cwd: root }).status === 0;

/** Builds the first release from git. `adopt(script)` gives a copy of a script, whose imports lead to that release. */
export async function buildRelease() {
  const folder = scratchFolder();
  const archive = join(folder, 'release.tar');
  await run('git', ['archive', '-o', archive, RELEASE, 'lib', 'package.json', 'tsconfig.json'], {
    cwd: root,
  });
  await run('tar', ['-xf', archive], { cwd: folder });
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
  const flags = ['--noCheck', '--declaration', 'false'];
  await run(process.execPath, ['node_modules/typescript/bin/tsc', ...flags], { cwd: folder });
  return {
    adopt(script) {
      const copy = join(folder, basename(fileURLToPath(script)));
      if (!existsSync(copy)) copyFileSync(script, copy);
      return copy;
    },
  };
}

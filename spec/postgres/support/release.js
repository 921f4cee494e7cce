import { execFile, spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, symlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { build } from 'rolldown';
import { scratchFolder } from '../../support/cleanup.js';

const RELEASE = '5a55b4f';
const root = fileURLToPath(new URL('../../..', import.meta.url));
const run = promisify(execFile);

/** A shallow clone does not have it. */
export const hasRelease = () => spawnSync('git', ['cat-file', '-e', RELEASE], { cwd: root }).status === 0;

/** Builds the first release from git, as far as a host needs it. `adopt(script)` gives a copy of a script, whose imports lead to that release. */
export async function buildRelease() {
  const folder = scratchFolder();
  const archive = join(folder, 'release.tar');
  await run('git', ['archive', '-o', archive, RELEASE, 'lib', 'package.json', 'tsconfig.json'], {
    cwd: root,
  });
  await run('tar', ['-xf', archive], { cwd: folder });
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
  await build({
    cwd: folder,
    input: ['lib/index.ts', 'lib/postgres/index.ts'],
    external: (id) => !/^(\.|\/|lib\/)/.test(id),
    output: { dir: 'dist', preserveModules: true, preserveModulesRoot: join(folder, 'lib') },
  });
  return {
    adopt(script) {
      const copy = join(folder, basename(fileURLToPath(script)));
      if (!existsSync(copy)) copyFileSync(script, copy);
      return copy;
    },
  };
}

import { execFile, spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, symlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { build } from 'rolldown';
import { scratchFolder } from '../../support/cleanup.js';

const root = fileURLToPath(new URL('../../..', import.meta.url));
const run = promisify(execFile);

/** How each release's dist/ is made, oldest first. */
const BUILDS = {
  // Its own build is a slow run of tsc.
  '5a55b4f': (folder) =>
    build({
      cwd: folder,
      input: ['lib/index.ts', 'lib/postgres/index.ts'],
      external: (id) => !/^(\.|\/|lib\/)/.test(id),
      output: { dir: 'dist', preserveModules: true, preserveModulesRoot: join(folder, 'lib') },
    }),
  '18a8193': (folder) => run(process.execPath, [join(folder, 'scripts/build.js'), '--no-types']),
};

export const RELEASES = Object.keys(BUILDS);

/** A shallow clone does not have it. */
export const hasRelease = (commit = RELEASES[0]) =>
  spawnSync('git', ['cat-file', '-e', commit], { cwd: root }).status === 0;

/** Builds a release from git, as far as a host needs it. `adopt(script)` gives a copy of a script, whose imports lead to that release. */
export async function buildRelease(commit = RELEASES[0]) {
  const folder = scratchFolder();
  const archive = join(folder, 'release.tar');
  const paths = ['lib', 'scripts', 'package.json', 'tsconfig.json'];
  await run('git', ['archive', '-o', archive, commit, ...paths], { cwd: root });
  await run('tar', ['-xf', archive], { cwd: folder });
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
  await BUILDS[commit](folder);
  return {
    adopt(script) {
      const copy = join(folder, basename(fileURLToPath(script)));
      if (!existsSync(copy)) copyFileSync(script, copy);
      return copy;
    },
  };
}

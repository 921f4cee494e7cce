import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const readJson = (file) => JSON.parse(readFileSync(file, 'utf8'));

/** Runs `npm ci` in `folder`, unless every package of its lock file is there already. */
export function install(folder) {
  const isInstalled = ([path, { version, optional, link }]) => {
    const manifest = join(folder, path, 'package.json');
    if (!path.startsWith('node_modules') || optional || link) return true;
    return existsSync(manifest) && readJson(manifest).version === version;
  };
  if (Object.entries(readJson(join(folder, 'package-lock.json')).packages).every(isInstalled)) return;

  console.error('Installing dependencies...');
  // The flags of the npm command that runs this script are inherited, unless they are overruled.
  const { status } = spawnSync('npm ci --include=dev --no-dry-run --no-global --no-audit --no-fund', {
    cwd: folder,
    shell: true,
    stdio: ['ignore', process.stderr, process.stderr],
  });
  if (status !== 0) process.exit(status ?? 1);
}

// Brings dist/ up to date with lib/. With --no-types it leaves out the declarations, which take most of the time.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { trimDeclarations } from './declarations.js';
import { install } from './install.js';

process.chdir(join(import.meta.dirname, '..'));

const inputs = ['lib', 'scripts'].flatMap((folder) =>
  readdirSync(folder, { recursive: true }).flatMap((file) =>
    /\.(js|tsx?|css)$/.test(file) ? join(folder, file) : [],
  ),
);
const hash = createHash('sha256');
for (const file of ['package.json', 'tsconfig.json', ...inputs.sort()])
  hash.update(file).update(readFileSync(file));
const digest = hash.digest('hex');

/** Takes a step, unless its stamp says that it was taken with these very inputs. */
async function unlessDone(name, step) {
  const stamp = join('dist', name);
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return;
  // On a fresh clone, `npm pack` and `npm install FOLDER` come here with nothing installed.
  if (!existsSync('node_modules')) install(process.cwd());
  await step();
  writeFileSync(stamp, digest);
}

await unlessDone('.bundled', async () => {
  rmSync('dist', { recursive: true, force: true });
  await (await import('./bundle.js')).bundle('dist');
});

if (!process.argv.includes('--no-types')) {
  await unlessDone('.typed', () => {
    const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
    const { status } = spawnSync(process.execPath, [tsc], { stdio: 'inherit' });
    if (status !== 0) process.exit(status ?? 1);
    trimDeclarations('dist');
  });
}

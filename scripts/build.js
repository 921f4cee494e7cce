// Compiles lib/ into dist/, unless dist/ was made from these very sources.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { install } from './install.js';

process.chdir(join(import.meta.dirname, '..'));

const sources = readdirSync('lib', { recursive: true })
  .filter((file) => /\.[cm]?ts$/.test(file))
  .map((file) => join('lib', file))
  .sort();
const hash = createHash('sha256');
for (const file of ['tsconfig.json', ...sources]) hash.update(file).update(readFileSync(file));
const digest = hash.digest('hex');
const stamp = join('dist', '.built');

if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== digest) {
  // On a fresh clone, `npm pack` and `npm install FOLDER` come here with nothing installed.
  if (!existsSync('node_modules')) install(process.cwd());
  rmSync('dist', { recursive: true, force: true });
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  const { status } = spawnSync(process.execPath, [tsc], { stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
  const { bin = {} } = JSON.parse(readFileSync('package.json', 'utf8'));
  for (const file of Object.values(bin)) if (existsSync(file)) chmodSync(file, 0o755);
  writeFileSync(stamp, digest);
}

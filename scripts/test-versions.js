// Runs the tests on several versions of Node, each from the npm package `node`: npm run test:versions -- [VERSION...]
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';

const versions = process.argv.length > 2 ? process.argv.slice(2) : ['20.19.0', '22', '24'];

function passesOn(version) {
  const folder = mkdtempSync(join(tmpdir(), 'populator-node-'));
  try {
    writeFileSync(join(folder, 'package.json'), JSON.stringify({ dependencies: { node: version } }));
    if (spawnSync('npm install', { cwd: folder, shell: true, stdio: 'inherit' }).status !== 0) return false;
    const env = {
      ...process.env,
      PATH: join(folder, 'node_modules/node/bin') + delimiter + process.env.PATH,
    };
    // An install that ran no script leaves no binary, and the tests would then run on the wrong Node.
    const found = spawnSync('node --version', { env, shell: true, encoding: 'utf8' }).stdout.trim();
    console.log(`Node ${found}`);
    if (!`${found}.`.startsWith(`v${version}.`)) return false;
    return (
      spawnSync('npm test', { cwd: join(import.meta.dirname, '..'), env, shell: true, stdio: 'inherit' })
        .status === 0
    );
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

const results = versions.map((version) => [version, passesOn(version)]);
for (const [version, passed] of results) console.log(`Node ${version}: ${passed ? 'passed' : 'FAILED'}`);
process.exitCode = results.every(([, passed]) => passed) ? 0 : 1;

import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { expect } from 'chai';
import { scratchFolder } from '../support/cleanup.js';
import { checkout } from './user-project.js';

/** A small clone with the real scripts, and with a small bundler, and an npm and a tsc that note their calls. */
function clone() {
  const at = join.bind(null, scratchFolder());
  const write = (name, text) => {
    mkdirSync(dirname(at(name)), { recursive: true });
    writeFileSync(at(name), text, { mode: 0o755 });
  };
  cpSync(join(checkout, 'scripts'), at('scripts'), { recursive: true });
  const lock = (version) =>
    write('package-lock.json', JSON.stringify({ packages: { 'node_modules/typescript': { version } } }));
  lock('1.0.0');
  write('package.json', '{ "type": "module", "bin": { "tool": "dist/bin.js" } }');
  write('tsconfig.json', '{}');
  write('lib/bin.ts', 'sound');
  write(
    'scripts/bundle.js',
    `import fs from 'node:fs';
    export function bundle(folder) {
      fs.mkdirSync(folder);
      fs.writeFileSync(folder + '/bin.js', '', { mode: 0o755 });
    }`,
  );
  write(
    'fake/npm',
    '#!/bin/sh\necho "npm $1" >> calls\nmkdir -p node_modules\ncp -R fake/typescript node_modules/',
  );
  write('fake/typescript/package.json', '{ "version": "1.0.0" }');
  write(
    'fake/typescript/bin/tsc',
    `const fs = require('node:fs');
    fs.appendFileSync('calls', 'tsc\\n');
    process.exit(fs.readFileSync('lib/bin.ts', 'utf8') === 'broken' ? 2 : 0);`,
  );
  const run = (script) => {
    write('calls', '');
    const env = { ...process.env, PATH: at('fake') + delimiter + process.env.PATH };
    const { status } = spawnSync(process.execPath, [at('scripts', script)], { env });
    return [status, ...readFileSync(at('calls'), 'utf8').split('\n').filter(Boolean)];
  };
  return { at, write, lock, run };
}

describe('the setup before npm start and npm test', () => {
  it('installs and builds on a fresh clone, and after that only what is out of date', () => {
    const { at, write, lock, run } = clone();
    expect(run('setup.js')).to.eql([0, 'npm ci', 'tsc']);
    expect(statSync(at('dist/bin.js')).mode & 0o111).to.equal(0o111);
    expect(run('setup.js')).to.eql([0]);
    write('dist/stale.js', '');
    write('lib/bin.ts', 'edited');
    expect(run('setup.js')).to.eql([0, 'tsc']);
    expect(existsSync(at('dist/stale.js'))).to.equal(false);
    lock('2.0.0');
    expect(run('setup.js')).to.eql([0, 'npm ci']);
  });

  it('fails for as long as the build does', () => {
    const { at, write, run } = clone();
    write('lib/bin.ts', 'broken');
    expect(run('build.js')).to.eql([2, 'npm ci', 'tsc']);
    expect(run('build.js')).to.eql([2, 'tsc']);
    rmSync(at('node_modules'), { recursive: true });
    write('fake/npm', '#!/bin/sh\nexit 3');
    expect(run('setup.js')).to.eql([3]);
  });
});

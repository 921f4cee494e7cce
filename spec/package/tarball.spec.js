import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import * as populator from 'populator';
import { manifest, UserProject } from './user-project.js';

const leaves = (value) => (typeof value === 'string' ? [value] : Object.values(value).flatMap(leaves));

describe('the packed package', () => {
  const project = new UserProject();

  it('holds every file that package.json points to, and no sources or tests', () => {
    const promised = leaves([manifest.main, manifest.types, manifest.exports, manifest.bin]);
    expect(promised.filter((file) => !existsSync(join(project.installed, file)))).to.eql([]);
    expect(readdirSync(project.installed).filter((name) => /^(lib|spec|bench|LICENSE)$/.test(name))).to.eql([
      'LICENSE',
    ]);
  });

  it('has a command that can be executed', async () => {
    const bin = join(project.installed, manifest.bin.populator);
    expect(statSync(bin).mode & 0o111).to.equal(0o111);
    expect(readFileSync(bin, 'utf8')).to.match(/^#!\/usr\/bin\/env node\n/);
    expect(await project.run(bin, '--version')).to.include(manifest.version);
  });

  it('gives require and import the very same exports', async () => {
    const script = `
      const required = require('populator');
      import('populator').then((imported) => {
        console.log(JSON.stringify(Object.keys(required).filter((name) => required[name] === imported[name])));
      });`;
    expect(JSON.parse(await project.run(project.write('both.cjs', script)))).to.eql(Object.keys(populator));
  });

  it('loads populator/postgres where pg is not installed', async () => {
    const script = project.write(
      'postgres.cjs',
      `console.log(typeof require('populator/postgres').fromQuery);`,
    );
    expect(await project.run(script)).to.equal('function\n');
  });

  for (const [format, parser] of [
    ['yaml', 'yaml'],
    ['json', 'jsonc-parser'],
  ]) {
    it(`runs a pool from a ${format} file, and loads ${parser} only then`, async () => {
      project.write(`pool.${format}`, '["a", "b"]');
      const script = `
        const { DynamicSupervisor, fromFile, Populator, worker } = require('populator');
        const packageOf = (path) => /.*node_modules.([\\w-]+)/.exec(path)?.[1] ?? 'populator';
        const loaded = () => [...new Set(Object.keys(require.cache).map(packageOf))].filter((name) => name !== 'populator');
        const desiredChildren = fromFile('pool.${format}');
        DynamicSupervisor.start().then(async (supervisor) => {
          const before = loaded();
          const childSpec = () => worker((self) => self.stopping);
          const { started } = await Populator.run({ supervisor, desiredChildren, childSpec });
          console.log(JSON.stringify({ started, before, after: loaded() }));
          await supervisor.stop();
        });`;
      expect(JSON.parse(await project.run(project.write('pool.cjs', script)))).to.eql({
        started: ['a', 'b'],
        before: ['eventemitter3'],
        after: ['eventemitter3', parser],
      });
    });
  }
});

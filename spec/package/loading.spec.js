import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { scratchFolder } from '../support/cleanup.js';
import { UserProject } from './user-project.js';

const ALL_WELL = { worker: 'ok', json: 'ok', yaml: 'ok', thread: 'ok', fork: 'ok', command: 'ok' };

describe('the packed package, where people load it', () => {
  const project = new UserProject();
  const inputs = {
    'list.json': '["list.json"]',
    'list.yaml': '- list.yaml',
    'echo.mjs': 'export const handle = (self, message) => message;',
  };
  const printTour = 'tour(populator).then((results) => console.log(JSON.stringify(results)));';

  before(() => {
    cpSync(join(import.meta.dirname, 'programs/tour.cjs'), join(project.folder, 'tour.cjs'));
    for (const [name, text] of Object.entries(inputs)) project.write(name, text);
    project.write(
      'app.mjs',
      `import * as populator from 'populator'; import tour from './tour.cjs'; ${printTour}`,
    );
    project.write(
      'app.cjs',
      `const populator = require('populator'); const tour = require('./tour.cjs'); ${printTour}`,
    );
  });

  it('works under Jest with its default settings', async () => {
    project.write(
      'tour.test.cjs',
      `test('all', async () => {
        expect(await require('./tour.cjs')(require('populator'))).toEqual(${JSON.stringify(ALL_WELL)});
        expect(require('populator/postgres').Cluster.prototype).toBeInstanceOf(require('populator').Pid);
      }, 50000);`,
    );
    const results = JSON.parse(
      await project.tool('jest', '--json', '--cacheDirectory', scratchFolder(), '--no-watchman'),
    );
    expect(results).to.include({ numPassedTests: 1, numFailedTests: 0 });
  });

  it('has one registry and one set of classes for import and require, in a thread too', async () => {
    project.write(
      'own.mjs',
      `import { Pid } from 'populator'; export const handle = (self) => self.pid instanceof Pid;`,
    );
    const script = project.write(
      'mixed.mjs',
      `import { createRequire } from 'node:module';
      import { Supervisor, thread } from 'populator';
      import { Cluster } from 'populator/postgres';
      const require = createRequire(import.meta.url);
      const app = await Supervisor.start([thread('own.mjs', { name: 'own' })], { name: 'app' });
      const required = require('populator');
      console.log(required.whereis('app', required.Supervisor) === app, require('populator/postgres').Cluster === Cluster, await required.call('own', 1));
      await app.stop();`,
    );
    expect(await project.run(script)).to.equal('true true true\n');
  });

  it('serves the dashboard through import and require, and loads it only on request, without pg', async () => {
    const script = project.write(
      'dashboard.mjs',
      `import { createServer } from 'node:http';
      import { createRequire } from 'node:module';
      import { Supervisor } from 'populator';
      const require = createRequire(import.meta.url);
      const loaded = (pattern) => Object.keys(require.cache).some((path) => pattern.test(require('node:fs').readFileSync(path, 'utf8')));
      const before = loaded(/preact|dashboardHandler/);
      const { dashboardHandler } = await import('populator/dashboard');
      const server = createServer(dashboardHandler(await Supervisor.start([]))).listen(0, '127.0.0.1', async () => {
        const page = await (await fetch('http://127.0.0.1:' + server.address().port)).text();
        const isSame = require('populator/dashboard').dashboardHandler === dashboardHandler;
        console.log(before, loaded(/preact/), loaded(/populator_hosts/), isSame, /preact[^]*Permission is hereby granted/.test(page));
        server.close();
      });`,
    );
    expect(await project.run(script)).to.equal('false true false true true\n');
  });

  for (const [format, extension] of [
    ['esm', 'mjs'],
    ['cjs', 'cjs'],
  ]) {
    const bundle = (...flags) =>
      project.tool(
        'esbuild',
        `app.${extension}`,
        '--bundle',
        '--platform=node',
        `--format=${format}`,
        `--outfile=out.${extension}`,
        '--log-level=error',
        ...flags,
      );

    it(`works in one ${format} file from esbuild, but for threads and forks, whose error names the cure`, async () => {
      await bundle('--minify');
      const alone = scratchFolder();
      for (const name of [`out.${extension}`, ...Object.keys(inputs)])
        cpSync(join(project.folder, name), join(alone, name));
      const { thread, fork, ...others } = JSON.parse(await project.run(join(alone, `out.${extension}`)));
      expect({ ...others, thread: 'ok', fork: 'ok' }).to.deep.equal(ALL_WELL);
      for (const error of [thread, fork]) expect(error).to.match(/^UNSUPPORTED: .*--external:populator/);

      await bundle('--external:populator');
      expect(JSON.parse(await project.run(join(project.folder, `out.${extension}`)))).to.deep.equal(ALL_WELL);
    });
  }

  it('works under Bun, which is named where a fork is refused', async () => {
    const { fork, ...others } = JSON.parse(await project.tool('bun', '--no-install', 'app.mjs'));
    expect({ ...others, fork: 'ok' }).to.deep.equal(ALL_WELL);
    expect(fork).to.match(/^UNSUPPORTED: .*Bun/);
  });

  it('works under Deno', async () => {
    expect(JSON.parse(await project.tool('deno', 'run', '-A', '--no-remote', 'app.mjs'))).to.deep.equal(
      ALL_WELL,
    );
  });

  it('says so when it is loaded twice', async () => {
    cpSync(project.installed, join(project.folder, 'node_modules/second'), { recursive: true });
    const script = project.write(
      'twice.mjs',
      `import * as first from 'populator';
      import * as second from 'second';
      const pool = await first.DynamicSupervisor.start({ name: 'pool' });
      const mixes = [
        () => first.whereis('pool', second.DynamicSupervisor),
        () => second.Populator.run({ supervisor: pool, desiredChildren: () => [], childSpec() {} }),
        () => second.Supervisor.start([], { registry: first.registry }),
        () => second.registry.register('pool', pool),
        () => second.metricsHandler(pool),
      ];
      for (const mix of mixes) await (async () => mix())().catch((error) => console.log(error.message));
      console.log(await (await pool.startChild(second.worker({ handle: () => 'a spec still works' }))).call(1));
      await pool.stop();`,
    );
    const lines = (await project.run(script)).trim().split('\n');
    expect(lines.pop()).to.equal('a spec still works');
    expect(lines).to.have.length(5);
    for (const line of lines) expect(line).to.match(/Two copies of the package populator.*npm dedupe/);
  });

  it('starts 30 threads at once with 256 descriptors', async () => {
    const script = project.write(
      'many.mjs',
      `import { DynamicSupervisor, thread } from 'populator';
      const pool = await DynamicSupervisor.start();
      await Promise.all(Array.from({ length: 30 }, () => pool.startChild(thread('echo.mjs'))));
      console.log(pool.countChildren().active);
      await pool.stop();`,
    );
    expect(
      await project.execute('sh', ['-c', 'ulimit -n 256; exec "$@"', 'sh', process.execPath, script]),
    ).to.equal('30\n');
  });
});

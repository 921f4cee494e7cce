// Runs the code of docs/recipes.md and of the tutorial's last steps, from the packed package. See also servers.spec.js.
import { spawnSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect } from 'chai';
import sinon from 'sinon';
import { freePort } from '../isolation/real.js';
import { afterTest, kept } from '../support/cleanup.js';
import { eventually, fakeClock, gate, watch } from '../support/waiting.js';
import { blocksIn, writeModules } from './examples.js';
import { launch } from './launch.js';
import { UserProject } from './user-project.js';

const hasRedis = spawnSync('redis-server', ['--version']).status === 0;
const itWithRedis = (title, test) => (hasRedis ? it(title, test) : it.skip(`${title} (needs redis-server)`));

describe('the recipes', () => {
  const project = new UserProject(['bullmq', 'ioredis', 'tsx', 'vitest']);
  const recipe = (name) => import(join(project.folder, 'recipes', `${name}.js`));
  let p, required;

  before('write them', () => {
    for (const [folder, page] of Object.entries({
      recipes: 'docs/recipes.md',
      tutorial: 'docs/tutorial.md',
      readme: 'README.md',
    })) {
      writeModules(project, page, folder);
    }
    required = createRequire(join(project.folder, 'package.json'));
    p = required('populator');
  });

  const supervise = async (children) => {
    const tree = await p.Supervisor.start(children, { logger: false });
    afterTest(() => tree.stop());
    return tree;
  };

  async function startRedis(port) {
    const server = launch(
      'redis-server',
      ['--port', port, '--bind', '127.0.0.1', '--save', ''],
      project.folder,
    );
    await eventually(() => server.out.includes('Ready to accept'));
    return server;
  }

  itWithRedis('let the BullMQ consumer of a tenant that leaves finish its job', async () => {
    const connection = { host: '127.0.0.1', port: await freePort() };
    await startRedis(connection.port);
    const [tenants, begun, held] = [['acme', 'globex'], gate(), gate()];
    const work = async () => (begun.open(), await held, 'done');
    await supervise([(await recipe('consumers')).consumers(async () => tenants, connection, work)]);
    const queue = new (required('bullmq').Queue)('jobs-acme', { connection });
    afterTest(() => queue.close());
    const job = await queue.add('report', {});
    await begun;

    tenants.shift();
    const pass = p.whereis('tenants').populate();
    await eventually(() => p.whereis('consumers').whichChildren()[0].status === 'stopping');
    held.open();
    expect([(await pass).stopped, await job.getState(), p.whereis('globex').alive]).to.deep.equal([
      ['acme'],
      'completed',
      true,
    ]);
  });

  /** A service of three consumers, two of them at a job, whose Redis has just gone. */
  async function consumersWithoutRedis(shutdown) {
    const port = await freePort();
    const redis = await startRedis(port);
    const script = project.write(
      'recipes/consuming.js',
      `import { once } from 'node:events';
      import { main } from 'populator';
      import { consumers } from './consumers.js';
      const released = once(process.stdin, 'data');
      const work = async ({ name }) => (console.log('begun', name), await released, console.log('done', name));
      const tenants = async () => ['acme', 'globex', 'initech'];
      await main([consumers(tenants, { host: '127.0.0.1', port: ${port} }, work)], { shutdown: ${shutdown} });
      process.on('SIGTERM', () => console.log('stopping'));`,
    );
    const service = launch(process.execPath, [script]);
    for (const tenant of ['acme', 'globex']) {
      const queue = new (required('bullmq').Queue)(`jobs-${tenant}`, {
        connection: { host: '127.0.0.1', port },
      });
      await queue.add(tenant, {}).finally(() => queue.close());
      await service.prints(`begun ${tenant}`);
    }
    redis.kill('SIGKILL');
    await service.prints('initech: ');
    return service;
  }

  itWithRedis('stop BullMQ consumers whose Redis is down, once their work is done', async () => {
    const service = await consumersWithoutRedis(Infinity);
    service.kill('SIGTERM');
    await service.prints('stopping');
    service.stdin.write('go on');
    expect(await service.closed).to.deep.equal([0, null]);
    expect(service.out).to.contain('done acme').and.contain('done globex').and.not.contain('not clean');
  });

  itWithRedis('end the log with the BullMQ consumers that a stop abandoned', async () => {
    const service = await consumersWithoutRedis(100);
    service.kill('SIGTERM');
    expect(await service.closed).to.deep.equal([1, null]);
    expect(service.out.trim().split('\n').at(-1))
      .to.contain('The stop was not clean')
      .and.contain('"acme"')
      .and.contain('"globex"');
  });

  itWithRedis('leave ioredis to reconnect, with its child and its queued commands', async () => {
    const [port, errors] = [await freePort(), sinon.stub(console, 'error')];
    const server = await startRedis(port);
    const spec = (await recipe('redis')).redisClient(`redis://127.0.0.1:${port}`);
    const tree = await supervise([spec]);
    const redis = await p.call(spec, 'client', { wait: true });
    await redis.ping();

    server.kill('SIGKILL');
    await eventually(() => errors.callCount >= 2);
    const queued = redis.set('key', 'value');
    await startRedis(port);
    expect([await queued, tree.whichChildren()[0].restarts]).to.deep.equal(['OK', 0]);
  });

  it('repeat a job without overlap, and soon after a failure', async () => {
    const { every } = await recipe('periodic');
    const [clock, runs] = [fakeClock(), []];
    const job = async () => {
      if (runs.push(performance.now()) === 2) throw new Error('boom');
      await new Promise((resolve) => setTimeout(resolve, 1500));
    };
    const tree = await kept(p.Supervisor.start([every('job', 1000, job)], { logger: false }));
    await clock.advance(3000);
    const stopping = watch(tree.stop());
    await clock.advance(1000);
    expect([runs.slice(0, 2), runs[2] < 2700, stopping.state]).to.deep.equal([[0, 2500], true, 'pending']);
    await clock.advance(200);
    expect(stopping.value).to.deep.equal({ reason: 'shutdown' });
  });

  it('compress on a Pool of threads, without a copy', async () => {
    const { compress, compressors } = await recipe('compressors');
    await supervise([compressors]);
    const data = new Uint8Array(1_000_000).fill(7);
    expect([gunzipSync(await compress(data)).equals(Buffer.alloc(1_000_000, 7)), data.length]).to.deep.equal([
      true,
      0,
    ]);
  });

  it('pass under Jest', async () => {
    const report = await project.tool(
      'jest',
      '--json',
      '--watchman=false',
      '--cacheDirectory=.jest',
      'retry.test',
    );
    expect(JSON.parse(report)).to.include({ numPassedTests: 1, numFailedTests: 0 });
  });

  it('run a TypeScript thread and fork under Vitest', async () => {
    project.write('recipes/factor.ts', 'export enum Factor { Two = 2 }');
    project.write(
      'recipes/double.ts',
      `import { Factor } from './factor.js';
      export const handle = (self: unknown, n: number) => n * Factor.Two;`,
    );
    project.write(
      'recipes/double.test.ts',
      `import { call, fork, KeyedSupervisor, thread } from 'populator';
      import { expect, test } from 'vitest';
      test.concurrent.each([[thread, './double.ts'], [fork, './double.js']])('%$', async (kind, file) => {
        const keys = await KeyedSupervisor.start({ childSpec: () => kind(new URL(file, import.meta.url)) });
        expect(await call([keys, 'a'], 2, { timeout: Infinity }).finally(() => keys.stop())).toBe(4);
      }, 50_000);`,
    );
    const report = await project.tool('vitest', 'run', '--root=recipes', '--reporter=json', 'double');
    expect(JSON.parse(report)).to.include({ numPassedTests: 2, numFailedTests: 0 });
  });

  for (const [folder, page] of Object.entries({ tutorial: 'docs/tutorial.md', readme: 'README.md' })) {
    it(`follow the edits of ${page}, and print what it says`, async () => {
      const blocks = blocksIn(page);
      const shown = blocks
        .slice(blocks.findIndex(({ name }) => name === 'app.ts'))
        .filter(({ language }) => language === 'text');
      const app = launch(process.execPath, ['app.js'], join(project.folder, folder));
      await eventually(() => app.out.includes('sport'));
      const edited = 'news: { every: 1000 }\nsport: { every: 5000 }\nweather: { every: 9000 }\n';
      const edits = [edited, edited.slice(0, -2), edited.replace('1000', 'often')];
      for (const [step, { code }] of shown.entries()) {
        const before = folder === 'readme' ? 0 : app.out.length;
        project.write(`${folder}/feeds.yaml`, `# feeds.yaml\n${edits[step]}`);
        const lines = code
          .trim()
          .split('\n')
          .filter((line) => !line.startsWith('('));
        await eventually(() => lines.every((line) => app.out.includes(line, before))).catch(() =>
          expect(app.out).to.equal(code),
        );
      }
      app.kill('SIGINT');
      expect(await app.closed).to.deep.equal([0, null]);
    });
  }
});

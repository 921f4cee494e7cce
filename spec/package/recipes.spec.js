// Runs the code of docs/recipes.md and of the tutorial's last steps, from the packed package.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { Agent as HttpAgent, get } from 'node:http';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { expect } from 'chai';
import express from 'express';
import sinon from 'sinon';
import { WebSocket, WebSocketServer } from 'ws';
import { freePort } from '../isolation/real.js';
import { afterTest, kept } from '../support/cleanup.js';
import { ts } from '../support/typescript.cjs';
import { eventually, fakeClock, gate, watch } from '../support/waiting.js';
import { blocksIn } from './examples.js';
import { UserProject } from './user-project.js';

const hasRedis = spawnSync('redis-server', ['--version']).status === 0;
const itWithRedis = (title, test) => (hasRedis ? it(title, test) : it.skip(`${title} (needs redis-server)`));

/** Starts a program that is killed after the test, and keeps all that it prints in `out`. */
function launch(program, args, cwd) {
  const child = Object.assign(spawn(program, args, { cwd }), { out: '' });
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (child.out += data));
  child.closed = once(child, 'close');
  afterTest(() => (child.kill('SIGKILL'), child.closed));
  return child;
}

describe('the recipes', () => {
  const project = new UserProject(['bullmq', 'ioredis']);
  const recipe = (name) => import(join(project.folder, 'recipes', `${name}.js`));
  let p, required;

  before('write them', () => {
    for (const [folder, page] of Object.entries({
      recipes: 'docs/recipes.md',
      tutorial: 'docs/tutorial.md',
      readme: 'README.md',
    })) {
      for (const { name, language, code } of blocksIn(page).filter((block) => block.name)) {
        const source = language === 'ts' ? ts.transpile(code, { module: 'esnext', target: 'esnext' }) : code;
        project.write(join(folder, name.replace(/\.ts$/, '.js')), source);
      }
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

  it('drain an HTTP server with keep-alive clients, before what it uses', async () => {
    const [port, arrived, held] = [await freePort(), gate(), gate()];
    const database = p.worker({ handle: () => 'row' }, { name: 'database' });
    const app = express()
      .get('/quick', (request, response) => response.send('quick'))
      .get(
        '/slow',
        async (request, response) => (arrived.open(), await held, response.send(await p.call(database))),
      );
    const tree = await supervise([database, (await recipe('http-server')).httpServer(app, port)]);
    const agent = new HttpAgent({ keepAlive: true });
    afterTest(() => agent.destroy());
    const ask = (path) =>
      new Promise((resolve, reject) =>
        get({ host: '127.0.0.1', port, path, agent }, resolve).on('error', reject),
      );

    const slow = ask('/slow');
    await Promise.all([arrived, ask('/quick').then(text)]);
    const stopping = tree.stop();
    held.open();
    expect([await text(await slow), (await slow).headers.connection]).to.deep.equal(['row', 'close']);
    expect(await stopping).to.deep.equal({ reason: 'shutdown' });
  });

  it('keep WebSocket rooms apart, and close only the socket that sends bad JSON', async () => {
    const { connections, serve } = await recipe('chat');
    await supervise([connections]);
    const server = new WebSocketServer({ port: 0, host: '127.0.0.1' });
    afterTest(() => server.close());
    serve(server);
    await once(server, 'listening');
    const [ada, joe, eve] = ['/a', '/a', '/b'].map((path) => {
      const socket = Object.assign(new WebSocket(`ws://127.0.0.1:${server.address().port}${path}`), {
        heard: [],
      });
      return socket.on('message', (data) => socket.heard.push(String(data)));
    });
    await Promise.all([ada, joe, eve].map((socket) => once(socket, 'open')));

    ada.send('{"text":"hello"}');
    await eventually(() => joe.heard.length > 0);
    joe.send('{');
    await once(joe, 'close');
    eve.send('{"text":"alone"}');
    await eventually(() => eve.heard.length > 0 && ada.heard.length > 0);
    expect([ada.heard, joe.heard, eve.heard, p.members('room:/a').length]).to.deep.equal([
      ['hello'],
      ['hello'],
      ['alone'],
      1,
    ]);
  });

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

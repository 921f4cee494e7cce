import { once } from 'node:events';
import { get } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { command, connectTo, fork, Populator, whereis } from 'populator';
import { dynamic, statuses } from '../support/children.js';
import { eventually, failure, fakeClock } from '../support/waiting.js';
import { collector, freePort, launch, occupyPort, scratchFile } from './real.js';

const host = '127.0.0.1';
const ask = (options) =>
  new Promise((resolve, reject) =>
    get({ host, ...options }, (response) => resolve(text(response))).on('error', reject),
  );
const isRefused = (port) =>
  ask({ port, agent: false }).then(
    () => false,
    ({ code }) => code === 'ECONNREFUSED',
  );

/** It answers with its pid, and for /slow only once that has been open for a while. */
const SERVER = `const server = require('http').createServer(({ url }, response) => {
  console.log(url);
  if (url !== '/never') setTimeout(() => response.end(String(process.pid)), url === '/slow' ? 300 : 0);
});`;
const server = (port, more, options) =>
  command(process.execPath, ['-e', SERVER + more], { listen: { host, port }, stdio: 'ignore', ...options });
const LISTEN = 'server.listen(process.env.PORT);';

describe('listen', () => {
  it('is shared by commands and forks, which connectTo tells apart, and which answer before they stop', async () => {
    const [port, stdio] = [await freePort(), collector()];
    const start = `exports.start = (self) => { ${LISTEN} self.defer(() => process.exit()); };`;
    const options = { stdio, shutdown: 20_000 };
    const pids = await Promise.all([
      launch(server(port, LISTEN, options)),
      launch(fork(scratchFile('m.cjs', SERVER + start), { listen: { host, port }, ...options })),
    ]);
    for (const [index, pid] of pids.entries()) {
      const socket = await connectTo(pid);
      const answer = ask({ path: '/slow', createConnection: () => socket });
      await eventually(() => stdio.lines.length > index);
      expect([await pid.stop(), await answer]).to.eql([{ reason: 'shutdown' }, String(pid.osPid)]);
      await failure(connectTo(pid), 'NOT_ALIVE');
    }
    expect(await isRefused(port)).to.equal(true);
  });

  it('names the port of a server that takes no notice of PORT', async () => {
    const [port, fixed, stdio] = [await freePort(), await freePort(), collector()];
    const clock = fakeClock();
    const code = `server.listen(${fixed}, '${host}', () => console.log('up'));`;
    const start = failure(launch(server(port, code, { stdio, startTimeout: 1000 })), 'START_FAILED');
    await eventually(() => stdio.lines.length > 0);
    await clock.advance(1000);
    clock.restore();
    expect((await start).cause.message).to.include(`It listens on port ${fixed}, but not on ${port}`);
  });

  it('holds the port between two lives, and no longer than the child or its supervisor', async () => {
    const [port, supervisor] = [await freePort(), await dynamic()];
    const spec = server(port, LISTEN, { name: 'web', backoff: { min: 60_000 } });
    for (const end of [() => supervisor.terminateChild('web'), () => supervisor.stop()]) {
      await (await supervisor.startChild(spec)).kill();
      expect(statuses(supervisor)).to.eql(['web restarting']);
      const waiting = connect(port, host).on('error', () => {});
      await once(waiting, 'connect');
      waiting.destroy();
      await end();
      await eventually(() => isRefused(port));
    }
  });

  it('gives no request to a replacement that fails its health check', async () => {
    const [port, supervisor, stdio] = [await freePort(), await dynamic(), collector()];
    let old;
    const check = async () => {
      if (old === undefined) return true;
      const answers = await Promise.all(Array.from({ length: 20 }, () => ask({ port, agent: false })));
      stdio.lines.push(...new Set(answers));
      return false;
    };
    const pass = (version) =>
      Populator.run({
        supervisor,
        desiredChildren: () => [{ name: 'web', version }],
        childSpec: () =>
          server(port, LISTEN, { overlap: true, health: { check, failures: 1, timeout: 20_000 } }),
      });
    await pass(1);
    old = whereis('web');
    expect((await pass(2)).failed).to.have.length(1);
    expect([whereis('web'), stdio.lines]).to.eql([old, [String(old.osPid)]]);
  });

  it('lets a server that handles the signal end a request which never ends by itself', async () => {
    const [port, stdio] = [await freePort(), collector()];
    const more = `${LISTEN} process.on('SIGTERM', () => { console.log('TERM'); process.exit(); });`;
    const pid = await launch(server(port, more, { stdio, shutdown: 2000 }));
    const answer = ask({ port, path: '/never', agent: false }).catch(({ code }) => code);
    await eventually(() => stdio.lines.length > 0);
    await pid.stop();
    expect([stdio.lines, await answer]).to.eql([['/never', 'TERM'], 'ECONNRESET']);
  });

  const ways = {
    'first tries whether the port is free': `const test = net.createServer(() => {}).listen(process.env.PORT, () => test.close(() => { ${LISTEN} }));`,
    'takes descriptor 3 itself': 'server.listen({ fd: 3 });',
    'has a second server on another port': `http.createServer().listen(0, '${host}'); ${LISTEN}`,
    'uses node:cluster': `const cluster = require('cluster'); if (cluster.isPrimary) cluster.fork(); else { ${LISTEN} }`,
  };
  for (const [way, more] of Object.entries(ways)) {
    it(`works for a server that ${way}`, async () => {
      const port = await freePort();
      const file = scratchFile(
        'server.cjs',
        `const net = require('net'), http = require('http'); ${SERVER}${more}`,
      );
      await launch(command(process.execPath, [file], { listen: { host, port }, stdio: 'ignore' }));
      expect(await ask({ port, agent: false })).to.match(/^\d+$/);
    });
  }

  it('passes every variable on, and takes its own away from what the server starts', async () => {
    const [port, stdio] = [await freePort(), collector()];
    const more = `${LISTEN} server.on('request', () => console.log(process.env['a.b'], process.env.NODE_OPTIONS));`;
    await launch(server(port, more, { stdio, env: { 'a.b': 'c', NODE_OPTIONS: '--no-warnings' } }));
    await ask({ port, agent: false });
    expect(await eventually(() => stdio.lines[1])).to.equal('c --no-warnings');
  });

  it('fails the start if another program has the port', async () => {
    const { port } = await occupyPort();
    const { cause } = await failure(launch(server(port, LISTEN)), 'START_FAILED');
    expect(cause).to.include({ code: 'EADDRINUSE', port });
    await failure(connectTo(await launch(command('sleep', [60]))), 'INVALID_OPTION');
  });
});

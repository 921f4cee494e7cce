import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect } from 'chai';
import { afterTest, scratchFolder } from '../support/cleanup.js';
import { eventually } from '../support/waiting.js';

const root = join(import.meta.dirname, '../..');
const example = join(root, 'examples/listeners');

/** Runs the example on a file of its own, in a process group of its own, as a terminal would. */
function launch(command, args, list) {
  const file = join(scratchFolder(), 'my listeners.yaml');
  writeFileSync(file, list);
  const child = spawn(command, [...args, file], {
    cwd: root,
    detached: true,
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  let isOver = false;
  const closed = once(child, 'close').finally(() => (isOver = true));
  const signalGroup = (signal) => (isOver || process.kill(-child.pid, signal), closed);
  afterTest(() => signalGroup('SIGKILL'));

  let output = '';
  for (const stream of [child.stdout, child.stderr])
    stream.setEncoding('utf8').on('data', (text) => (output += text));
  const says = (pattern) =>
    eventually(() => output.match(pattern)).catch(() => expect.fail(`It never said ${pattern}:\n${output}`));
  return {
    says,
    portOf: async (name) => Number((await says(`${name} listens on 127.0.0.1:(\\d+)\n`))[1]),
    /** Forgets what it has said so far. */
    clear: () => void (output = ''),
    save(text) {
      output = '';
      writeFileSync(file, text);
    },
    pressCtrlC: () => signalGroup('SIGINT'),
  };
}

const launchDirectly = (list) => launch(process.execPath, [join(example, 'main.js')], list);

async function client(port) {
  const socket = connect(port, '127.0.0.1').setEncoding('utf8');
  afterTest(() => socket.destroy());
  await once(socket, 'connect');
  let heard = '';
  socket.on('data', (text) => (heard += text)).on('error', () => {});
  return Object.assign(socket, { hears: (text) => eventually(() => heard.includes(text)) });
}

async function expectRefused(port) {
  expect(await client(port).catch((error) => error.code)).to.equal('ECONNREFUSED');
}

async function occupyPort() {
  const server = createServer().listen(0, '127.0.0.1');
  afterTest(() => server.close());
  await once(server, 'listening');
  return { port: server.address().port, free: () => once(server.close(), 'close') };
}

describe('the listeners example', () => {
  it('under npm start, follows its file, outlives a crash and a typo, and stops on Ctrl-C', async () => {
    const shipped = readFileSync(join(example, 'listeners.yaml'), 'utf8').replace(/port: \d+/g, 'port: 0');
    // Without prestart, which must not install or build under the tests that run after this one.
    const app = launch('npm', ['start', '--ignore-scripts', '--'], shipped);
    await app.says(/listeners {2}running.*\n.*alpha {2}running.*\n.*beta {2}running[^]*Things to try/);
    const [alphaPort, betaPort] = [await app.portOf('alpha'), await app.portOf('beta')];
    const [, dashboard] = await app.says(/The dashboard is at (http:\/\/127\.0\.0\.1:\d+\/)\n/);
    expect(await (await fetch(`${dashboard}?snapshot={}`)).text()).to.include('"alpha"');
    const alpha = await client(alphaPort);
    await alpha.hears('Hello from alpha.\n');

    const withGamma = shipped.replace(/^# (gamma:| {2}port)/gm, '$1');
    app.save(withGamma);
    const gammaPort = await app.portOf('gamma');
    await (await client(gammaPort)).hears('This is gamma.\n');

    const next = await occupyPort();
    await next.free();
    app.save(withGamma.replace(/beta:[^]*/, `beta:\n  port: ${next.port}\n`));
    expect(await app.portOf('beta')).to.equal(next.port);
    await app.says('gamma has stopped');
    await expectRefused(gammaPort);
    await expectRefused(betaPort);

    app.clear();
    (await client(next.port)).write('crash\n');
    await app.says('a client asked for it');
    await app.says(/beta {2}running.*1 restart/);
    await (await client(next.port)).hears('This is beta.\n');

    app.save('alpha:\n  port: [0\n');
    await app.says(/my listeners\.yaml:2: invalid YAML.*Nothing was changed/);
    (await client(alphaPort)).resetAndDestroy();
    alpha.write('still there?\n');
    await alpha.hears('alpha: still there?\n');

    app.clear();
    await app.pressCtrlC();
    await app.says('alpha has stopped');
    await app.says('beta has stopped');
    await expectRefused(alphaPort);
  }).timeout(120_000);

  it('says that a port is busy, goes on, takes it once it is free, and exits with 0', async () => {
    const busy = await occupyPort();
    const app = launchDirectly(`alpha: { port: ${busy.port} }\nbeta: { port: 0 }\nportless:`);
    await app.says(`alpha.*port ${busy.port} is busy`);
    await app.says('portless.*needs a port number');
    await app.says(`nc 127.0.0.1 ${await app.portOf('beta')}`);
    await busy.free();
    await (await client(await app.portOf('alpha'))).hears('This is alpha.\n');
    expect(await app.pressCtrlC()).to.eql([0, null]);
  });

  it('lets two listeners swap ports', async () => {
    const app = launchDirectly('a: { port: 0 }\nb: { port: 0 }');
    const ports = [await app.portOf('a'), await app.portOf('b')];
    app.save(`a: { port: ${ports[1]} }\nb: { port: ${ports[0]} }`);
    expect([await app.portOf('b'), await app.portOf('a')]).to.eql(ports);
  });
});

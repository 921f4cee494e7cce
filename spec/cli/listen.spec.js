import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { eventually } from '../support/waiting.js';
import { ask, load } from './support/load.js';
import { FILE, freePorts, get, IDLE, Project, SERVER } from './support/project.js';
import { serve } from './support/serve.js';

const app = (name) => join(import.meta.dirname, 'support/apps', name);
const EXPRESS = [process.execPath, app('express.js')];

const restart = async (project) => (await project.call('restart', FILE)).code;

describe('workers with listen', () => {
  it('lose no request of an unchanged Express app in a restart, a renaming, or a restart onto broken code', async () => {
    const { port, web, project, instance } = await serve({ command: EXPRESS, count: 2 });
    const clients = load(port);
    expect(await restart(project)).to.equal(0);
    project.write({ shop: { ...web, count: 1, env: { RELEASE: 2 } } });
    await instance.sees('shop.1 started');
    await instance.sees(/web.\d stopped/, 4);
    const { 'shop.1': pid } = await project.pids();
    await eventually(() => clients.pids.has(pid));

    project.write('', 'broken');
    expect(await restart(project)).to.equal(1);
    expect(await project.pids()).to.deep.equal({ 'shop.1': pid });
    expect(await clients.stop()).to.deep.equal([]);
    expect(await ask(port, { localAddress: '127.0.0.1' })).to.deep.equal({ pid, client: '127.0.0.1' });
    expect(instance.count(/killed|crashed/)).to.equal(0);
  });

  it('lose none of a Fastify app under npm start, which closes itself', async () => {
    const manifest = JSON.stringify({ scripts: { start: '"$NODE" "$APP/fastify.js"' } });
    const { port, project, instance } = await serve({ command: 'npm start' }, (each) =>
      each.write(manifest, 'package.json'),
    );
    const clients = load(port);
    await eventually(() => clients.pids.size === 1);
    expect(await restart(project)).to.equal(0);
    await eventually(() => clients.pids.size === 2);
    expect(await clients.stop()).to.deep.equal([]);
    expect(instance.count(`at http://127.0.0.1:${port}`)).to.equal(2);
  });

  it('give another program descriptor 3, and judge each copy by itself', async () => {
    const health = { path: '/health', interval: 100, timeout: '20s', failures: 1 };
    const command = 'cd . && LC_ALL=C perl "$APP/activated.pl"';
    const { port, project, instance } = await serve({ command, count: 2, health });
    const before = await project.pids();
    const clients = load(port);
    // It fails later than --min-uptime, while the old copies answer on the port.
    project.write('', 'broken');
    expect(await restart(project)).to.equal(1);
    expect(await project.pids()).to.deep.equal(before);
    rmSync(project.path('broken'));

    project.write('', `sick-${before['web.2']}`);
    await instance.sees(/web.2 crashed.*gave 500/);
    await instance.sees('web.2 started', 2);
    expect(await project.pids()).to.include({ 'web.1': before['web.1'] });
    expect(await clients.stop()).to.deep.equal([]);
  });

  it('have health ask each Node copy by itself, and keep a connection waiting through a crash', async () => {
    const health = { path: '/health', interval: 100, timeout: '20s', failures: 1 };
    const { port, web, project, instance } = await serve({ command: EXPRESS, count: 2, health });
    const before = await project.pids();
    project.write('', `sick-${before['web.2']}`);
    await instance.sees(/web.2 crashed.*gave 500/);
    project.write({ web: { ...web, count: 1 } });
    await instance.sees('1 stopped,');
    await eventually(async () => (await project.status()).children.length === 1);
    expect(instance.count('web.1 crashed')).to.equal(0);

    project.write('', 'broken');
    process.kill(before['web.1'], 'SIGKILL');
    await instance.sees('web.1 failed to start');
    const waiting = ask(port);
    rmSync(project.path('broken'));
    expect((await waiting).pid).to.equal((await project.pids())['web.1']);
  });

  it('say what to write when the descriptor is dropped, or the program binds the port itself', async () => {
    const port = await freePorts(3);
    const bind = 'IO::Socket::INET->new(LocalAddr => "127.0.0.1:$ENV{PORT}", Listen => 1) or die "$!"';
    const once = (offset) => ({ listen: `127.0.0.1:${port + offset}`, restart: 'temporary' });
    const project = new Project({
      dropped: { command: '"$@" 3>&-', args: SERVER, ...once(0) },
      binding: { command: ['perl', '-MIO::Socket::INET', '-e', bind], env: { LC_ALL: 'C' }, ...once(1) },
      deaf: { command: IDLE, startTimeout: 300, ...once(2) },
    });
    const instance = await project.run();
    await instance.sees('closed descriptor 3. Run node without it');
    for (const name of ['dropped', 'binding', 'deaf'])
      await instance.sees(new RegExp(`${name}.1 failed to start.*must accept on descriptor 3`));
  });

  it('can be edited to another address, to port and back, and let go of the port when they are removed', async () => {
    const port = await freePorts(3);
    const web = (VERSION, address) => ({ web: { command: SERVER, count: 2, env: { VERSION }, ...address } });
    const project = new Project(web('a', { port }));
    const instance = await project.run();
    // In each edit, web.1 needs a port that web.2 has.
    const addresses = [{ listen: `127.0.0.1:${port + 1}` }, { port: port + 1 }];
    for (const [index, address] of addresses.entries()) {
      project.write(web(`v${index}`, address));
      await instance.sees('2 replaced', index + 1);
      expect(await get(port + 1)).to.match(new RegExp(`^web.\\d v${index}$`));
    }
    expect(instance.count('failed')).to.equal(0);

    project.write(web('c', { listen: `localhost:${port}`, count: 1 }));
    await instance.sees('1 replaced');
    project.write({});
    await eventually(() => ask(port).catch((error) => error.code === 'ECONNREFUSED'));
  });
});

// Runs the chat room of docs/keys.md, from the packed package.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect } from 'chai';
import { freePort } from '../isolation/real.js';
import { afterTest } from '../support/cleanup.js';
import { eventually, fakeClock } from '../support/waiting.js';
import { writeModules } from './examples.js';
import { connect, launch } from './launch.js';
import { UserProject } from './user-project.js';

describe('the chat room of the guide to keys', () => {
  const project = new UserProject(['ws']);
  const fileOf = (room) => join('history', `${encodeURIComponent(room)}.json`);
  const saved = (room) => JSON.parse(readFileSync(join(project.folder, fileOf(room)), 'utf8'));
  const hears = (socket, count) => eventually(() => socket.heard.length >= count && socket.heard);
  let p, rooms, chatServer;

  before('write it', async () => {
    writeModules(project, 'docs/keys.md', '.');
    p = createRequire(join(project.folder, 'package.json'))('populator');
    ({ rooms } = await import(join(project.folder, 'rooms.js')));
    ({ chatServer } = await import(join(project.folder, 'server.js')));
  });

  async function serve() {
    const port = await freePort();
    const tree = await p.Supervisor.start([rooms, chatServer(port)], { logger: false });
    afterTest(() => tree.stop());
    return port;
  }

  it('stays up while a socket is attached, saves when idle, and loads for the next message', async () => {
    const clock = fakeClock();
    const port = await serve();
    const [ada, joe, eve] = await Promise.all(['/a', '/a', '/b'].map((room) => connect(port, room)));
    ada.send('hello');
    eve.send('alone');
    expect([await hears(joe, 1), await hears(eve, 1)]).to.deep.equal([['hello'], ['alone']]);
    const first = p.whereis([rooms, '/a']);
    await clock.advance(100_000);
    expect(first.alive).to.equal(true);

    for (const socket of [ada, joe]) socket.close();
    const roomA = () =>
      p
        .whereis(rooms)
        .whichChildren()
        .find(({ id }) => id === '/a');
    await eventually(() => (clock.tick(1000), roomA()?.status !== 'running'));
    expect(await p.call([rooms, '/a'], { say: 'again' })).to.equal(2);
    expect([await first.exited, saved('/a')]).to.deep.equal([{ reason: 'shutdown' }, ['hello']]);
    expect(await hears(await connect(port, '/a'), 2)).to.deep.equal(['hello', 'again']);
    expect(eve.readyState).to.equal(eve.OPEN);
  });

  it('skips its save after a crash, and comes back with the last good one', async () => {
    project.write(fileOf('/crash'), '["good"]');
    const port = await serve();
    const ada = await connect(port, '/crash');
    ada.send('unsaved');
    await hears(ada, 2);
    expect(await p.call([rooms, '/crash'], { join: null }).catch(({ code }) => code)).to.equal('NOT_ALIVE');
    expect([await ada.closeCode, saved('/crash')]).to.deep.equal([1001, ['good']]);
    expect(await p.call([rooms, '/crash'], { say: 'back' })).to.equal(2);
  });

  it('turns away the sockets of a room that cannot load, and leaves its file alone', async () => {
    const file = project.write(fileOf('/broken'), '["half');
    const ada = await connect(await serve(), '/broken');
    expect([await ada.closeCode, readFileSync(file, 'utf8')]).to.deep.equal([1011, '["half']);
  });

  it('saves every room on Ctrl-C', async () => {
    const port = await freePort();
    const script = project.write(
      'app.js',
      `import { main } from 'populator';
      import { rooms } from './rooms.js';
      import { chatServer } from './server.js';
      await main([rooms, chatServer(${port})]);
      console.log('ready');`,
    );
    const app = launch(process.execPath, [script]);
    await app.prints('ready');
    const sockets = await Promise.all(['/c', '/d'].map((room) => connect(port, room)));
    for (const socket of sockets) for (const line of '123') socket.send(line);
    await Promise.all(sockets.map((socket) => hears(socket, 3)));

    app.kill('SIGINT');
    expect([await app.closed, app.out]).to.deep.equal([[0, null], 'ready\n']);
    expect([saved('/c'), saved('/d'), await sockets[0].closeCode]).to.deep.equal([
      [...'123'],
      [...'123'],
      1001,
    ]);
  });
});

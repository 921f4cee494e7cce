// The kinds of server, and the ways to start one, that `listen` has to bear.
import { once } from 'node:events';
import { chmodSync, mkdirSync, symlinkSync } from 'node:fs';
import { connect } from 'node:http2';
import { json } from 'node:stream/consumers';
import { expect } from 'chai';
import { importSource } from '../support/source.js';
import { eventually, watch } from '../support/waiting.js';
import { ask, load } from './support/load.js';
import { FILE } from './support/project.js';
import { APP, serve } from './support/serve.js';

const { adviceOn } = await importSource('isolation/listen/advice.ts');
const { keepingOption } = await importSource('isolation/listen/wrappers.ts');

const restart = async (project) => (await project.call('restart', FILE)).code;
const script = (start) => (project) => project.write(JSON.stringify({ scripts: { start } }), 'package.json');

describe('under listen', () => {
  it('a program that is started through a link finds its own files', async () => {
    const { port } = await serve({ command: 'tool' }, (project) => {
      project.write(`#!/usr/bin/env node\nrequire('./lib.cjs');`, 'node_modules/tool/bin.cjs');
      project.write(`require(process.env.APP + '/server.cjs');`, 'node_modules/tool/lib.cjs');
      chmodSync(project.path('node_modules/tool/bin.cjs'), 0o755);
      mkdirSync(project.path('node_modules/.bin'));
      symlinkSync('../tool/bin.cjs', project.path('node_modules/.bin/tool'));
      project.install();
    });
    expect(await ask(port)).to.have.property('pid');
  });

  const OPTION = '--max-old-space-size=512';
  const SPAWN = `child_process.spawn('node', [process.argv[1]], { env: { ...process.env, NODE_OPTIONS: '${OPTION}' } })`;
  for (const [way, command, prepare] of [
    ['in the command', `NODE_OPTIONS=${OPTION} node ${APP}`],
    ['by export', `export NODE_OPTIONS="${OPTION}"; "$NODE" ${APP} >> log 2>&1`],
    ['by env', ['env', `NODE_OPTIONS=${OPTION}`, 'sh', '-c', `node ${APP}`]],
    ['in an npm script', 'npm start', script(`NODE_OPTIONS='${OPTION}' node ${APP}`)],
    ['by a Node wrapper', `node -e "${SPAWN}" ${APP}`],
    ['for node --watch', `NODE_OPTIONS=${OPTION} node --watch ${APP}`],
    ['for node --watch in an npm script', 'npm start', script(`NODE_OPTIONS=${OPTION} node --watch ${APP}`)],
  ]) {
    it(`NODE_OPTIONS may be set ${way}`, async () => {
      const { port, instance } = await serve({ command }, prepare);
      await instance.sees('web.1 started');
      expect(await ask(port)).to.include({ options: OPTION });
    });
  }

  it('a script may be started by node --run', async function () {
    if (parseInt(process.versions.node) < 22) this.skip();
    const { port } = await serve({ command: [process.execPath, '--run', 'start'] }, script(`"$NODE" ${APP}`));
    expect(await ask(port)).to.have.property('pid');
  });

  it('only an assignment to NODE_OPTIONS is changed', () => {
    for (const words of [
      ['sh', '-c', `echo "a NODE_OPTIONS=b" 'NODE_OPTIONS=c' MY_NODE_OPTIONS=d`],
      ['python', '-c', 'NODE_OPTIONS=1'],
      ['node', 'app.js', 'NODE_OPTIONS=1'],
    ])
      expect(keepingOption(words, '-r x')).to.deep.equal(words);
    expect(keepingOption(['bash', '-ec', 'NODE_OPTIONS=a b'], "it's")[2]).to.equal(
      `NODE_OPTIONS='it'\\''s 'a b`,
    );
  });

  it('a script that replaces NODE_OPTIONS is told how to keep it', async () => {
    const { instance } = await serve({ command: 'sh start.sh', restart: 'temporary' }, (project) =>
      project.write(`export NODE_OPTIONS=${OPTION}\nexec node ${APP}`, 'start.sh'),
    );
    await instance.sees(/failed to start.*NODE_OPTIONS="\$NODE_OPTIONS/);
  });

  it('so is one whose server takes no notice of the error, and ends', async () => {
    const code = `net.createServer().on('error', () => {}).listen(process.env.PORT, '127.0.0.1')`;
    const { instance } = await serve({ command: 'sh start.sh', restart: 'temporary' }, (project) =>
      project.write(`export NODE_OPTIONS=${OPTION}\nexec node -e "${code}"`, 'start.sh'),
    );
    await instance.sees(/ended before it was ready.*NODE_OPTIONS="\$NODE_OPTIONS/);
  });

  it('a wrapper that drops the exit code does not hide the cause', async () => {
    const { instance, port } = await serve((METRICS) => ({
      command: `node ${APP} 2>&1 | cat`,
      count: 2,
      env: { METRICS },
    }));
    await instance.sees(new RegExp(`ended before it was ready.*port ${port + 1} in use`));
  });

  for (const style of ['cluster', 'cluster unscheduled exclusive']) {
    it(`an app in the style "${style}" loses no request, even on a worker that was forked again`, async () => {
      const { port, project, instance } = await serve({ command: `node ${APP} ${style}` });
      const pids = new Set();
      await eventually(async () => pids.add((await ask(port)).pid).size === 2);
      const [killed] = pids;
      process.kill(killed, 'SIGKILL');
      await eventually(
        async () =>
          pids.add((await ask(port, { timeout: 500 }).catch(() => ({ pid: killed }))).pid).size === 3,
      );

      const held = Promise.all([1, 2, 3, 4].map(() => ask(port, { path: '/held' })));
      await instance.sees('holding', 4);
      const clients = load(port);
      const restarting = restart(project);
      await eventually(() => [...clients.pids].some((pid) => !pids.has(pid)));
      project.write('', 'release');
      for (const { pid } of await held) expect(pids).to.include(pid);
      expect([await restarting, await clients.stop(), instance.count('stray')]).to.deep.equal([0, [], 0]);
    });
  }

  it('an HTTP/2 server sends GOAWAY, and ends the streams that it has', async () => {
    const { port, project, instance } = await serve({ command: `node ${APP} h2c` });
    const [busy, idle] = [1, 2].map(() => connect(`http://127.0.0.1:${port}`));
    const { pid } = await json(idle.request({ ':path': '/' }));
    const held = json(busy.request({ ':path': '/held' }));
    await instance.sees('holding');
    const restarting = restart(project);
    const goaways = await Promise.all([busy, idle].map((session) => once(session, 'goaway')));
    project.write('', 'release');
    expect([goaways.map(([code]) => code), (await held).pid]).to.deep.equal([[0, 0], pid]);
    expect(await restarting).to.equal(0);
  });

  it('restart returns only once the old copy has answered its requests and gone', async () => {
    const { port, project, instance } = await serve({ command: `node ${APP}` });
    const held = ask(port, { path: '/held' });
    await instance.sees('holding');
    const restarting = project.start('restart', FILE);
    const end = watch(restarting.ended);
    await restarting.sees('Waiting for the old web.1 to end');
    expect(end.state).to.equal('pending');
    project.write('', 'release');
    const { pid } = await held;
    expect((await restarting.ended).code).to.equal(0);
    expect(() => process.kill(pid, 0)).to.throw('ESRCH');
  });

  for (const style of ['plain', 'cluster']) {
    it(`a ${style} app with a second port is restarted, and the new copy takes that port over`, async () => {
      const { port, project, instance } = await serve((METRICS) => ({
        command: `node ${APP} ${style}`,
        env: { METRICS },
      }));
      for (let round = 0; round < 2; round++) {
        const { pid } = await eventually(() => ask(port + 1).catch(() => {}));
        expect(await restart(project)).to.equal(0);
        expect((await eventually(() => ask(port + 1).catch(() => {}))).pid).to.not.equal(pid);
      }
      expect(instance.count('failed')).to.equal(0);
    });
  }

  it('a clash on a socket file or a UDP port is not blamed on PORT', () => {
    for (const [output, what] of [
      ['Error: listen EADDRINUSE: address already in use admin.sock', 'a socket file'],
      ['Error: bind EADDRINUSE 127.0.0.1:8125', 'port 8125'],
    ])
      expect(adviceOn(output, 8000)).to.include(`It found ${what} in use`).and.not.include('PORT');
  });

  it('copies that want the same second port are told so', async () => {
    const { port, instance } = await serve((METRICS) => ({
      command: `node ${APP}`,
      count: 2,
      env: { METRICS },
    }));
    await instance.sees(new RegExp(`failed to start.*port ${port + 1} in use.*each copy needs its own`));
    expect(instance.count(/populator \|.*PORT/)).to.equal(0);
  });
});

// `health` and `ready` for what does not speak plain HTTP.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { expect } from 'chai';
import { isRunning } from '../isolation/real.js';
import { eventually } from '../support/waiting.js';
import { ask } from './support/load.js';
import { FILE, IDLE, Project } from './support/project.js';
import { APP, serve } from './support/serve.js';

const QUICK = { interval: 20, timeout: '20s', failures: 1 };

function certify(project) {
  const key = '-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem';
  const args = `req -x509 ${key} -subj /CN=shop.test -out cert.pem`.split(' ');
  execFileSync('openssl', args, { cwd: project.folder, stdio: 'ignore' });
}

describe('health', () => {
  for (const style of ['https', 'h2']) {
    it(`asks an ${style} server with https: true`, async () => {
      const health = { ...QUICK, https: true, path: '/noted' };
      const { project, instance } = await serve({ command: `node ${APP} ${style}`, health }, certify);
      await instance.sees('| noted', 2);
      expect([(await project.call('restart', FILE)).code, instance.count('crashed')]).to.deep.equal([0, 0]);
    });
  }

  for (const [style, https, hint] of [
    ['https', false, 'It speaks HTTPS. Set health.https to true.'],
    ['plain', true, 'It does not speak HTTPS.'],
    ['h2c', false, 'use health.command'],
  ]) {
    it(`names the cause for ${style} with https: ${https}`, async () => {
      const { instance } = await serve(
        { command: `node ${APP} ${style}`, health: { ...QUICK, https } },
        certify,
      );
      await instance.sees(hint);
    });
  }

  it('runs a command with the variables of the copy, and says why that failed', async () => {
    const command = 'echo >> asked; if [ -e $POPULATOR_NAME ]; then echo "no $WORD" >&2; exit 2; fi';
    const health = { ...QUICK, command };
    const project = new Project({
      w: { command: IDLE, count: 2, env: { WORD: 'hunter2' }, restart: 'temporary', health },
    });
    const instance = await project.run();
    await eventually(() => project.read('asked').length > 3);
    project.write('', 'w.2');
    await instance.sees(/w.2 crashed.*Its command exited with code 2/);
    const [well, sick] = (await project.status()).children;
    expect([well.status, sick.lastExit.error.split('\n')[1]]).to.deep.equal(['running', 'no ***']);
  });

  it('leaves nothing of a command that hangs', async () => {
    const health = { ...QUICK, timeout: '1s', command: 'sleep 600 & echo $! >> pids; wait' };
    const project = new Project({ w: { command: IDLE, restart: 'temporary', health } });
    await (await project.run()).sees(/w.1 crashed.*took/);
    await eventually(() => !project.read('pids').some(isRunning));
  });

  it('neither judges a copy that is stopping, nor leaves its command behind', async () => {
    const command = `trap 'touch stopping; sleep 0.3; exit' TERM; echo up; sleep 600 & wait`;
    const hanging =
      'echo $$ >> pids; until [ -e stopping ]; do sleep 0.02; done; [ $POPULATOR_INDEX = 2 ] && exec sleep 600';
    const project = new Project({ w: { command, count: 2, health: { ...QUICK, command: hanging } } });
    const instance = await project.run();
    await instance.sees('| up', 2);
    await eventually(() => project.read('pids').length === 2);
    expect([(await instance.signal('SIGTERM')).code, instance.count(/w.\d stopped/)]).to.deep.equal([0, 2]);
    await eventually(() => !project.read('pids').some(isRunning));
  });

  it('gives a command a PORT that leads to its own copy, under listen', async () => {
    const code = `fetch('http://127.0.0.1:' + process.env.PORT).then((each) => each.json()).then(({ pid }) => fs.appendFileSync(process.env.POPULATOR_NAME, pid + '\\n'))`;
    const health = { ...QUICK, command: ['node', '-e', code] };
    const { project } = await serve({ command: `node ${APP}`, count: 2, health });
    for (const [name, pid] of Object.entries(await project.pids())) {
      await eventually(() => project.read(name).length >= 3);
      expect([...new Set(project.read(name))]).to.deep.equal([String(pid)]);
    }
  });
});

describe('ready', () => {
  it('waits for a command to succeed, and says why it did not', async () => {
    const project = new Project({
      db: { command: IDLE, restart: 'transient', ready: { command: 'echo >> asked; test -e up' } },
      web: { command: IDLE, dependsOn: 'db' },
      lost: {
        command: IDLE,
        restart: 'temporary',
        startTimeout: '2s',
        ready: { command: ['no-such-probe'] },
      },
    });
    const instance = project.start('run', FILE);
    await eventually(() => project.read('asked').length > 1);
    expect(instance.count('started (')).to.equal(0);
    project.write('', 'up');
    await instance.sees('web.1 started');
    await instance.sees(/lost.1 failed to start.*"no-such-probe" was not found/);
  });

  const SENDER = `process.send('other'); console.log('up'); let isSent;
    setInterval(() => (isSent ||= require('fs').existsSync('warm') && process.send('ready')), 10);`;
  for (const command of ['node app.cjs', 'NODE_OPTIONS=--no-warnings npm start', 'node --watch app.cjs']) {
    it(`waits for process.send from: ${command}`, async () => {
      const project = new Project({ app: { command, ready: { message: 'ready' } } });
      project.env.npm_config_update_notifier = 'false';
      project.write(SENDER, 'app.cjs');
      project.write('{ "scripts": { "start": "node app.cjs" } }', 'package.json');
      const instance = project.start('run', FILE);
      await instance.sees('| up');
      expect((await project.status()).children[0].status).to.equal('starting');
      project.write('', 'warm');
      await instance.sees('app.1 started');
      await instance.signal('SIGTERM');
      expect(readdirSync(project.env.TMPDIR).join()).to.not.include('ready');
    });
  }

  it('keeps requests from a server under listen until its message, also in a restart', async () => {
    const command = `node -r ./sender.cjs ${APP}`;
    const sender = SENDER.replace("'warm'", "'warm' + process.pid").replace("'up'", "'up', process.pid");
    const { port, web, project, instance } = await serve({ command }, (each) => each.write({ idle: IDLE }));
    project.write(sender, 'sender.cjs');
    project.write({ web: { ...web, count: 2, ready: { message: 'ready' } } });
    const pids = () => [...instance.stdout.matchAll(/\| up (\d+)/g)].map(([, pid]) => Number(pid));
    const answers = async () => [
      ...new Set((await Promise.all(Array.from({ length: 20 }, () => ask(port)))).map(({ pid }) => pid)),
    ];
    await instance.sees('| up', 2);
    const [warm] = pids();
    project.write('', `warm${warm}`);
    expect(await answers()).to.deep.equal([warm]);

    const [, name] = new RegExp(`(web.\\d) +\\| up ${warm}`).exec(instance.stdout);
    const restart = project.call('restart', FILE, name);
    await instance.sees('| up', 3);
    expect(await answers()).to.deep.equal([warm]);
    project.write('', `warm${pids()[2]}`);
    expect((await restart).code).to.equal(0);
    expect(await answers()).to.deep.equal([pids()[2]]);
  });

  it('is named to a program that calls process.send without it', async () => {
    const project = new Project({
      app: { command: ['node', '-e', 'process.send("ready")'], restart: 'temporary' },
    });
    await (await project.run()).sees(/app.1 crashed.*ready: \{ message: 'ready' \}/);
  });
});

import { existsSync } from 'node:fs';
import { expect } from 'chai';
import { eventually } from '../support/waiting.js';
import { FILE, freePorts, get, IDLE, Project, SERVER } from './support/project.js';

const fast = { min: 1, max: 5 };

describe('the workers of populator run', () => {
  it('get their name, index, port and arguments, with paths relative to the file', async () => {
    const project = new Project({
      a: { thread: './lib/show.mjs', args: ['x', { n: 1 }], port: 9, count: 2 },
      b: { fork: 'lib/show.mjs', cwd: 'lib' },
      c: { command: 'pwd; exec sleep 600' },
    });
    project.write(
      `export function start(self, ...args) {
        const { POPULATOR_NAME, POPULATOR_INDEX, PORT } = process.env;
        console.log(POPULATOR_NAME, POPULATOR_INDEX, PORT, JSON.stringify(args), process.cwd());
      }`,
      'lib/show.mjs',
    );
    const { folder } = project;
    project.env.PORT = undefined;
    project.folder = project.env.TMPDIR;
    const instance = project.start('run', `${folder}/${FILE}`);
    await instance.sees(`a.2 2 10 ["x",{"n":1}] ${folder}`);
    await instance.sees(`b.1 1 undefined [] ${folder}/lib`);
    await instance.sees(`c.1       | ${folder}`);
  });

  it('never have a name, a value of env or an argument run as shell code', async () => {
    const code = `$(touch ran) \`touch ran\`; touch ran '"`;
    const command = 'printf "<%s>\\n" "$POPULATOR_NAME" "$VALUE"';
    const settings = { args: [code], env: { VALUE: code }, restart: 'temporary' };
    const project = new Project({
      [code]: { command, ...settings },
      list: { command: ['echo', '$VALUE'], ...settings },
    });
    const instance = await project.run();
    await instance.sees(`<${code}.1>`);
    await instance.sees(`<${code}>`, 2);
    await instance.sees(`| $VALUE ${code}`);
    expect(existsSync(project.path('ran'))).to.equal(false);
  });

  it('get their args where the shell code asks for them, and else at its end', async () => {
    const commands = {
      loop: 'for each in "$@"; do echo "<$each>"; done',
      last: `# it's a comment\ncd . && printf '<%s>\\n' $(true) 2>&1`,
      quoted: `sh -c 'echo "<$1>" # here' sh`,
    };
    const workers = Object.entries(commands).map(([name, command]) => ({
      name,
      command,
      args: ['a b'],
      restart: 'temporary',
    }));
    const instance = await new Project(workers).run();
    await instance.sees('finished', 3);
    expect(instance.count(/\| <a b>$/)).to.equal(3);
  });

  it('back off in a crash loop, and take no other down however they are set', async () => {
    const project = new Project({
      steady: { command: IDLE },
      plain: { command: 'exit 7' },
      eager: { command: 'sleep 0.05; exit 1', backoff: false },
      limited: { command: 'echo >> tries; exit 1', backoff: { ...fast, maxAttempts: 2 } },
    });
    const instance = await project.run();
    await instance.sees('eager.1 crashed', 10);
    await instance.sees('limited.1 stays stopped');
    const nodeOf = async (name) => (await project.status()).children.find(({ id }) => id === name);
    const plain = await eventually(async () => {
      const node = await nodeOf('plain.1');
      return node.restartIn > 300 && node;
    });
    expect(plain).to.include({ status: 'restarting' });
    expect(plain.lastExit.error).to.include('code 7');

    project.write({
      steady: { command: IDLE, count: 2 },
      limited: { command: 'echo >> tries; exit 1', backoff: { ...fast, maxAttempts: 2 } },
    });
    await instance.sees('1 started, 2 stopped');
    expect(await nodeOf('limited.1')).to.include({ status: 'stopped', restarts: 2 });
    expect(project.read('tries')).to.have.length(3);
    expect(instance.count(/steady.1 (started|stopped)/)).to.equal(1);
  });

  it('are shown and tried again when their first start fails', async () => {
    const project = new Project({ late: { thread: 'late.mjs' }, steady: { command: IDLE } });
    const instance = await project.run();
    await instance.sees('late.1 failed to start', 2);
    // A thread that has failed to start takes a moment to end.
    const [late, steady] = await eventually(async () => {
      const { children } = await project.status();
      return children[0].status !== 'stopping' && children;
    });
    expect(late.status).to.be.oneOf(['restarting', 'starting']);
    expect(late.restarts).to.be.at.least(1);
    expect(late.lastExit.error).to.include('late.mjs');
    expect(steady.status).to.equal('running');

    project.write('export function start() {}', 'late.mjs');
    await instance.sees('late.1 started');
  });

  it('are not run again once finished, until they are edited or restarted', async () => {
    const job = (text) => ({ command: `echo ${text} >> runs`, restart: 'transient' });
    const project = new Project({ job: job('one') });
    const instance = await project.run();
    await instance.sees('job.1 finished');
    project.write({ job: job('one'), web: { command: IDLE } });
    await instance.sees(/\| \d started/, 2);
    expect((await project.status()).children[0]).to.include({ id: 'job.1', status: 'stopped' });
    expect(project.read('runs')).to.deep.equal(['one']);

    expect((await project.call('restart', FILE, 'job')).code).to.equal(0);
    await instance.sees('job.1 finished', 2);
    project.write({ job: job('two') });
    await instance.sees('job.1 finished', 3);
    expect(project.read('runs')).to.deep.equal(['one', 'one', 'two']);
  });

  it('stay stopped when a transient module shuts itself down, but come back when removed and added', async () => {
    const [quits, stays] = ['quit', 'stay'].map((name) => ({
      thread: 'm.mjs',
      export: name,
      restart: 'transient',
    }));
    const project = new Project({ quits, stays });
    project.write(
      'export const quit = (self) => self.exit("shutdown"), stay = (self) => self.stopping;',
      'm.mjs',
    );
    const instance = await project.run();
    await instance.sees('quits.1 stopped');
    project.write({ quits });
    await instance.sees('1 stopped,');
    project.write({ quits, stays });
    await instance.sees('stays.1 started', 2);
    expect((await project.status()).children.map(({ status }) => status)).to.deep.equal([
      'stopped',
      'running',
    ]);
    expect(instance.count('quits.1 started')).to.equal(1);
  });

  it('are restarted when their health check fails', async () => {
    const port = await freePorts(2);
    const health = { interval: 20, timeout: '1m', failures: 2 };
    const project = new Project({
      sick: { command: SERVER, port, health: { ...health, path: '/sick' } },
      well: { command: SERVER, port: port + 1, health },
    });
    const instance = await project.run();
    await instance.sees(/sick.1 crashed.*GET \/sick gave 500/, 2);
    expect(instance.count('well.1 crashed')).to.equal(0);
  });

  it('stop from the end of the file to its top on SIGTERM, and the exit code is 0', async () => {
    // The idle process itself says that it is up. Forked after that word, it could miss the signal.
    const worker = (delay) => ({
      command: `trap 'sleep ${delay}; echo $POPULATOR_NAME >> stops; exit 1' TERM; sh -c 'echo up; exec sleep 600' & wait`,
      ready: { output: 'up' },
      shutdown: '1m',
    });
    const project = new Project({ db: worker(0), cache: worker(0.1), web: worker(0.2) });
    const instance = await project.run();
    expect(await instance.signal('SIGTERM')).to.include({ code: 0, stderr: '' });
    expect(project.read('stops')).to.deep.equal(['web.1', 'cache.1', 'db.1']);
  });

  it('stop on SIGTERM in the middle of a roll', async () => {
    const project = new Project({ web: { command: IDLE, count: 2 } });
    const instance = await project.run('--min-uptime', '1h');
    project.write({ web: { command: ['sleep', '601'], count: 2 } });
    await instance.sees('web.1 started', 2);
    expect(await instance.signal('SIGTERM')).to.include({ code: 0, stderr: '' });
    expect(instance.count('started (')).to.equal(3);
  });

  it('are counted by --metrics, which listens on loopback', async () => {
    const project = new Project({ web: { command: IDLE, count: 2 }, bad: { command: 'exit 1' } });
    const instance = await project.run('--metrics', '0');
    const port = /Metrics are at http:\/\/127\.0\.0\.1:(\d+)\/metrics/.exec(instance.stdout)[1];
    await instance.sees('bad.1 crashed', 2);
    project.write('workers: 5');
    await instance.sees('Nothing was changed');
    const text = await get(port, '/metrics');
    expect(text).to.match(/^populator_children\{supervisor="workers",status="running"\} [23]$/m);
    for (const name of [
      'crashes_total',
      'restarts_total',
      'failed_passes_total',
      'pass_duration_seconds_count',
    ]) {
      expect(text).to.match(new RegExp(`^populator_${name}\\S* [1-9]`, 'm'));
    }
    expect(await get(port, '/health')).to.equal('ok\n');

    const rival = new Project({ web: { command: 'echo >> ran' } });
    const { code, stderr } = await rival.call('run', FILE, '--metrics', `127.0.0.1:${port}`);
    expect(code).to.equal(1);
    expect(stderr).to.match(/--metrics cannot be served.*EADDRINUSE/);
    expect(rival.read('ran')).to.deep.equal([]);
  });
});

import { chmodSync, mkdirSync, readdirSync, renameSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { clientOf } from '../observe/dashboard/support.js';
import { importSource } from '../support/source.js';
import { eventually } from '../support/waiting.js';
import { FILE, freePorts, IDLE, Project } from './support/project.js';

const { protocolOf } = await importSource('cli/control/protocol.ts');

const one = { web: { command: IDLE } };
const socketFolder = (project) => join(project.env.TMPDIR, `populator-${process.geteuid()}`);

describe('populator status', () => {
  it('draws the tree with state, OS pid, uptime, restarts and last error', async () => {
    const flaky = { command: 'test -e once && exec sleep 600; touch once; exit 9' };
    const project = new Project({ ...one, flaky });
    const instance = await project.run();
    await instance.sees('flaky.1 started', 2);
    const pids = await project.pids();
    const { code, stdout } = await project.call('status', FILE);
    expect(code).to.equal(0);
    const tree = stdout.slice(0, stdout.indexOf('\nCOPY'));
    expect(tree.replace(/up \d+m?s/g, 'up T').split('\n')).to.deep.equal([
      `${project.path()}  running, pid ${instance.process.pid}, up T`,
      `├─ web.1  running, pid ${pids['web.1']}, up T`,
      `└─ flaky.1  running, pid ${pids['flaky.1']}, up T, 1 restart, last exit crashed: The process exited with code 9.`,
      '',
    ]);
  });

  it('shows the last lines of stderr of a dead command, masked, as the dashboard does', async () => {
    const command = `seq 5000 >&2; printf '\\033[31mno route for %s\\n\\n' "$WORD" >&2; echo out; exit 3`;
    const project = new Project({
      web: { command, count: 2, restart: 'temporary', env: { WORD: 'hunter2' } },
    });
    const port = await freePorts(1);
    const instance = await project.run('--dashboard', String(port));
    await instance.sees('crashed', 2);
    const { stdout } = await project.call('status', FILE);
    expect(stdout).to.match(
      /exited with code 3.\n\nAt the last exit of web.1, web.2:\n( {2}\d+\n){14} {2}no route for \*\*\*\n$/,
    );
    expect((await project.status()).children[0].lastExit.error).to.match(
      /code 3.\n[^]*5000\nno route for \*\*\*$/,
    );
    expect(instance.count('no route')).to.equal(2);

    const { snapshot } = clientOf(port);
    const { key } = await eventually(async () => (await snapshot()).populators.items[0].problems.items[0]);
    expect(JSON.stringify(await snapshot({ selected: key })))
      .to.include('5000\\nno route for ***')
      .and.not.match(/hunter2|\\n +at /);
  });

  it('exits with 3 when the file is not running, as the other commands do', async () => {
    const project = new Project(one);
    for (const command of ['status', 'plan', 'restart', 'stop']) {
      expect(await project.call(command, FILE)).to.include({ code: 3, stderr: `${FILE} is not running.\n` });
    }
  });

  it('masks only what a worker wrote', async () => {
    const env = { ROLE: 'worker', KIND: 'process', NAME: 'web.1' };
    const project = new Project({ web: { command: 'exit 3', env } });
    const instance = await project.run();
    await instance.sees('web.1 crashed');
    project.write('workers:\n  web:\n    command: x\n    cuont: 1\n');
    await instance.sees('cuont');
    const { stdout } = await project.call('status', FILE);
    expect(stdout)
      .to.include('workers.yaml:4: workers.web.cuont')
      .and.include('The process exited')
      .and.not.include('***');
  });

  it('never prints a value of env, even one that an error quotes, and nor do plan and restart', async () => {
    const file = (TOKEN) => ({ leaky: { thread: 'leaky.mjs', env: { TOKEN } } });
    const project = new Project(file('hunter2'));
    project.write('export function start() { throw new Error(`bad ${process.env.TOKEN}`); }', 'leaky.mjs');
    project.write(file('hunter3'), 'next.yaml');
    await project.run();
    for (const [sign, ...args] of [
      ['bad ***', 'status', FILE],
      ['bad ***', 'status', FILE, '--json'],
      ['bad ***', 'restart', FILE],
      ['env.TOKEN', 'plan', FILE, 'next.yaml'],
    ]) {
      const { stdout, stderr } = await project.call(...args);
      expect(stdout + stderr)
        .to.include(sign)
        .and.not.include('hunter');
    }
  });
});

describe('populator plan', () => {
  it('shows what another file would change, and changes nothing', async () => {
    const kept = { command: IDLE, backoff: { min: 1, max: 'infinity' } };
    const project = new Project({ kept, web: { command: IDLE }, old: { command: IDLE } });
    await project.run();
    const before = await project.pids();
    project.write(
      { kept: { ...kept, count: 2 }, web: { command: 'other', env: { A: 1 } } },
      'drafts/next.yaml',
    );

    expect((await project.call('plan', FILE)).stdout).to.equal('No changes.\n');
    expect((await project.call('plan', FILE, 'drafts/next.yaml')).stdout.split('\n')).to.deep.equal([
      '+ kept.2',
      '~ web.1  command, env.A',
      '- old.1',
      '1 to start, 1 to replace, 1 to stop, 1 unchanged.',
      '',
    ]);
    project.write('workers: { a: { comand: x } }', 'bad.yaml');
    const bad = await project.call('plan', FILE, 'bad.yaml');
    expect(bad.code).to.equal(1);
    expect(bad.stderr).to.include('bad.yaml:1:');
    expect(await project.pids()).to.deep.equal(before);
  });
});

describe('populator restart', () => {
  it('replaces all workers, one worker or one copy, one at a time', async () => {
    const project = new Project({ web: { command: IDLE, count: 2 }, api: { command: IDLE } });
    await project.run();
    const restarted = async (...name) => {
      const before = await project.pids();
      const { code, stdout } = await project.call('restart', FILE, ...name);
      expect(code).to.equal(0);
      const after = await project.pids();
      const names = Object.keys(before).filter((each) => before[each] !== after[each]);
      expect(stdout.match(/^\S+ (stopped|started)/gm)).to.deep.equal(
        names.flatMap((each) => [`${each} stopped`, `${each} started`]),
      );
      return names;
    };
    expect(await restarted('web')).to.deep.equal(['web.1', 'web.2']);
    expect(await restarted('web.2')).to.deep.equal(['web.2']);
    expect(await restarted('api', 'web.1')).to.deep.equal(['web.1', 'api.1']);
    expect(await restarted()).to.deep.equal(['web.1', 'web.2', 'api.1']);

    const unknown = await project.call('restart', FILE, 'wbe');
    expect(unknown.code).to.equal(1);
    expect(unknown.stderr).to.include('Did you mean `web`?');
  });

  it('asks in the first protocol all that an instance of that protocol can do', () => {
    expect([
      protocolOf('stop', {}),
      protocolOf('restart', { name: 'web' }),
      protocolOf('restart', { name: ['web', 'api'] }),
      protocolOf('logs', {}),
    ]).to.deep.equal([1, 1, 2, 2]);
  });

  it('says why a name has no copies, and then restarts none', async () => {
    const project = new Project({ ...one, off: { command: IDLE, count: 0 } });
    await project.run();
    expect(await project.call('restart', FILE, 'web', 'off', 'web.2')).to.deep.equal({
      code: 1,
      stdout: '',
      stderr:
        'off has count: 0, so there is no copy to restart.\nweb has count: 1, so there is no web.2 to restart.\nNothing was restarted.\n',
    });
  });

  it('fails when a copy that was stopped, or in a crash loop, dies at once, but not when it finishes', async () => {
    const project = new Project({
      spent: { command: 'exit 3', backoff: { maxAttempts: 0 } },
      looping: { command: 'exit 3', backoff: { min: '1h' } },
      job: { command: 'true', restart: 'temporary' },
    });
    const instance = await project.run('--min-uptime', '1m');
    await instance.sees(/crashed|finished/, 3);
    for (const name of ['spent', 'looping']) {
      const { code, stderr } = await project.call('restart', FILE, name);
      expect(code, name).to.equal(1);
      expect(stderr).to.include(`${name}.1 did not last: The process exited with code 3.`);
    }
    expect((await project.call('restart', FILE, 'job')).code).to.equal(0);
  });

  it('halts at the first copy that will not start, fails, and does not go on later', async () => {
    const web = { command: 'cat flag && exec sleep 600', count: 3, ready: { output: '^up' } };
    const project = new Project({ web });
    project.write('up\n', 'flag');
    const instance = await project.run();
    const before = await project.pids();
    rmSync(project.path('flag'));
    const { code, stderr } = await project.call('restart', FILE);
    expect(code).to.equal(1);
    expect(stderr).to.include('3 of 3 workers did not restart');

    project.write('up\n', 'flag');
    project.write({ web: { ...web, count: 4 } });
    await instance.sees('| 1 started, 3 unchanged');
    expect(await project.pids()).to.include({ 'web.2': before['web.2'], 'web.3': before['web.3'] });
  });
});

describe('the control socket', () => {
  it('takes a stop, which returns once the workers have stopped, and then leaves nothing', async () => {
    const command = `trap 'sleep 0.3; echo >> stops; exit' TERM; sh -c 'echo up; exec sleep 600' & wait`;
    const project = new Project({ web: { command, ready: { output: 'up' }, shutdown: '1m' } });
    const instance = await project.run();
    rmSync(project.path());
    expect((await project.call('stop', FILE)).code).to.equal(0);
    expect(project.read('stops')).to.have.length(1);
    expect(readdirSync(socketFolder(project))).to.deep.equal([]);
    expect((await instance.ended).code).to.equal(0);
  });

  it('can be opened by its user alone', async () => {
    const project = new Project(one);
    await project.run();
    const folder = socketFolder(project);
    const paths = [folder, ...readdirSync(folder).map((name) => join(folder, name))];
    expect(paths.map((path) => statSync(path).mode & 0o777)).to.deep.equal([0o700, 0o600, 0o600]);
  });

  it('is not put in a folder that others can open, or behind a link', async () => {
    const project = new Project(one);
    const folder = socketFolder(project);
    mkdirSync(folder);
    chmodSync(folder, 0o777);
    expect((await project.call('run', FILE)).stderr).to.include('not a folder that only this user can open');
    chmodSync(folder, 0o700);
    renameSync(folder, `${folder}-real`);
    symlinkSync(`${folder}-real`, folder);
    expect((await project.call('status', FILE)).stderr).to.include(
      'not a folder that only this user can open',
    );
  });

  it('works under a long path and a long TMPDIR', async () => {
    const project = new Project();
    project.folder = join(project.folder, 'f'.repeat(200));
    project.write(one);
    project.env.TMPDIR = project.folder;
    await project.run();
    expect((await project.status()).children).to.have.length(1);
  });

  it('refuses a second run by any spelling of the path, and lets another file run', async () => {
    const project = new Project(one);
    const instance = await project.run();
    symlinkSync('.', project.path('here'));
    symlinkSync(FILE, project.path('alias.yaml'));
    for (const spelling of [project.path(), `../my app/./${FILE}`, `here/${FILE}`, 'alias.yaml']) {
      const { code, stderr } = await project.call('run', spelling);
      expect(code).to.equal(1);
      expect(stderr).to.include(`already running, as process ${instance.process.pid}`);
    }
    project.write({ api: { command: IDLE } }, 'other.yaml');
    await project.start('run', 'other.yaml').sees('1 started');
    expect((await project.status('other.yaml')).children[0].id).to.equal('api.1');
    expect((await project.status('alias.yaml')).children[0].id).to.equal('web.1');
  });

  it('lets just one of several runs that start together go on', async () => {
    const project = new Project(one);
    const runs = Array.from({ length: 4 }, () => project.start('run', FILE));
    const refused = () => runs.filter(({ stderr }) => stderr.includes('already running')).length;
    const running = () => runs.filter((run) => run.count('1 started') > 0).length;
    await eventually(() => refused() + running() === 4);
    expect(running()).to.equal(1);
  });

  it('is still found after a ConfigMap has swapped its links', async () => {
    const project = new Project();
    project.write(one, `..v1/${FILE}`);
    symlinkSync('..v1', project.path('..data'));
    symlinkSync(`..data/${FILE}`, project.path());
    const instance = await project.run();

    project.write({ web: { command: IDLE, count: 2 } }, `..v2/${FILE}`);
    symlinkSync('..v2', project.path('..next'));
    renameSync(project.path('..next'), project.path('..data'));
    rmSync(project.path('..v1'), { recursive: true });
    await instance.sees('1 started, 1 unchanged');
    expect((await project.status(`..v2/${FILE}`)).children).to.have.length(2);
    expect((await project.call('run', FILE)).stderr).to.include('already running');
  });

  it('is not in the way when its instance was killed', async () => {
    const project = new Project(one);
    await (await project.run()).signal('SIGKILL');
    expect(readdirSync(socketFolder(project))).to.have.length(2);
    const instance = await project.run();
    expect((await project.status()).osPid).to.equal(instance.process.pid);
    expect(readdirSync(socketFolder(project))).to.have.length(2);
  });
});

import {
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  truncateSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { eventually } from '../support/waiting.js';
import { BIN, FILE, freePorts, get, IDLE, Project, ROOT } from './support/project.js';

describe('a deploy by symlink', () => {
  /** Writes a release that has its own copy of the package, and points `current` at it. */
  function release(project, name, workers) {
    const folder = `releases/${name}`;
    const say = `console.log('${name}', process.env.POPULATOR_NAME, fs.readFileSync('version', 'utf8'))`;
    project.write(workers, `${folder}/config/${FILE}`);
    for (const place of ['', 'config/']) project.write(name, `${folder}/${place}version`);
    project.write(`import fs from 'node:fs'; export function start() { ${say} }`, `${folder}/module.mjs`);
    project.write(
      `require('http').createServer((_, response) => response.end('${name}')).listen(process.env.PORT)`,
      `${folder}/server.cjs`,
    );
    const copy = project.path(`${folder}/node_modules/populator`);
    const filter = (path) => !/\.map$|types$/.test(path);
    for (const part of ['dist', 'package.json'])
      cpSync(join(ROOT, part), join(copy, part), { recursive: true, filter });
    symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
    symlinkSync(folder, project.path('next'));
    renameSync(project.path('next'), project.path('current'));
  }

  /** Calls the command as a shell does that has entered `folder` and then done `first`. */
  const from = (project, folder, bin, words, first = ':') =>
    project.spawn(['sh', '-c', `cd "$0" && ${first} && exec "$@"`, folder, process.execPath, bin, ...words]);

  it('is followed by an instance that was started inside the link, also once the old release is deleted', async () => {
    const port = await freePorts(1);
    const workers = {
      threaded: { thread: '../module.mjs' },
      forked: { fork: '../module.mjs', cwd: '..' },
      web: { command: [process.execPath, 'server.cjs'], cwd: '..', listen: `127.0.0.1:${port}` },
    };
    const project = new Project();
    release(project, 'one', workers);
    const ownBin = '../node_modules/populator/dist/cli/bin.js';
    const instance = from(project, 'current/config', ownBin, ['run', FILE, '--min-uptime', '0']);
    await instance.sees(/started \(|threaded.1 started/, 3);

    release(project, 'two', workers);
    for (const folder of ['current/config', 'releases/one/config']) {
      const { stderr } = await from(project, folder, BIN, ['run', FILE]).ended;
      expect(stderr, folder).to.include('already running');
    }
    const deletion = `rm -r "${project.path('releases/one')}"`;
    const restart = await from(project, 'releases/one/config', BIN, ['restart', FILE], deletion).ended;
    expect(restart, restart.stderr).to.include({ code: 0, stderr: '' });
    await instance.sees('| two threaded.1 two');
    await instance.sees('| two forked.1 two');
    await instance.sees('web.1 stopped');
    expect(await get(port)).to.equal('two');

    release(project, 'three', { ...workers, added: { command: 'cat version; echo; exec sleep 600' } });
    await instance.sees(/added.1 +\| three/);
    expect((await from(project, 'current', BIN, ['stop', `config/${FILE}`]).ended).code).to.equal(0);
    expect(readdirSync(project.env.TMPDIR)).to.deep.equal([`populator-${process.geteuid()}`]);
  });

  it('does not trust a PWD that is left over from another folder', async () => {
    const [project, other] = [new Project({ web: { command: IDLE } }), new Project({})];
    await project.run();
    Object.assign(other.env, { TMPDIR: project.env.TMPDIR, PWD: project.folder });
    const { code, stderr } = await other.call('stop', FILE);
    expect(code).to.equal(3);
    expect(stderr).to.include(`These files are running:\n  ${project.path()}`);
  });
});

describe('an instance', () => {
  it('is reachable again, and refuses a second run, after its socket or the folder of that is deleted', async () => {
    const project = new Project({ web: { command: IDLE } });
    const instance = await project.run();
    const folder = join(project.env.TMPDIR, `populator-${process.geteuid()}`);
    const files = readdirSync(folder).map((name) => join(folder, name));
    for (const doomed of [files, [folder], files.slice(0, 1), files.slice(1)]) {
      for (const path of doomed) rmSync(path, { recursive: true, maxRetries: 5 });
      await eventually(async () => (await project.call('plan', FILE)).code === 0);
    }
    expect((await project.call('run', FILE)).stderr).to.include(`as process ${instance.process.pid}`);
  });

  it('keeps its workers while the log is full, counts the lost lines, and goes on when there is room', async () => {
    const command = 'seq 1000; until [ -e go ]; do sleep 0.05; done; echo again; exec sleep 600';
    const project = new Project({ w: { command } });
    const words = [process.execPath, BIN, 'run', FILE];
    const instance = project.spawn(['sh', '-c', 'ulimit -f 4; exec "$@" >> log', 'sh', ...words]);
    await eventually(() => instance.stderr.includes('The log cannot be written, but the workers run on'));
    const written = project.read('log').filter((line) => /^w.1 +\| \d+$/.test(line)).length;
    const { lostLines, problems, children } = await eventually(async () => {
      const status = await project.status();
      return status.lostLines >= 1000 - written && status;
    });
    expect(lostLines).to.be.at.most(1003 - written);
    expect(problems.join()).to.match(/has lost \d+ lines: EFBIG/);
    expect(children[0]).to.include({ status: 'running', restarts: 0 });

    truncateSync(project.path('log'));
    mkdirSync(project.path('go'));
    await eventually(() => project.read('log').at(-1)?.endsWith('| again'));
    expect(readFileSync(project.path('log'), 'utf8')).to.match(
      /^populator \| The log lost \d+ lines here: EFBIG/m,
    );
    expect((await project.status()).problems).to.deep.equal([]);
    expect((await instance.signal('SIGTERM')).code).to.equal(0);
  });
});

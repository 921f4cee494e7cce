import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { startPostgres } from '../postgres/support/database.js';
import { eventually } from '../support/waiting.js';
import { ask, load } from './support/load.js';
import { FILE, freePorts, IDLE, Project, ROOT } from './support/project.js';

const COUNT = 6;

describe('populator run --cluster', () => {
  let server;
  before(async () => (server = await startPostgres()));
  after(() => server.close());

  function host(DATABASE_URL, workers = { web: { command: IDLE } }) {
    const project = new Project(workers);
    Object.assign(project.env, { DATABASE_URL });
    return project;
  }

  it('spreads the workers over the hosts, shows who holds what, and hands over at a stop', async () => {
    const url = await server.createDatabase();
    // A copy fails if its name runs anywhere else, as the folder is then there.
    const command = `lock="$LOCKS/$POPULATOR_NAME"; trap 'rmdir "$lock"; exit' TERM
      mkdir "$lock" || exit 1; sh -c 'echo "$POPULATOR_NAME has token $POPULATOR_TOKEN"; exec sleep 600' & wait`;
    const file = (env) => ({
      web: { command, count: COUNT, shutdown: '30s', ready: { output: 'token' }, env },
    });
    const [a, b] = [host(url, file()), host(url, file())];
    a.env.LOCKS = b.env.LOCKS = a.folder;
    const runs = [await a.run('--cluster', 'shop'), await b.run('--cluster', 'shop')];

    const statuses = await eventually(async () => {
      const both = [await a.status(), await b.status()];
      const running = both.flatMap(({ children }) => children).filter(({ status }) => status === 'running');
      const isEven = both.every(({ children }) => children.length === COUNT / 2);
      return running.length === COUNT && isEven && both;
    });
    const { stdout } = await a.call('status', FILE);
    for (const [index, { cluster, children }] of statuses.entries()) {
      const held = cluster.holders.filter(({ host }) => host === cluster.host);
      const names = children.map(({ id }) => id);
      expect(held.map(({ name }) => name)).to.deep.equal(names);
      expect(stdout).to.include(`${cluster.host}${index === 0 ? ' (this host)' : ''}  ${names.join(', ')}`);
      for (const { name, token } of held) await runs[index].sees(`${name} has token ${token}`);
    }

    expect((await a.call('plan', FILE)).stdout).to.equal('No changes.\n');
    expect((await a.call('restart', FILE)).stdout).to.include('Restarted 3 workers.');
    const foreign = await a.call('restart', FILE, statuses[1].children[0].id);
    expect(foreign).to.include({ code: 1, stdout: '' });
    expect(foreign.stderr).to.include(`is held by the host ${statuses[1].cluster.host}.`);
    b.write(file({ NEW: 1 }));
    await runs[1].sees('3 replaced');

    expect((await runs[0].signal('SIGTERM')).code).to.equal(0);
    await eventually(async () => Object.keys(await b.pids()).length === COUNT);
    for (const run of runs) expect(run.stdout).not.to.match(/failed|crashed/);
  });

  it('hands a worker over at a stop, while a slow one is still stopping', async () => {
    const url = await server.createDatabase();
    const waitsForFile = `trap 'until test -e done; do sleep 0.05; done; exit' TERM; echo up; sleep 600 & wait`;
    // In the order of the file, slow would have to stop first.
    const file = {
      quick: { command: 'echo up; exec sleep 600' },
      slow: { command: waitsForFile, shutdown: '5m' },
    };
    const [a, b] = [host(url, file), host(url, file)];
    const options = ['--cluster', 'shop', '--join-delay', '1h'];
    const leaving = await a.run(...options);
    await leaving.sees(/\| up$/, 2);
    const staying = b.start('run', FILE, ...options);
    await staying.sees('in the cluster shop');
    const exit = leaving.signal('SIGTERM');
    await staying.sees(/^quick.*\| up$/).finally(() => [a, b].forEach((each) => each.write('', 'done')));
    expect((await exit).code).to.equal(0);
    await staying.sees(/^slow.*\| up$/);
  });

  it('runs a Procfile, whose lines logs and restart then find', async () => {
    const project = host(await server.createDatabase());
    project.write('clock: echo "$PS has token $POPULATOR_TOKEN"; exec sleep 600', 'Procfile');
    const instance = project.start('run', 'Procfile', '--cluster', 'shop', '--min-uptime', '0');
    await instance.sees('has token');
    expect((await project.call('restart', 'Procfile', 'clock')).code).to.equal(0);
    await instance.sees('has token', 2);
    const { stdout } = await project.call('logs', 'Procfile', 'clock');
    expect(stdout.match(/\| clock.1 has token \d+/g)).to.have.length(2);
  });

  it('tries a bad edit on one copy of all, and hands the last good settings on with --store-entries', async () => {
    const url = await server.createDatabase();
    const file = (command) => ({ web: { command, count: 2, ready: { output: 'up' } } });
    const [a, b] = [0, 1].map(() => host(url, file('echo up; exec sleep 600')));
    const options = ['--cluster', 'shop', '--store-entries', '--join-delay', '100ms'];
    const runs = [await a.run(...options), await b.run(...options)];
    const running = async (project) =>
      (await project.status()).children.filter(({ status }) => status === 'running').length;
    await eventually(async () => (await running(a)) === 1 && (await running(b)) === 1);

    a.write(file('echo broken; exit 1'));
    await runs[0].sees('1 not applied');
    b.write(file('echo broken; exit 1'));
    await runs[1].sees('The other copies of web are left as they are');
    expect(runs[1].count(/broken$/)).to.equal(0);

    await runs[0].signal('SIGTERM');
    await eventually(async () => Object.keys(await b.pids()).length === 2 && runs[1].count(/ up$/) >= 2);
  });

  it('loses no request under listen in an edit, and has the port open only while it holds a copy', async () => {
    const port = await freePorts(1);
    const app = `http.createServer((_, response) => response.end('{"pid":' + process.pid + '}')).listen(process.env.PORT)`;
    const web = { command: [process.execPath, '-e', app], listen: `127.0.0.1:${port}` };
    const project = host(await server.createDatabase(), { web });
    const instance = await project.run('--cluster', 'shop');
    const clients = load(port);
    project.write({ web: { ...web, env: { V: 2 } } });
    await instance.sees('web.1 stopped');
    expect(await clients.stop()).to.deep.equal([]);
    expect((await ask(port)).pid).to.equal((await project.pids())['web.1']);
    project.write({});
    await eventually(() =>
      ask(port).then(
        () => false,
        ({ code }) => code === 'ECONNREFUSED',
      ),
    );
  });

  it('stops the workers in an outage, still answers status, and starts them again after it', async () => {
    const project = host(await server.createDatabase());
    const instance = await project.run('--cluster', 'shop', '--lease', '3s');
    await server.halt();
    let status;
    try {
      await instance.sees('web.1 stopped');
      status = await project.status();
    } finally {
      await server.resume();
    }
    expect(status.problems.join()).to.include('The database did not say who holds what');
    await instance.sees('web.1 started', 2);
    expect(instance.stdout + JSON.stringify(status)).not.to.include(server.password);
  });

  it('applies an edit beside a slow first start', async () => {
    const slow = { command: IDLE, ready: { output: 'never' }, startTimeout: '1h' };
    const project = host(await server.createDatabase(), { slow, web: { command: IDLE } });
    const instance = project.start('run', FILE, '--cluster', 'shop');
    await instance.sees('web.1 started');
    project.write({ slow, web: { command: IDLE, env: { V: 2 } } });
    await instance.sees('1 replaced');
    expect(instance.count('slow.1 stopped')).to.equal(0);
  });

  it('says why it cannot join, and never with the password', async () => {
    const at = `127.0.0.1:${server.port}`;
    for (const [url, code, why] of [
      [`postgres://postgres:hunter2@${at}/postgres`, 1, 'password authentication failed'],
      [`postgres://hunter2:hunter%32@${at}/postgres`, 1, 'failed for user "***"'],
      [`postgres://127.0.0.1:${server.port}/hunter2@${at}/postgres`, 2, 'percent-encoded'],
      [`host=127.0.0.1 password=hunter2`, 2, 'DATABASE_URL must be as postgres://'],
      [undefined, 2, '--cluster needs DATABASE_URL'],
    ]) {
      const result = await host(url).call('run', FILE, '--cluster', 'shop');
      expect(result.code, result.stderr).to.equal(code);
      expect(result.stderr).to.include(why);
      expect(result.stdout + result.stderr).not.to.include('hunter');
    }
  });

  it('keeps its tables in the schema that --schema names', async () => {
    const project = host(server.url());
    await project.run('--cluster', 'shop', '--schema', 'My Jobs');
    const { rows } = await server.query(
      `SELECT schemaname FROM pg_tables WHERE tablename = 'populator_hosts'`,
    );
    expect(rows).to.deep.equal([{ schemaname: 'My Jobs' }]);
    for (const [options, why] of [
      [['--schema', 'jobs'], '--schema needs --cluster.'],
      [['--cluster', 'shop', '--schema', 'pg_jobs'], '--schema must be the name of a schema'],
    ]) {
      const { code, stderr } = await project.call('run', FILE, ...options);
      expect([code, stderr.slice(0, why.length)]).to.deep.equal([2, why]);
    }
  });

  it('refuses a lease that a shutdown could outlast', async () => {
    const project = host(server.url(), { web: { command: IDLE, shutdown: '10s' } });
    const { code, stderr } = await project.call('run', FILE, '--cluster', 'shop', '--lease', '15s');
    expect(code).to.equal(1);
    expect(stderr).to.match(/^workers.yaml:8: workers.web.shutdown: it is more than half of the lease/);
  });

  it('takes an edit to such a shutdown for a fault, and runs the last good file after a lost lease', async () => {
    const project = host(await server.createDatabase());
    const instance = await project.run('--cluster', 'shop', '--lease', '3s');
    project.write('defaults:\n  shutdown: 10s\nworkers:\n  web: { command: [sleep, 600] }');
    const fault = `${FILE}:2: defaults.shutdown: it is more than half of the lease of 3000 ms.`;
    await instance.sees(fault);
    expect((await project.call('plan', FILE)).stderr).to.include(fault);
    await server.halt();
    await instance.sees('web.1 stopped').finally(() => server.resume());
    await instance.sees('web.1 started', 2);
  });

  it('says how to get pg when it is not installed, and needs it for nothing else', async () => {
    const project = host(server.url());
    for (const part of ['dist', 'package.json']) {
      cpSync(join(ROOT, part), project.path(part), { recursive: true });
    }
    mkdirSync(project.path('node_modules'));
    for (const name of ['eventemitter3', 'jsonc-parser', 'yaml']) {
      symlinkSync(join(ROOT, 'node_modules', name), project.path(`node_modules/${name}`));
    }
    project.bin = project.path('dist/cli/bin.js');
    const { code, stderr } = await project.call('run', FILE, '--cluster', 'shop');
    expect(code).to.equal(1);
    expect(stderr).to.equal(
      '--cluster needs the package pg, which is not installed. Add it with `npm install pg`.\n',
    );
    await project.run();
  });
});

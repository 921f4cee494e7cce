import { expect } from 'chai';
import { afterTest } from '../support/cleanup.js';
import { eventually } from '../support/waiting.js';
import { FILE, freePorts, get, IDLE, Project, SERVER } from './support/project.js';

describe('populator run, when the file is edited', () => {
  it('starts ten and stops none when count goes from 10 to 20, and stops what is removed', async () => {
    const project = new Project({ web: { command: IDLE, count: 10 }, lone: { command: IDLE } });
    const instance = await project.run();
    const before = await project.pids();

    project.write({ web: { command: IDLE, count: 20 }, lone: { command: IDLE } });
    await instance.sees('10 started, 11 unchanged');
    expect(await project.pids())
      .to.include(before)
      .and.have.property('web.20');
    expect(instance.count('stopped')).to.equal(0);

    project.write({ web: { command: IDLE, count: 1 } });
    await instance.sees('20 stopped, 1 unchanged');
    expect(await project.pids()).to.deep.equal({ 'web.1': before['web.1'] });
  });

  it('replaces one copy at a time, each ready before the next goes, and shows its progress', async () => {
    const port = await freePorts(3);
    const file = (VERSION) => ({
      web: { command: SERVER, count: 3, port, env: { VERSION } },
      other: { command: IDLE },
    });
    const project = new Project(file('old'));
    const instance = await project.run();
    project.write(file('new'));
    await instance.sees('3 replaced, 1 unchanged');

    expect(project.read('journal').slice(3)).to.deep.equal(
      [1, 2, 3].flatMap((n) => [`stop web.${n} old`, `listen web.${n} new`]),
    );
    expect(await get(port + 2)).to.equal('web.3 new');
    expect(instance.stdout).to.include('Replacing web.2 (2 of 3), for a change in env.VERSION');
  });

  it('replaces for a changed default, but not for the same one spelled anew', async () => {
    const file = (time, more = '') =>
      `defaults: { shutdown: ${time} }\nworkers:\n  a: { command: [sleep, 600] }\n  b: { command: [sleep, 600], shutdown: 1s }\n${more}`;
    const project = new Project(file('2s'));
    const instance = await project.run();
    project.write(file('2000', '  c: { command: [sleep, 600], shutdown: 1s }'));
    await instance.sees('| 1 started, 2 unchanged');
    project.write(file('3s'));
    await instance.sees('| 1 replaced, 1 stopped, 1 unchanged');
  });

  for (const [fate, command, why] of [
    ['will not start', ['./missing'], 'was not found'],
    ['dies at once', 'exit 3', 'code 3'],
  ]) {
    it(`brings the old version back if the new one ${fate}, and spares the other copies`, async () => {
      const project = new Project({ web: { command: IDLE, count: 3 } });
      const instance = await project.run('--min-uptime', '1m');
      const { 'web.1': first, ...others } = await project.pids();
      project.write({ web: { command, count: 3 } });
      await instance.sees(new RegExp(`web.1 is back on its old version.*${why}`));
      await instance.sees('The other copies of web are left as they are');
      // While it is being tried again, there is no problem to show.
      const problem = await eventually(async () => (await project.status()).problems[0]);
      expect(problem).to.include('web.1 keeps its old version');

      project.write({ web: { command: IDLE, count: 3 }, more: { command: IDLE } });
      await instance.sees('| 1 started, 3 unchanged');
      const after = await project.pids();
      expect(after).to.include(others);
      expect(after['web.1']).to.be.a('number').and.not.equal(first);
      expect((await project.status()).problems).to.deep.equal([]);
    });
  }

  for (const backoff of [{ min: '1h' }, false]) {
    it(`edits every copy in a crash loop, though that is no cure, with backoff ${JSON.stringify(backoff)}`, async () => {
      const file = (V) => ({
        w: { command: 'echo "version $V"; sleep 0.05; exit 1', count: 3, backoff, env: { V } },
      });
      const project = new Project(file(1));
      const instance = await project.run('--min-uptime', '1m');
      for (const n of [1, 2, 3]) await instance.sees(`w.${n} crashed`, backoff ? 1 : 3);
      project.write(file(2));
      await instance.sees('| 3 replaced');
      for (const n of [1, 2, 3]) await instance.sees(new RegExp(`w.${n} +\\| version 2`));
      expect(instance.count('old version')).to.equal(0);
    });
  }

  it('finishes a roll by itself once the new version can start', async () => {
    const project = new Project({ web: { command: IDLE, count: 2 } });
    const instance = await project.run();
    project.write({ web: { command: 'cat flag && exec sleep 600', count: 2, ready: { output: '^up' } } });
    await instance.sees('web.1 is back on its old version');
    project.write('up\n', 'flag');
    await instance.sees('2 replaced');
  });

  it('does not let a start that hangs hold up the edit that mends it', async () => {
    const stuck = { command: IDLE, count: 2, ready: { output: 'never' }, startTimeout: '1h' };
    const project = new Project({ web: { command: IDLE, count: 2 } });
    const instance = await project.run();
    const before = await project.pids();
    project.write({ web: stuck });
    await instance.sees('web.1 stopped');
    project.write({ web: { command: IDLE, count: 3 } });
    await instance.sees('1 started, 2 unchanged');
    expect(await project.pids()).to.include({ 'web.2': before['web.2'] });
  });

  it('edits and restarts others beside a slow first start, which it leaves alone until that is edited', async () => {
    const slow = { command: IDLE, ready: { output: 'up' }, startTimeout: '1h' };
    const project = new Project({ slow, web: { command: IDLE }, old: { command: IDLE } });
    const instance = project.start('run', FILE, '--min-uptime', '0');
    await instance.sees('slow.1 is not ready yet');
    project.write({ slow, web: { command: IDLE, count: 2 } });
    await instance.sees('1 started, 1 stopped, 2 unchanged');
    expect((await project.call('restart', FILE, 'web')).code).to.equal(0);
    expect(instance.count('slow.1')).to.equal(1);

    project.write({ slow: { ...slow, env: { V: 2 } }, web: { command: IDLE, count: 2 } });
    await instance.sees('slow.1 is not ready yet', 2);
    project.write({ slow: { ...slow, command: 'echo up; exec sleep 600' } });
    await instance.sees('slow.1 started');
    expect(instance.count('old version')).to.equal(0);
  });

  it('moves copies onto ports that others have yet to leave', async () => {
    const port = await freePorts(4);
    const file = (web, api) => ({
      web: { command: SERVER, count: 2, port: port + web },
      api: { command: SERVER, port: port + api },
    });
    const project = new Project(file(0, 3));
    const instance = await project.run();
    project.write(file(1, 3));
    await instance.sees(/web.1 started/, 2);
    expect(await get(port + 2)).to.equal('web.2 ');

    // Each of the three now wants the port of another.
    project.write(file(2, 1));
    for (const [name, times] of Object.entries({ 'web.1': 3, 'web.2': 3, 'api.1': 2 })) {
      await instance.sees(`${name} started`, times);
    }
    const answers = await Promise.all([1, 2, 3].map((offset) => get(port + offset)));
    expect(answers).to.deep.equal(['api.1 ', 'web.1 ', 'web.2 ']);
    expect(instance.count('failed')).to.equal(0);
  });

  it('has two copies of a worker down at most while two workers trade their ports', async () => {
    const port = await freePorts(12);
    const copies = (first) => ({
      command: 'echo up; exec sleep 600',
      ready: { output: 'up' },
      count: 6,
      port: first,
    });
    const project = new Project({ web: copies(port), api: copies(port + 6) });
    const instance = await project.run();
    const from = instance.lines.length;
    project.write({ web: copies(port + 6), api: copies(port) });
    await instance.sees('| 12 replaced, 0 unchanged');
    const [down, counts] = [{ web: 0, api: 0 }, []];
    for (const [, name, what] of instance.lines
      .slice(from)
      .join('\n')
      .matchAll(/(web|api).\d (stopped|started)/g))
      counts.push((down[name] += what === 'stopped' ? 1 : -1));
    expect(Math.max(...counts)).to.be.within(1, 2);
  });

  it('moves seven copies up by one port in a single pass', async () => {
    const port = await freePorts(8);
    // They need no readiness of their own, as the order of their starts is the matter.
    const file = (first) => ({
      web: { command: 'echo up; exec sleep 600', ready: { output: 'up' }, count: 7, port: first },
    });
    const project = new Project(file(port));
    const instance = await project.run();
    project.write(file(port + 1));
    await instance.sees('| 7 replaced, 0 unchanged');
    expect(instance.stdout.match(/(?<=Replacing web.)\d/g).join('')).to.equal('7654321');
  });

  it('rolls at the default --min-uptime, and undoes a version whose health path fails', async () => {
    const port = await freePorts(2);
    const file = (VERSION, path) => ({
      web: { command: SERVER, count: 2, port, env: { VERSION }, health: { path, failures: 1 } },
    });
    const project = new Project(file('one', '/'));
    const instance = project.start('run', FILE);
    await instance.sees(/web.\d started/, 2);
    project.write(file('sick', '/sick'));
    await instance.sees(/web.1 is back on its old version.*GET \/sick gave 500/);
    project.write(file('two', '/'));
    await instance.sees('| 2 replaced');
    expect(project.read('journal').filter((line) => line.includes('web.2'))).to.deep.equal([
      'listen web.2 one',
      'stop web.2 one',
      'listen web.2 two',
    ]);
  });

  it('does not let a slow stop or a slow replacement hold up another worker', async () => {
    const deaf = {
      command: 'trap "" TERM; echo up; exec sleep 600',
      ready: { output: 'up' },
      shutdown: '1h',
    };
    const project = new Project({ deaf, slow: { command: IDLE }, web: { command: IDLE } });
    const instance = await project.run();
    const { 'deaf.1': pid } = await project.pids();
    afterTest(() => process.kill(pid, 'SIGKILL'));
    const slow = { command: IDLE, ready: { output: 'never' }, startTimeout: '1h' };
    project.write({ slow, web: { command: IDLE, env: { V: 2 } } });
    await instance.sees('web.1 started', 2);
    project.write({ slow, web: { command: IDLE, env: { V: 3 } } });
    await instance.sees('web.1 started', 3);
    expect(instance.count('deaf.1 stopped')).to.equal(0);
  });

  it('changes nothing for a bad edit, says where it is, and says so again on SIGHUP', async () => {
    const project = new Project({ web: { command: IDLE, count: 2 } });
    const instance = await project.run();
    const before = await project.pids();
    project.write('workers:\n  web:\n    command: other\n    cuont: 1\n');
    const fault = `${FILE}:4: workers.web.cuont: unknown setting. Did you mean \`count\`?`;
    await instance.sees(fault);
    expect(await project.pids()).to.deep.equal(before);
    expect((await project.status()).problems).to.include(fault);
    expect(instance.count(fault)).to.equal(1);

    instance.process.kill('SIGHUP');
    await instance.sees(fault, 2);
    project.write({ web: { command: IDLE, count: 3 } });
    await instance.sees('1 started, 2 unchanged');
  });
});

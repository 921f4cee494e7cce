import { expect } from 'chai';
import { FILE, IDLE, Project } from './support/project.js';

/** It ends with `code` once there is a file of its name. */
const job = (code, more) => ({
  command: `until [ -e $POPULATOR_NAME ]; do sleep 0.02; done; exit ${code}`,
  restart: 'temporary',
  significant: true,
  ...more,
});

describe('a significant worker', () => {
  for (const [how, worker, code] of [
    ['finishes at once', { command: 'true', restart: 'transient' }, 0],
    ['crashes', { command: 'exit 7', restart: 'temporary' }, 1],
    ['uses up its attempts', { command: 'exit 7', backoff: { min: 1, maxAttempts: 2 } }, 1],
    ['cannot start', { command: ['no-such-program'], restart: 'temporary' }, 1],
    [
      'is never ready',
      { command: 'exit 7', ready: { output: 'up' }, backoff: { min: 1, maxAttempts: 1 } },
      1,
    ],
  ]) {
    it(`that ${how} stops the instance with ${code}`, async () => {
      const project = new Project({ web: IDLE, job: { ...worker, significant: true } });
      const { stdout, ...end } = await project.call('run', FILE);
      expect(end).to.deep.equal({ code, stderr: '' });
      expect(stdout).to.match(/job is significant, and has \w+\n[^]*web.1 stopped/);
    });
  }

  for (const code of [0, 1]) {
    it(`that depends on a job which exits with ${code} stops the instance with ${code}`, async () => {
      const project = new Project({
        migrate: { command: `exit ${code}`, restart: 'temporary' },
        web: { command: IDLE, dependsOn: 'migrate' },
        tests: { command: 'true', restart: 'temporary', significant: true, dependsOn: 'web' },
      });
      expect(await project.call('run', FILE)).to.include({ code, stderr: '' });
    });
  }

  it('is no failure when the instance is stopped, however it then ends', async () => {
    const command = `trap 'exit 3' TERM; echo up; sleep 600 & wait`;
    const instance = new Project({
      job: job(0, { command }),
      slow: job(0, { command, ready: { output: 'never' } }),
      waiting: job(0, { dependsOn: 'slow' }),
    }).start('run', FILE);
    await instance.sees('| up', 2);
    expect((await instance.signal('SIGTERM')).code).to.equal(0);
  });

  it('has ended only when all its copies have, and has failed if any did', async () => {
    const project = new Project({ job: job('$((2 - POPULATOR_INDEX))', { count: 2 }) });
    const instance = await project.run();
    project.write('', 'job.1');
    await instance.sees('job.1 crashed');
    expect((await project.status()).status).to.equal('running');
    project.write('', 'job.2');
    expect((await instance.ended).code).to.equal(1);
  });

  it('stops nothing when it is restarted, replaced or removed, and is not replaced for becoming significant', async () => {
    const project = new Project({ a: job(0), b: job(0, { significant: false }) });
    const instance = await project.run();
    expect((await project.call('restart', FILE, 'a')).code).to.equal(0);
    project.write({ a: job(1), b: job(0) });
    await instance.sees('1 replaced, 1 unchanged', 2);
    project.write({ b: job(0) });
    await instance.sees('1 stopped');
    project.write('', 'b.1');
    expect((await instance.ended).code).to.equal(0);
    expect([instance.count('b.1 started'), instance.count('b is significant')]).to.deep.equal([1, 1]);
  });
});

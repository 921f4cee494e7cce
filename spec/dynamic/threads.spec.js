import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { fork, Looper, PartitionSupervisor, Populator, thread, whereis, worker } from 'populator';
import { collector, host, scratchFile, subject, textOf } from '../isolation/real.js';
import { echo } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { eventually, failure } from '../support/waiting.js';

const threaded = (templateOptions, options) => {
  const template = thread(subject, templateOptions);
  return kept(
    PartitionSupervisor.start({ partitions: 2, threads: true, logger: false, template, ...options }),
  );
};
const threadOf = async (pid) => (await pid.call('where', { timeout: Infinity })).threadId;

describe('PartitionSupervisor with threads', () => {
  it('runs the children of each partition in one thread, and answers queries at once', async () => {
    const pool = await threaded({}, { extraArguments: ['extra'] });
    const pids = await Promise.all([0, 1, 2].map((key) => pool.startChild(key, [key])));
    const [a, b, c] = await Promise.all(pids.map(threadOf));
    expect([a === c, a === b, a === 0]).to.eql([true, false, false]);
    expect((await pids[2].call('self')).args).to.eql(['extra', 2]);
    expect([pool.countChildren(0).active, pool.whichChildren(1)[0].pid]).to.eql([2, pids[1]]);
  });

  it('restarts a child that throws, and leaves its neighbours alone', async () => {
    const pool = await threaded();
    const [crasher, neighbour] = [await pool.startChild(0, [], { name: 'a' }), await pool.startChild(0, [])];
    await failure(crasher.call('throw'), 'NOT_ALIVE');
    const next = await eventually(() => whereis('a') !== crasher && whereis('a'));
    expect(await threadOf(next)).to.equal(await threadOf(neighbour));
  });

  it('lets a new version overlap the old one in its thread, and hands the name over there too', async () => {
    const supervisor = await threaded();
    const run = (version) =>
      Populator.run({
        supervisor,
        desiredChildren: () => [{ name: 'a', version }],
        childSpec: () => thread(subject, [version], { overlap: true }),
      });
    await run(1);
    expect((await run(2)).replaced).to.eql(['a']);
    expect((await whereis('a').call('self')).args).to.eql([2]);
    expect(await whereis('a').call('hasOwnName')).to.equal(true);
  });

  const deaths = [
    ['uncaught', 'crashed', 'E_BROKEN'],
    ['unhandled', 'crashed', 'E_BROKEN'],
    ['strayAbort', 'crashed', DOMException.ABORT_ERR],
    [['processExit', 0], 'crashed', 'EXITED'],
    ['spin', 'killed', 'UNHEALTHY'],
  ];
  for (const [message, reason, code] of deaths) {
    it(`restarts only the partition whose thread is lost: ${message}`, async () => {
      const pool = await threaded({ heartbeat: message === 'spin' ? 800 : undefined });
      const [culprit, neighbour, other] = await Promise.all([0, 0, 1].map((key) => pool.startChild(key, [])));
      const [partition, oldThread] = [pool.partition(0), await threadOf(culprit)];
      culprit.send(message);
      const exit = await partition.exited;
      expect([exit.reason, exit.error.code]).to.eql([reason, code]);
      expect([(await neighbour.exited).reason, other.alive]).to.eql([reason, true]);
      expect(await threadOf(await pool.startChild(0, []))).not.to.equal(oldThread);
    });
  }

  it('keeps the thread when a stop aborts work that nobody awaits', async () => {
    const pool = await threaded();
    const [pid, neighbour] = [await pool.startChild(0, []), await pool.startChild(0, [])];
    await pid.call('strayTimer');
    await pool.terminateChild(pid);
    expect(await neighbour.call(['echo', 1])).to.equal(1);
  });

  it('does not count process.exit in a cleanup against the child that was asked to stop', async () => {
    const pool = await threaded();
    const [pid, neighbour] = [await pool.startChild(0, []), await pool.startChild(0, [])];
    await pid.call(['deferExit', 0]);
    expect([await pid.stop(), (await neighbour.exited).reason]).to.eql([{ reason: 'shutdown' }, 'crashed']);
  });

  it('takes a default that is spelt out as the same as one that the template leaves out', async () => {
    const pid = await (await threaded()).startChild(0, thread(subject, { stdio: 'inherit', env: {} }));
    expect(await pid.call(['echo', 1])).to.equal(1);
  });

  it('ends the thread to kill a child that blocks it', async () => {
    const [pool, path] = [await threaded({ shutdown: 20 }), scratchFile()];
    const [pid, partition] = [await pool.startChild(0, []), pool.partition(0)];
    pid.send(['spinAfter', path]);
    await eventually(() => existsSync(path));
    await pool.terminateChild(pid);
    expect(await pid.exited).to.eql({ reason: 'killed' });
    expect((await partition.exited).error.message).to.include('only by ending the thread');
  });

  it('keeps the thread when a kill only waits behind other work', async () => {
    const pool = await threaded();
    const pids = await Promise.all(Array.from({ length: 40 }, () => pool.startChild(0, [])));
    const work = pids.slice(1).map((pid) => pid.call(['spin', 40], { timeout: Infinity }));
    expect((await pids[0].kill()).reason).to.equal('killed');
    await Promise.all(work);
    expect(pool.countChildren().active).to.be.within(39, 40);
  });

  it('stops its children with their cleanups, also in a shrink', async () => {
    const [pool, log] = [await threaded(), scratchFile()];
    await pool.resize(3);
    for (const key of [0, 2]) await (await pool.startChild(key, [])).call(['defer', log, `${key}`]);
    await pool.resize(1);
    expect(textOf(log)).to.equal('2');
    expect([await pool.stop(), textOf(log)]).to.eql([{ reason: 'shutdown' }, '20']);
  });

  it("gives the thread the template's options, and refuses others by name", async () => {
    const stdio = collector();
    const pool = await threaded({ env: { WORD: 'set' }, stdio });
    const pid = await pool.startChild(0, thread(subject, { env: { WORD: 'set' } }));
    await pid.call(['print', `${await pid.call(['env', 'WORD'])}\n`]);
    expect(stdio.lines).to.eql(['set']);
    const { message } = await failure(pool.startChild(0, thread(subject, { env: {} })), 'INVALID_OPTION');
    expect(message).to.include('env holds for a whole thread');
  });

  it('takes nothing but thread specs', async () => {
    await failure(threaded({}, { template: worker(echo) }), 'INVALID_OPTION');
    await failure((await threaded()).startChild(0, fork(subject)), 'INVALID_OPTION');
  });

  it('fails only the start of a child with a bad argument or module, until that is mended', async () => {
    const [pool, path] = [await threaded(), scratchFile('a.mjs', 'throw new Error("not yet")')];
    const neighbour = await pool.startChild(0, []);
    await failure(pool.startChild(0, [() => {}]), 'START_FAILED');
    expect((await failure(pool.startChild(0, thread(path)), 'START_FAILED')).message).to.include('not yet');
    writeFileSync(path, 'export const handle = () => "mended"');
    expect(await (await pool.startChild(0, thread(path))).call(0)).to.equal('mended');
    expect(neighbour.alive).to.equal(true);
  });

  it('fails its boot if a thread cannot start', async () => {
    expect((await failure(threaded({ execArgv: ['--nope'] }), 'START_FAILED')).message).to.include('--nope');
  });

  it('backs off while a thread cannot start again', async () => {
    const preload = scratchFile('preload.mjs', '');
    const pool = await threaded({ execArgv: ['--import', pathToFileURL(preload).href] }, { partitions: 1 });
    rmSync(preload);
    await pool.partition(0).kill();
    await eventually(() => pool.tree().children[0].restartIn > 100);
    writeFileSync(preload, '');
    expect(await (await pool.startChild(0, [])).call(['echo', 1])).to.equal(1);
  });

  it('is filled by a looper, and again after a thread is lost', async () => {
    const supervisor = await threaded({}, { template: undefined, name: 'pool' });
    const names = ['a', 'b', 'c', 'd', 'e', 'f'];
    const childSpec = (name) => thread(subject, [name]);
    const looper = await kept(
      Looper.start({ supervisor, desiredChildren: () => names, childSpec, logger: false }),
    );
    await looper.populate();
    const first = whereis('a');
    first.send(['processExit', 1]);
    await first.exited;
    await eventually(() => supervisor.countChildren().active === names.length);
    expect((await whereis('a').call('self')).args).to.eql(['a']);
  });

  it('holds many idle children, and lets the host end once they are stopped', async () => {
    const { ended } = host(`
      const pool = await p.PartitionSupervisor.start({ partitions: 2, threads: true, template: p.thread(subject) });
      const pids = await Promise.all(Array.from({ length: 20000 }, (_, key) => pool.startChild(key, [key])));
      console.log(pool.countChildren().active, (await pids.at(-1).call('self')).args, await pool.stop());`);
    expect(await ended).to.eql({ code: 0, out: "20000 [ 19999 ] { reason: 'shutdown' }\n", err: '' });
  });
});

import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { expect } from 'chai';
import { command, fork, Populator, thread, whereis, worker } from 'populator';
import { dynamic, echo, statuses, supervise } from '../support/children.js';
import { eventually } from '../support/waiting.js';
import { host, isRunning, scratchFile, subject, textOf } from './real.js';

const kinds = {
  worker: (options) => worker(echo, options),
  thread: (options) => thread(subject, options),
  fork: (options) => fork(subject, options),
  command: (options) => command('sleep', [60], options),
};

function watchdogOf({ pid }) {
  const children = readdirSync('/proc').filter((entry) => {
    try {
      const isChild = readFileSync(`/proc/${entry}/status`, 'utf8').includes(`\nPPid:\t${pid}\n`);
      return isChild && readFileSync(`/proc/${entry}/cmdline`, 'utf8').includes('populator-watchdog');
    } catch {
      return false;
    }
  });
  return children.map(Number)[0];
}

describe('a tree of every kind of child', () => {
  const restarted = {
    one_for_one: [0, 0, 1, 0],
    rest_for_one: [0, 0, 1, 1],
    one_for_all: [1, 1, 1, 1],
  };
  for (const [strategy, restarts] of Object.entries(restarted)) {
    it(`follows ${strategy}`, async () => {
      const children = Object.entries(kinds).map(([name, specOf]) => specOf({ name }));
      const supervisor = await supervise(children, { strategy });
      whereis('fork').send('uncaught');
      await whereis('fork').exited;
      await eventually(() => statuses(supervisor).every((status) => status.endsWith('running')));
      expect(supervisor.whichChildren().map((child) => child.restarts)).to.eql(restarts);
    });
  }

  it('is kept by a populator', async () => {
    const supervisor = await dynamic();
    const pass = (names, version) =>
      Populator.run({
        supervisor,
        desiredChildren: () => names.map((name) => ({ name, version })),
        childSpec: ({ name }) => kinds[name](),
      });
    expect((await pass(Object.keys(kinds), 1)).started).to.eql(Object.keys(kinds));
    const osPids = [whereis('fork').osPid, whereis('command').osPid];
    const report = await pass(['thread', 'command'], 2);
    expect([report.stopped, report.replaced]).to.eql([
      ['worker', 'fork'],
      ['thread', 'command'],
    ]);
    expect(osPids.filter(isRunning)).to.eql([]);
  });
});

describe('the host of threads and processes', () => {
  /** Resolves to a host, and the ids of a blocked fork, a deaf command and a child of each. */
  async function busyHost() {
    const path = scratchFile();
    const run = host(`
      const s = await p.DynamicSupervisor.start();
      const forked = await s.startChild(p.fork(subject));
      console.log(forked.osPid, await forked.call('grandchild'));
      forked.send(['spinAfter', ${JSON.stringify(path)}]);
      await (await s.startChild(p.command('sleep', [60], { restart: 'temporary' }))).stop();
      const script = 'trap "" TERM HUP; sleep 60 & echo $$ $! up; wait';
      await s.startChild(p.command('sh', ['-c', script], { ready: { output: /up/ } }));
      process.stdin.on('data', () => process.exit(0));
      console.log('booted');`);
    await run.says(/booted/);
    await eventually(() => existsSync(path));
    const pids = run.out.match(/\d+/g).map(Number);
    expect(pids.filter(isRunning)).to.have.length(4);
    return { child: run.child, pids };
  }

  const deaths = {
    SIGKILL: (child) => child.kill('SIGKILL'),
    'a SIGKILL of its whole group': (child) => process.kill(-child.pid, 'SIGKILL'),
    'a Ctrl-C that it does not handle': (child) => process.kill(-child.pid, 'SIGINT'),
    'process.exit': (child) => child.stdin.write('\n'),
  };
  for (const [death, cause] of Object.entries(deaths)) {
    it(`leaves nothing within 2 s of ${death}`, async () => {
      const { child, pids } = await busyHost();
      cause(child);
      await eventually(() => !isRunning(child.pid));
      await eventually(() => !pids.some(isRunning), 2000);
    });
  }

  it('replaces a watchdog that dies, and leaves none behind', async function () {
    if (process.platform !== 'linux') this.skip();
    const { child, pids } = await busyHost();
    const first = watchdogOf(child);
    process.kill(first, 'SIGKILL');
    const second = await eventually(() => watchdogOf(child) !== first && watchdogOf(child));
    // The host reads this only after the turn in which it told the new one of its groups.
    child.stdin.write('\n');
    await eventually(() => ![second, ...pids].some(isRunning));
  });

  it('stops its tree in order on Ctrl-C, which no child hears', async () => {
    const log = scratchFile();
    const run = host(`
      const log = ${JSON.stringify(log)};
      const script = 'trap "echo raced >> $0" INT; trap "echo command >> $0; exit" TERM; echo up; while :; do sleep 0.05; done';
      await p.main([
        p.command('sh', ['-c', script, log], { ready: { output: /up/ }, stdio: 'ignore' }),
        p.fork(subject, { name: 'fork' }),
        p.thread(subject, { name: 'thread' }),
        p.worker({ start: (self) => self.defer(() => new Promise((done) => setTimeout(done, 200))) }),
      ]);
      for (const name of ['fork', 'thread']) await p.call(name, ['defer', log, name + '\\n']);
      console.log('booted');`);
    await run.says(/booted/);
    process.kill(-run.child.pid, 'SIGINT');
    expect(await run.ended).to.include({ code: 0, err: '' });
    expect(textOf(log)).to.equal('thread\nfork\ncommand\n');
  });

  it('stops its forks in their turn if they hear its signal too, as under nodemon', async () => {
    const log = scratchFile();
    const run = host(`
      const log = ${JSON.stringify(log)};
      const signals = ['SIGINT', 'SIGTERM', 'SIGUSR2'];
      const app = await p.main([
        ...signals.map((name) => p.fork(subject, { name })),
        p.worker({ start: (self) => self.defer(() => new Promise((done) => setTimeout(done, 400))) }),
      ]);
      app.on('exit', ({ exit }) => console.log(exit.reason));
      for (const name of signals) await p.call(name, ['defer', log, name + ' ']);
      for (const name of signals) process.kill(p.whereis(name).osPid, name);
      process.kill(process.pid, 'SIGUSR2');`);
    expect(await run.ended).to.include({ code: 0, out: 'shutdown\n'.repeat(4), err: '' });
    expect(textOf(log)).to.equal('SIGUSR2 SIGTERM SIGINT ');
  });

  it('does not load node:child_process for function children', async () => {
    const { ended } = host(`
      await (await p.Supervisor.start([p.worker({ start() {} })])).stop();
      console.log(process.moduleLoadList.filter((name) => name.endsWith(' child_process')));`);
    expect((await ended).out).to.equal('[]\n');
  });

  // POPULATOR_RESTARTS=1000 runs the slow kinds at full length too.
  const slow = Number(process.env.POPULATOR_RESTARTS ?? 15);
  const crashing = {
    command: [1000, `p.command('sh', ['-c', 'echo a; exit 1'], { stdio() {} })`],
    thread: [
      slow,
      `p.thread('data:text/javascript,export const run = () => process.exit(1)', { stdio() {} })`,
    ],
    fork: [slow, `p.fork('data:text/javascript,export const run = () => process.exit(1)', { stdio() {} })`],
  };
  for (const [kind, [count, spec]] of Object.entries(crashing)) {
    it(`leaks no descriptor, thread or zombie in ${count} restarts of a ${kind}`, async function () {
      if (process.platform !== 'linux') this.skip();
      this.timeout(60_000 + count * 500);
      const { ended } = host(`
        const crashLoop = async (maxRestarts) => {
          const s = await p.Supervisor.start([${spec}], { maxRestarts, maxSeconds: 1e6, logger: false });
          return (await s.exited).error.message;
        };
        const { readdirSync, readFileSync } = await import('node:fs');
        const isChild = (id) => {
          try { return readFileSync('/proc/' + id + '/status', 'utf8').includes('PPid:\\t' + process.pid + '\\n'); } catch {}
        };
        const census = async () => {
          do await new Promise((done) => setTimeout(done, 100)); while (readdirSync('/proc').some(isChild));
          return ['fd', 'task'].map((folder) => readdirSync('/proc/self/' + folder).length);
        };
        await crashLoop(2);
        const before = await census();
        const end = await crashLoop(${count});
        console.log(JSON.stringify({ before, end, after: await census() }));`);
      const { out, err } = await ended;
      expect(err).to.equal('');
      const { before, end, after } = JSON.parse(out);
      expect(end).to.include(`more than ${count} restarts`).and.include('code 1');
      expect(after).to.eql(before);
    });
  }
});

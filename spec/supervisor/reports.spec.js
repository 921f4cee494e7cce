import events from 'node:events';
import { expect } from 'chai';
import pino from 'pino';
import sinon from 'sinon';
import { formatTree, Supervisor, whereis, worker } from 'populator';
import { kept } from '../support/cleanup.js';
import { dynamic, echo, Journal, recordingLogger, supervise } from '../support/children.js';
import { failure, fakeClock, quiet } from '../support/waiting.js';

let journal;
const crash = async (name, error) => {
  const thrown = journal.crash(name, error);
  await quiet();
  return thrown;
};

describe('events', () => {
  beforeEach(() => (journal = new Journal()));

  it('come from the whole subtree, in order', async () => {
    const inner = Supervisor.spec([journal.child('a')], {
      id: 'inner',
      maxRestarts: 1,
      restart: 'temporary',
    });
    const top = await supervise([inner], { name: 'top' });
    const lines = [];
    for (const event of ['start', 'exit', 'restart', 'giveUp']) {
      top.on(event, ({ supervisor, id }) => lines.push(`${event} ${supervisor}/${id}`));
    }
    await crash('a');
    await crash('a');
    expect(lines).to.deep.equal([
      'exit inner/a',
      'restart inner/a',
      'start inner/a',
      'exit inner/a',
      'giveUp inner/a',
      'exit top/inner',
    ]);
  });

  it('say which life, and how it ended', async () => {
    const [onExit, onRestart] = [sinon.spy(), sinon.spy()];
    (await supervise([journal.child('a')], { name: 'top' })).on('exit', onExit).on('restart', onRestart);
    const pid = whereis('a');
    const error = await crash('a');
    const about = { supervisor: 'top', id: 'a', name: 'a', type: 'worker' };
    expect(onExit.args).to.deep.equal([
      [{ ...about, pid, wasReady: true, exit: { reason: 'crashed', error } }],
    ]);
    expect(onExit.args[0][0].pid).to.equal(pid);
    expect(onRestart.args[0][0]).to.include({ ...about, pid: whereis('a'), restarts: 1 });
  });

  it('have once and off, and refuse an unknown name', async () => {
    const supervisor = await supervise([journal.child('a')]);
    const [once, removed, staying] = [sinon.spy(), sinon.spy(), sinon.spy()];
    supervisor.once('exit', once).on('exit', removed).on('exit', staying).off('exit', removed);
    await crash('a');
    await crash('a');
    expect([once.callCount, removed.callCount, staying.callCount]).to.deep.equal([1, 0, 2]);
    await failure(() => supervisor.on('crash', once), 'INVALID_OPTION');
  });

  it('keep a once listener that adds itself again', async () => {
    const supervisor = await supervise([journal.child('a')]);
    const again = sinon.spy(() => supervisor.once('exit', again));
    supervisor.once('exit', again).once('exit', () => {});
    await crash('a');
    await crash('a');
    expect(again.callCount).to.equal(2);
  });

  it('can be awaited with once of node:events', async () => {
    const restarted = events.once(await supervise([journal.child('a')]), 'restart');
    await crash('a');
    expect((await restarted)[0].id).to.equal('a');
  });

  it('go on past a listener that throws or rejects', async () => {
    const [logger, last] = [recordingLogger(), sinon.spy()];
    const supervisor = await supervise([journal.child('a')], { logger });
    supervisor.on('exit', sinon.stub().throws()).on('exit', sinon.stub().rejects()).on('exit', last);
    await crash('a');
    expect([last.callCount, whereis('a').alive]).to.deep.equal([1, true]);
    expect(logger.text.match(/listener for exit/g)).to.have.length(2);
  });
});

describe('logging', () => {
  beforeEach(() => (journal = new Journal()));

  it('reports crashes and give-ups to the logger that descendants inherit, and no clean exit', async () => {
    const logger = recordingLogger();
    const inner = Supervisor.spec([journal.child('a'), journal.child('b')], { id: 'inner', maxRestarts: 0 });
    await supervise([inner], { logger });
    const err = await crash('a');
    expect(logger.reports).to.have.length(2);
    expect(logger.reports[0]).to.deep.equal({
      supervisor: 'inner',
      id: 'a',
      err,
      message: '"a" under "inner" crashed: a broke',
    });
    expect(logger.reports[1].message).to.contain('"inner" gave up');
  });

  it('goes to the console by default, with the stack, and nowhere for false', async () => {
    const printed = sinon.stub(console, 'error');
    await kept(
      Supervisor.start([journal.child('a'), Supervisor.spec([journal.child('b')], { logger: false })]),
    );
    await crash('a', new Error('100%s'));
    await crash('b');
    expect(printed.args).to.have.length(1);
    expect(printed.args[0]).to.have.length(1);
    expect(printed.args[0][0]).to.contain('crashed: 100%s').and.contain('reports.spec.js');
  });

  it('fits pino', async () => {
    const lines = [];
    await supervise([journal.child('a')], {
      logger: pino({}, { write: (line) => lines.push(JSON.parse(line)) }),
    });
    await crash('a');
    expect(lines[0]).to.include({ level: 50, id: 'a', msg: '"a" under "supervisor" crashed: a broke' });
    expect(lines[0].err.stack).to.contain('a broke');
  });

  it('is not disturbed by a logger that throws or rejects', async () => {
    const error = sinon.stub().throws().onSecondCall().rejects();
    await supervise([journal.child('a')], { logger: { error } });
    await crash('a');
    await crash('a');
    expect(whereis('a').alive).to.equal(true);
  });

  for (const [alike, messageFor] of [
    ['alike', () => 'down'],
    ['all different', (n) => `down ${n}`],
  ]) {
    it(`sums up a storm of crashes that are ${alike}, and loses count of none`, async () => {
      const clock = fakeClock();
      const logger = recordingLogger();
      const supervisor = await dynamic({ logger });
      const storm = async () => {
        for (let n = 0; n < 1000; n++) {
          await supervisor.startChild(
            worker(() => Promise.reject(new Error(messageFor(n))), { restart: 'temporary' }),
          );
        }
        await quiet();
      };
      const counted = () => logger.reports.reduce((sum, { repeats = 1 }) => sum + repeats, 0);
      await storm();
      await clock.advance(5000);
      expect([counted(), logger.reports.length <= 21]).to.deep.equal([1000, true]);
      await storm();
      await supervisor.stop();
      await quiet();
      expect([counted(), clock.countTimers()]).to.deep.equal([2000, 0]);
    });
  }
});

describe('tree', () => {
  async function sampleTree() {
    const clock = fakeClock();
    journal = new Journal();
    const inner = Supervisor.spec(
      [journal.child('a'), journal.child('b', { backoff: { min: 9000, jitter: 0 } })],
      { id: 'inner' },
    );
    const top = await supervise([inner, worker(echo, { id: 'c', name: 'sea' })], {
      name: 'top',
      strategy: 'rest_for_one',
    });
    await clock.advance(61_000);
    await crash('a', new Error('two\nlines \x1b[31m'));
    await crash('b', 10n);
    await top.terminateChild('c');
    await clock.advance(250);
    return top.tree();
  }

  it('is a JSON-safe snapshot with uptime and last exit', async () => {
    const tree = await sampleTree();
    expect(JSON.parse(JSON.stringify(tree))).to.deep.equal(tree);
    expect(tree.children[0].children[0]).to.deep.equal({
      id: 'a',
      name: 'a',
      type: 'worker',
      status: 'running',
      restarts: 1,
      uptime: 250,
      lastExit: { reason: 'crashed', error: 'two\nlines \x1b[31m' },
    });
  });

  it('is drawn one line for each child, without control characters', async () => {
    expect(formatTree(await sampleTree()).split('\n')).to.deep.equal([
      'top  running, rest_for_one, up 1m 1s',
      '├─ inner  running, one_for_one, up 1m 1s',
      '│  ├─ a  running, up 250ms, 1 restart, last exit crashed: two lines  [31m',
      '│  └─ b  restarting in 8s, last exit crashed: 10n',
      '└─ c (sea)  stopped, last exit shutdown',
    ]);
  });
});

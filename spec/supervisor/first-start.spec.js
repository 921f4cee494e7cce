import { expect } from 'chai';
import { ignore, Populator, Supervisor, worker } from 'populator';
import { dynamic, echo, Journal, recordingLogger, statuses, supervise } from '../support/children.js';
import { failure, fakeClock, never, quiet, watch } from '../support/waiting.js';

describe('backoff.atStart', () => {
  const backoff = { atStart: true, min: 100, jitter: 0 };
  let clock, tries;
  beforeEach(() => ([clock, tries] = [fakeClock(), []]));

  const flaky = (failures, options) => {
    const start = () => {
      if (tries.push(performance.now()) <= failures) throw new Error('not yet');
    };
    return worker({ start }, { id: 'flaky', backoff, ...options });
  };

  it('makes the boot wait for the child, and logs each failure', async () => {
    const [journal, logger] = [new Journal(), recordingLogger()];
    const booting = supervise([flaky(3), journal.child('after')], { logger, maxRestarts: 0 });
    await clock.advance(699);
    expect(journal.take()).to.deep.equal([]);
    await clock.advance(1);
    expect(statuses(await booting)).to.deep.equal(['flaky running', 'after running']);
    expect([tries, logger.reports.length]).to.deep.equal([[0, 100, 300, 700], 3]);
  });

  it('makes startChild wait, and begins the count anew once the child is up', async () => {
    const supervisor = await dynamic();
    const starting = supervisor.startChild(flaky(2, { restart: 'permanent' }));
    await clock.advance(150);
    expect(supervisor.tree().children[0]).to.include({ status: 'restarting', restartIn: 150 });
    await clock.advance(150);
    await (await starting).kill();
    await clock.advance(100);
    expect(tries).to.deep.equal([0, 100, 300, 400]);
  });

  it('fails the start after maxAttempts, and the supervisor goes on', async () => {
    const supervisor = await dynamic();
    const failing = failure(
      supervisor.startChild(flaky(9, { backoff: { ...backoff, maxAttempts: 2 } })),
      'START_FAILED',
    );
    await clock.advance(10_000);
    expect([(await failing).cause.message, tries.length, statuses(supervisor)]).to.deep.equal([
      'not yet',
      3,
      [],
    ]);
  });

  it('fails the boot after maxAttempts', async () => {
    const failing = failure(
      supervise([flaky(9, { backoff: { ...backoff, maxAttempts: 1 } })]),
      'START_FAILED',
    );
    await clock.advance(10_000);
    expect([(await failing).id, tries.length]).to.deep.equal(['flaky', 2]);
  });

  it('retries a start that timed out', async () => {
    const start = () => (tries.push(0) === 1 ? never() : undefined);
    const starting = (await dynamic()).startChild(worker({ start }, { backoff, startTimeout: 50 }));
    await clock.advance(150);
    expect((await starting).alive).to.equal(true);
  });

  it('does not retry a child that declines, or whose name is taken', async () => {
    await supervise([worker(echo, { name: 'taken' })]);
    const supervisor = await dynamic();
    expect(await supervisor.startChild(worker({ start: () => ignore }, { backoff }))).to.equal(undefined);
    await failure(supervisor.startChild(flaky(0, { name: 'taken' })), 'NAME_TAKEN');
  });

  for (const strategy of ['one_for_one', 'rest_for_one', 'one_for_all']) {
    for (const [how, end] of [
      ['terminateChild', (supervisor) => supervisor.terminateChild('flaky')],
      ['a stop', (supervisor) => supervisor.stop()],
    ]) {
      it(`is called off by ${how} under ${strategy}`, async () => {
        const supervisor = await supervise([], { strategy });
        const failing = failure(supervisor.startChild(flaky(Infinity)), 'START_FAILED');
        await clock.advance(50);
        await Promise.all([end(supervisor), failing]);
        await clock.advance(10_000);
        expect([tries.length, statuses(supervisor)]).to.deep.equal([1, []]);
      });
    }

    for (const own of [false, true]) {
      it(`lets a sibling that it needs restart during the boot, under ${strategy}, with backoff ${own}`, async () => {
        const journal = new Journal();
        const start = () => {
          if (journal.lines.length < 3) throw new Error('no database');
        };
        const children = [
          journal.child('database', { backoff: own }),
          worker({ start }, { id: 'server', backoff }),
        ];
        const booting = supervise([...children, journal.child('last')], { strategy });
        await clock.advance(50);
        journal.crash('database');
        await clock.advance(2000);
        expect(statuses(await booting)).to.deep.equal(['database running', 'server running', 'last running']);
        expect(journal.take()).to.deep.equal([
          'start database',
          'stop database',
          'start database',
          'start last',
        ]);
      });
    }
  }

  it('ends the boot of a supervisor that has given up meanwhile', async () => {
    const journal = new Journal();
    const booting = watch(
      Supervisor.start([journal.child('a'), flaky(Infinity)], { maxRestarts: 0, logger: false }),
    );
    await quiet();
    journal.crash('a');
    await clock.advance(1000);
    expect(booting.state).to.equal('rejected');
  });

  it('does not hold up a pass, which has retries of its own', async () => {
    const settings = {
      supervisor: await dynamic(),
      desiredChildren: () => [{ name: 'a' }],
      childSpec: () => flaky(1, { id: undefined }),
    };
    expect((await Populator.run(settings)).failed).to.have.length(1);
  });
});

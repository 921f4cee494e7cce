import { expect } from 'chai';
import { Agent, DynamicSupervisor, Supervisor, worker } from 'populator';
import { echo, Journal, statuses, spawn, supervise } from '../support/children.js';
import { failure, fakeClock } from '../support/waiting.js';

const refusal = async (action) => (await failure(action, 'INVALID_OPTION')).message;

describe('options', () => {
  it('suggest the key that was meant', async () => {
    expect(await refusal(Supervisor.start([], { maxRestart: 7 }))).to.match(
      /^Supervisor.start: unknown option "maxRestart" \(set to 7\). Did you mean maxRestarts\? The options are strategy,/,
    );
    expect(await refusal(() => worker(echo, { backoff: { mni: 1 } }))).to.contain('Did you mean min?');
    expect(await refusal(() => worker(echo, { toString: 1 }))).not.to.contain('Did you mean');
  });

  it('name the option, the value and what is allowed', async () => {
    expect(await refusal(() => worker(echo, { restart: 'always' }))).to.equal(
      'worker: restart must be "permanent" or "transient" or "temporary", not "always".',
    );
  });

  const badChildOptions = {
    id: ['', {}, NaN],
    name: ['', 5, null],
    shutdown: [-1, NaN, '5s'],
    startTimeout: [-1, '1'],
    significant: ['yes', true],
    maxMailbox: [0, 1.5],
    backoff: [1, { min: -1 }, { min: 5, max: 4 }, { factor: 0.5 }, { jitter: 2 }, { maxAttempts: -1 }],
    health: [true, {}, { check() {}, interval: 0 }, { check() {}, failures: 0 }],
  };
  const badSupervisorOptions = {
    strategy: ['simple_one_for_one'],
    maxRestarts: [-1, 0.5, '3'],
    maxSeconds: [0, NaN],
    autoShutdown: [true],
    registry: [new Map()],
    logger: [true, {}, null],
    maxChildren: [-1],
    extraArguments: ['a'],
    template: [echo, worker(echo, { name: 'one' })],
  };
  for (const [table, give] of [
    [badChildOptions, (options) => worker(echo, options)],
    [badSupervisorOptions, (options) => DynamicSupervisor.spec(options)],
  ]) {
    for (const [key, values] of Object.entries(table)) {
      it(`refuse a bad ${key} where it is given`, async () => {
        for (const value of values) expect(await refusal(() => give({ [key]: value }))).to.contain(key);
      });
    }
  }

  it('of a child are for X.spec, and not for X.start', async () => {
    expect(await refusal(Supervisor.start([], { restart: 'transient' }))).to.contain('restart');
    expect(await refusal(Agent.start(() => 0, { shutdown: 5 }))).to.contain('shutdown');
    expect(Supervisor.spec([], { restart: 'transient' }).restart).to.equal('transient');
  });

  it('of a call are checked too', async () => {
    expect(await refusal((await spawn(echo)).call(1, { timout: 5 }))).to.contain('Did you mean timeout?');
  });

  it('never show a password', async () => {
    for (const db of ['postgres://app:s3cret@localhost/app', { options: { password: 's3cret' } }]) {
      expect(await refusal(Supervisor.start([], { db })))
        .to.contain('***')
        .and.not.contain('s3cret');
    }
  });

  it('set to undefined count as left out', () => {
    expect(worker(echo, undefined, { shutdown: undefined }).shutdown).to.equal(5000);
  });
});

describe('a child spec', () => {
  it('is a plain immutable value with the documented defaults', () => {
    const args = [1];
    const spec = worker(echo, args, { backoff: true });
    args.push(2);
    expect([Object.getPrototypeOf(spec), Object.isFrozen(spec), Object.isFrozen(spec.args)]).to.deep.equal([
      Object.prototype,
      true,
      true,
    ]);
    expect(spec).to.deep.include({
      args: [1],
      restart: 'permanent',
      shutdown: 5000,
      startTimeout: 30_000,
      significant: false,
      health: false,
      maxMailbox: 100_000,
      backoff: { min: 100, max: 30_000, factor: 2, jitter: 0.2, resetAfter: 10_000, maxAttempts: Infinity },
    });
    expect(Supervisor.spec([])).to.include({ shutdown: Infinity, startTimeout: Infinity, backoff: false });
  });

  it('can be copied with changes, which are checked', async () => {
    const spec = worker(echo, { name: 'a' });
    const supervisor = await supervise([spec, { ...spec, name: 'b' }]);
    expect(supervisor.whichChildren().map(({ id }) => id)).to.deep.equal(['a', 'b']);
    expect(await refusal(supervisor.startChild({ ...spec, restart: 'never' }))).to.contain('restart');
  });

  it('is told from a frozen copy, which is checked and completed like any other', async () => {
    const [clock, journal] = [fakeClock(), new Journal()];
    const spec = journal.child('a');
    const supervisor = await supervise([Object.freeze({ ...spec, backoff: true })]);
    journal.crash('a');
    await clock.advance(200);
    expect(statuses(supervisor)).to.deep.equal(['a running']);

    const heir = Object.create(spec, { restart: { value: 'never', enumerable: true } });
    for (const copy of [{ ...spec, restart: 'never' }, heir]) {
      expect(await refusal(supervisor.startChild(Object.freeze(copy)))).to.contain('restart must be');
    }
  });

  it('needs a behaviour, and a list of arguments', async () => {
    for (const behaviour of [undefined, 'poll', { hanlde() {} }, { run: 1 }]) {
      expect(await refusal(() => worker(behaviour))).to.contain('behaviour');
    }
    expect(await refusal(() => worker(echo, 'a'))).to.contain('args');
  });

  it('is what a supervisor needs for each child', async () => {
    expect(await refusal(Supervisor.start([() => {}]))).to.match(
      /children\[0\].*Wrap a function in worker\(\)/,
    );
    expect(await refusal(Supervisor.start(worker(echo)))).to.contain('array');
  });
});

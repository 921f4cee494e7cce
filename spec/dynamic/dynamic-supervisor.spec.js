import { expect } from 'chai';
import { ignore, whereis, worker } from 'populator';
import { dynamic, echo, Journal, statuses } from '../support/children.js';
import { failure, fakeClock, gate, quiet, watch } from '../support/waiting.js';

const keepsArgs = { start: (self, ...args) => args, handle: (self) => self.state };

describe('DynamicSupervisor', () => {
  it('starts one spec many times, each under an id that lasts across restarts', async () => {
    const supervisor = await dynamic();
    const spec = worker(function job(self) {
      return self.stopping;
    });
    const pids = [await supervisor.startChild(spec), await supervisor.startChild(spec)];
    const ids = supervisor.whichChildren().map(({ id }) => id);
    expect(new Set(ids).size).to.equal(2);
    await pids[0].stop();
    await quiet();
    expect(statuses(supervisor)).to.deep.equal(ids.map((id) => `${id} running`));
    await supervisor.terminateChild(ids[0]);
    await supervisor.terminateChild(pids[1]);
    expect(supervisor.countChildren().specs).to.equal(0);
  });

  it('keeps an explicit id or name unique, also between lives', async () => {
    fakeClock();
    const supervisor = await dynamic();
    await supervisor.startChild(worker(echo, { id: 'a', name: 'x', backoff: true }));
    await failure(supervisor.startChild(worker(echo, { id: 'a' })), 'ALREADY_STARTED');
    await whereis('x').kill();
    await failure(supervisor.startChild(worker(echo, { id: 'a' })), 'ALREADY_PRESENT');
    await failure(supervisor.startChild(worker(echo, { name: 'x' })), 'NAME_TAKEN');
  });

  it('forgets a child that will not restart', async () => {
    const supervisor = await dynamic();
    await supervisor.startChild(worker(() => {}, { id: 'done', restart: 'transient' }));
    await supervisor.startChild(worker({ start: () => ignore }));
    expect(supervisor.whichChildren()).to.deep.equal([]);
    await failure(supervisor.restartChild('done'), 'NOT_FOUND');
  });

  it('stops its children all at once', async () => {
    const [supervisor, journal, down] = [await dynamic(), new Journal(), gate()];
    for (const name of 'abc') await supervisor.startChild(journal.child(name, { onStop: () => down }));
    const stopping = watch(supervisor.stop());
    await quiet();
    expect([journal.take().slice(3).sort(), stopping.state]).to.deep.equal([
      ['stop a', 'stop b', 'stop c'],
      'pending',
    ]);
    down.open();
    await quiet();
    expect(stopping.value).to.deep.equal({ reason: 'shutdown' });
  });

  it('counts starting and restarting children towards maxChildren, and restarts past it', async () => {
    const clock = fakeClock();
    const [supervisor, up] = [await dynamic({ maxChildren: 1 }), gate()];
    const starting = supervisor.startChild(worker({ start: () => up }, { backoff: true }));
    await failure(supervisor.startChild(worker(echo)), 'MAX_CHILDREN');
    up.open();
    await (await starting).kill();
    await failure(supervisor.startChild(worker(echo)), 'MAX_CHILDREN');
    await clock.advance(1000);
    expect(supervisor.countChildren().active).to.equal(1);
  });

  it('puts extraArguments first, then those of the template, then those given, on every life', async () => {
    const supervisor = await dynamic({ extraArguments: ['extra'], template: worker(keepsArgs, ['own']) });
    await (await supervisor.startChild([['given']], { name: 'a' })).kill();
    await quiet();
    expect(await whereis('a').call()).to.deep.equal(['extra', 'own', ['given']]);
    expect(await (await supervisor.startChild(worker(keepsArgs, [1]))).call()).to.deep.equal(['extra', 1]);
  });

  it("lets startChild change the template's options, and checks them", async () => {
    const supervisor = await dynamic({ template: worker(echo, { restart: 'temporary' }) });
    await (await supervisor.startChild([], { id: 'a', restart: undefined })).kill();
    await (await supervisor.startChild([], { id: 'b', restart: 'permanent' })).kill();
    await quiet();
    expect(statuses(supervisor)).to.deep.equal(['b running']);
    await failure(supervisor.startChild([], { nmae: 'c' }), 'INVALID_OPTION');
  });

  it('is one-for-one only, and takes bare arguments only with a template', async () => {
    await failure(dynamic({ strategy: 'one_for_all' }), 'INVALID_OPTION');
    await failure((await dynamic()).startChild([1]), 'INVALID_OPTION');
  });
});

import { expect } from 'chai';
import { DynamicSupervisor, Looper, Receiver, Supervisor, whereis } from 'populator';
import { supervise } from '../support/children.js';
import { fakeClock, quiet } from '../support/waiting.js';
import { entries, Fleet } from './fleet.js';

const trees = {
  one_for_one: (children) => supervise(children),
  rest_for_one: (children) => supervise(children, { strategy: 'rest_for_one' }),
  'a parent that restarts too': (children) => supervise([Supervisor.spec(children, { maxRestarts: 0 })]),
};

for (const Kind of [Looper, Receiver]) {
  for (const [shape, start] of Object.entries(trees)) {
    describe(`a pool that restarts beside a ${Kind.name}, under ${shape},`, () => {
      let fleet;
      beforeEach(async () => {
        fakeClock();
        fleet = new Fleet('pool', entries(4, 1), { name: 'loop', group: () => 'all', maxRemovals: 1 });
        await start([DynamicSupervisor.spec({ name: 'pool' }), Kind.spec(fleet.settings())]);
        await whereis('loop').populate();
      });

      const lists = {
        'as it was': entries(4, 1),
        broken: undefined,
        'refused for maxRemovals': [],
        'a bad version': entries(4, 2),
      };
      for (const [state, list] of Object.entries(lists)) {
        it(`is refilled with what ran, while the list is ${state}`, async () => {
          fleet.refuse(2);
          fleet.list = list;
          await whereis('loop')
            .populate()
            .catch(() => {});
          fleet.log.length = 0;
          await whereis('pool').kill();
          await quiet();
          expect([fleet.versions, fleet.count(/^start/)]).to.deep.equal([{ 1: 4 }, 4]);
        });
      }
    });
  }
}

describe('a pool that a Receiver has filled by restart()', () => {
  it('is refilled when it restarts', async () => {
    const fleet = new Fleet('pool', entries(2, 1), { name: 'loop' });
    await supervise([DynamicSupervisor.spec({ name: 'pool' }), Receiver.spec(fleet.settings())]);
    await whereis('loop').restart();
    await whereis('pool').kill();
    await quiet();
    expect([fleet.versions, fleet.count(/^start/)]).to.deep.equal([{ 1: 2 }, 4]);
  });
});

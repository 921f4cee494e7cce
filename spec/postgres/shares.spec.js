import { expect } from 'chai';
import fc from 'fast-check';
import { names } from './support/records.js';
import { importSource } from '../support/source.js';

const { pick, shareOf } = await importSource('postgres/cluster/shares.ts');

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const someLoads = fc.array(fc.nat(300), { minLength: 1, maxLength: 60 });

describe('the shares of hosts', () => {
  it('deal every free name to one host, whatever the order of its list', () => {
    fc.assert(
      fc.property(someLoads, fc.nat(500), (loads, count) => {
        const free = names(count);
        const dealt = loads.flatMap((load, host) => {
          const { skip, take } = shareOf(host, loads, count);
          return pick(host % 2 ? free : free.toReversed(), skip, take);
        });
        expect(dealt.sort()).to.deep.equal(free.sort());
      }),
    );
  });

  it('end even after a join, in whatever order the hosts act, and move no name that could stay', () => {
    const order = fc.infiniteStream(fc.nat());
    fc.assert(
      fc.property(
        fc.integer({ min: 1, max: 50 }),
        fc.nat(1000),
        fc.nat(),
        order,
        (count, total, at, turns) => {
          const loads = Array.from({ length: count }, (_, host) => Math.floor((total + host) / count));
          const joiner = at % (count + 1);
          loads.splice(joiner, 0, 0);
          let moved = 0;
          const act = (host) => {
            const { quota, take } = shareOf(host, loads, total - sum(loads));
            moved += Math.max(0, loads[host] - quota);
            loads[host] = Math.min(loads[host] + take, quota);
          };
          for (const turn of turns.take(count * 2)) act(turn % loads.length);
          for (const host of [...loads.keys(), ...loads.keys()]) act(host);
          expect(sum(loads)).to.equal(total);
          expect(Math.max(...loads) - Math.min(...loads)).to.be.at.most(1);
          expect(moved).to.equal(Math.floor(total / loads.length));
        },
      ),
    );
  });
});

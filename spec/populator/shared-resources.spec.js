import { expect } from 'chai';
import { dynamic } from '../support/children.js';
import { fakeClock } from '../support/waiting.js';
import { entries, Fleet } from './fleet.js';

const SEEDS = 10;

describe('edits to how a resource is shared', () => {
  for (let seed = 1; seed <= SEEDS; seed++) {
    it(`never clash, leave none down, and end as listed (seed ${seed})`, async () => {
      let state = seed * 7919;
      const below = (limit) => (state = (state * 48_271) % 2_147_483_647) % limit;
      const pause = () => new Promise((resolve) => setTimeout(resolve, below(30)));
      const list = (version) => {
        const [way, port] = [['a', 'b', undefined][below(3)], below(2)];
        const options = { overlap: way !== undefined };
        return entries(4, version, { way, options }).map((entry, n) => ({
          ...entry,
          port: port + (way ? 0 : n),
        }));
      };
      const resources = ({ way, port }) => [way === undefined ? port : { name: port, sharedAs: way }];
      const clock = fakeClock();
      const fleet = new Fleet(await dynamic(), list(0), { resources, group: () => 'all', maxStopWait: 10 });
      const looper = await fleet.loop();
      const [using, clashes] = [[...fleet.list], []];
      fleet.onStart = async (entry) => {
        const isRival = ({ port, way }) => port === entry.port && (way === undefined || way !== entry.way);
        if (using.some(isRival)) clashes.push(entry);
        using.push(entry);
        await pause();
        if (entry.version >= 0) return;
        using.splice(using.indexOf(entry), 1);
        throw new Error('refused');
      };
      fleet.onStop = (entry) => pause().then(() => using.splice(using.indexOf(entry), 1));

      let wasRushed = false;
      for (let version = 1; version <= 6; version++) {
        fleet.list = list(version < 6 && below(3) === 0 ? -version : version);
        looper.send('populate');
        const isRushed = version < 6 && below(2) === 0;
        await clock.advance(isRushed ? below(100) : 2000);
        // After half a change of way, there may be no old version that can come back.
        wasRushed = isRushed || (wasRushed && fleet.list[0].version < 0);
        if (!wasRushed) expect(Object.values(fleet.versions), fleet.log.join()).to.deep.equal([4]);
      }
      expect([fleet.versions, clashes], fleet.log.join()).to.deep.equal([{ 6: 4 }, []]);
    });
  }
});

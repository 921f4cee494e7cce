import { expect } from 'chai';
import { Populator, worker } from 'populator';
import { dynamic } from '../support/children.js';
import { eventually } from '../support/waiting.js';

describe('maxStartWait', () => {
  for (const [restart, tries] of [
    ['permanent', 2],
    ['temporary', 1],
  ]) {
    it(`ends the pass, and leaves the slow start of a ${restart} child to the supervisor`, async () => {
      const supervisor = await dynamic();
      const starts = [];
      const start = () => new Promise((resolve, reject) => starts.push({ resolve, reject }));
      const childSpec = () => worker({ start }, { restart });
      const report = await Populator.run({
        supervisor,
        desiredChildren: () => ['slow'],
        childSpec,
        maxStartWait: 1,
      });
      expect(report.started).to.deep.equal(['slow']);
      expect(supervisor.whichChildren()[0].status).to.equal('starting');

      starts[0].reject(new Error('late'));
      await eventually(() => starts.length === 2 || supervisor.whichChildren().length === 0);
      starts[1]?.resolve();
      expect(starts).to.have.length(tries);
    });
  }
});

import { expect } from 'chai';
import fc from 'fast-check';
import { DynamicSupervisor, Registry } from 'populator';
import { fakeClock } from '../support/waiting.js';
import { Fleet } from './fleet.js';

const of = (...choices) => fc.constantFrom(...choices);
const NAMES = ['a0', 'a1', 'a2', 'b0', 'b1'];
const someVersions = (...versions) => fc.dictionary(of(...NAMES), of(...versions), { minKeys: 2 });
/** Lists of different shifts want each other's ports, in chains and rings. */
const listOf = (versions, shift) =>
  Object.entries(versions).map(([name, version]) => ({
    name,
    version,
    port: (NAMES.indexOf(name) + shift) % 5,
  }));

describe('plan', () => {
  it('says what run then does, with groups, refused versions, and resources or missing children', async () => {
    fakeClock();
    let deferred = 0;
    const scenario = fc.record({
      hasGroups: fc.boolean(),
      hasResources: fc.boolean(),
      first: someVersions(1),
      second: someVersions(1, 2, 'bad'),
      shift: of(0, 1, 4),
      missing: fc.subarray(['a0', 'a1', 'b0']),
      edits: fc.oneof(fc.constant({}), someVersions(2, 3)),
    });
    const property = fc.asyncProperty(scenario, async (given) => {
      const supervisor = await DynamicSupervisor.start({ registry: new Registry(), logger: false });
      const fleet = new Fleet(supervisor, listOf(given.first, 0), {
        group: given.hasGroups ? ({ name }) => name[0] : undefined,
        resources: given.hasResources ? ({ port }) => [port] : undefined,
      });
      await fleet.run();
      fleet.refuse('bad');
      await fleet.run(listOf(given.second, given.shift));
      for (const { id } of supervisor.whichChildren())
        if (given.missing.includes(id) && !given.hasResources) await supervisor.terminateChild(id);
      // A plan cannot know that a start will fail.
      fleet.refuse();
      const list = listOf({ ...given.second, ...given.edits }, given.shift);

      const plan = await fleet.plan(list);
      const report = await fleet.run(list);
      await supervisor.stop();
      const waiting = [...(report.deferred ?? []), ...report.failed.map(({ name }) => name)];
      deferred += waiting.length;
      const sorted = (lists) => lists.map((names) => names.toSorted());
      expect(sorted([plan.start, plan.stop, plan.replace, plan.deferred ?? []])).to.deep.equal(
        sorted([report.started, report.stopped, report.replaced, waiting]),
      );
      expect(plan.unchanged).to.equal(report.unchanged);
    });
    await fc.assert(property, { numRuns: 300, seed: 1, includeErrorInReport: true });
    expect(deferred).to.be.above(100);
  });
});

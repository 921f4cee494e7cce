import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { Populator, PopulatorError } from 'populator';
import { fakeClock, watch } from '../support/waiting.js';
import { rolloutScenario } from './rollout-scenarios.js';
import { RolloutWorld } from './rollout-world.js';

const numRuns = Number(process.env.RACE_RUNS ?? 300);
const seed = Number(process.env.RACE_SEED ?? 1);

async function expectAllServed(world, clock) {
  world.registry.whereis('looper').send('populate');
  await clock.advance(10_000);
  // A bad version is tried again now and then, and for that moment it has the place of a good one.
  let { lost } = world;
  for (let looks = 0; looks < 50 && lost.length > 0; looks++) {
    await clock.advance(777);
    lost = lost.filter((name) => world.lost.includes(name));
  }
  expect(lost, 'names that were left on a refused version, or down').to.deep.equal([]);
}

async function play(scenario, clock) {
  const world = new RolloutWorld(scenario);
  await world.start();
  await clock.advance(1000);
  world.markProven();
  for (const { action, pick, then } of scenario.steps) {
    world.do(action, pick);
    await clock.advance(then);
    world.checkStatus();
  }

  // The faults end, the source's last of all. The list may still want a version that cannot work.
  for (const fault of ['outage', 'pause']) await world.set(fault, false);
  if (world.faults['break source']) await expectAllServed(world, clock);
  await world.set('break source', false);
  await expectAllServed(world, clock);

  // Now that all starts succeed, one pass has to do it all, and as planned. No later one may come to its help.
  world.wanted = { ...world.wanted, a: 7, b: 7 };
  const plan = await Populator.plan(await world.planSettings());
  const pass = watch(world.looper.populate());
  await clock.advance(10_000);
  const { started, replaced, failed, deferred } = pass.value;
  // A first start that outlasts maxStartWait ends the pass for those that it blocks.
  if (!(scenario.hasBlockers && scenario.delay > scenario.maxWait)) {
    expect([failed, deferred, plan.deferred]).to.deep.equal([[], undefined, undefined]);
    expect([...started, ...replaced]).to.have.members([...plan.start, ...plan.replace]);
  }
  world.checkStatus();
  expect(world.running).to.have.members(world.list.map(({ name }) => `${name} v7`));
  const states = world.registry
    .whereis('looper')
    .status()
    .map(({ state }) => state);
  expect(new Set(states)).to.deep.equal(new Set(['running']));
  expect(world.violations.join('; '), 'rules that were broken').to.equal('');

  world.isEnding = true;
  world.root.stop();
  await clock.advance(1000);
  expect([world.root.alive, world.registry.registered(), clock.countTimers()]).to.deep.equal([false, [], 0]);
  for (const { isSettled, error } of world.promises) {
    expect(isSettled).to.equal(true);
    if (error !== undefined && !(error instanceof PopulatorError)) throw error;
  }
  return world.takedowns;
}

describe('rollouts under races', () => {
  it(`keep every rule, and converge, in ${numRuns} random scenarios (seed ${seed})`, async function () {
    this.timeout(0);
    let takedowns = 0;
    const property = fc.asyncProperty(rolloutScenario, async (scenario) => {
      const clock = fakeClock();
      // For the jitter of backoff, so that a seed gives the same run.
      sinon.stub(Math, 'random').returns(0.5);
      try {
        takedowns += await play(scenario, clock);
      } finally {
        sinon.restore();
      }
    });
    await fc.assert(property, { numRuns, seed, includeErrorInReport: true });
    expect(takedowns, 'replacements that the books saw').to.be.above(numRuns * 3);
  });

  it('keep nothing of the lists that come while they go on', async () => {
    const script = join(import.meta.dirname, 'rollout-heap.js');
    const { stdout, stderr } = await promisify(execFile)(process.execPath, ['--expose-gc', script]);
    const growth = Object.entries(JSON.parse(stdout));
    // Too many listeners would be a warning.
    expect([growth.length, stderr]).to.deep.equal([3, '']);
    // A pointer to each name from each list would be a tenth.
    for (const [how, share] of growth) expect(share, how).to.be.below(0.08);
  }).timeout(120_000);
});
